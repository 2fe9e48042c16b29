"""Many files, each its own sample, on this machine or a cluster."""

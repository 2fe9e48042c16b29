"""Many samples in groups: their shared lengths, what they show together, and whether they differ."""

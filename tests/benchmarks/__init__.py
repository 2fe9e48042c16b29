"""Speed and memory, as ratios measured side by side. `make bench` runs them, on an idle machine."""

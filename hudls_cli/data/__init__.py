"""What flows between the steps: patterns of particles, their regions, and stacks of frames."""

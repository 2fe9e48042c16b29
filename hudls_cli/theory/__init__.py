"""The variance expected of particles placed at random."""

"""Seeded studies of how far the statistics can be trusted."""

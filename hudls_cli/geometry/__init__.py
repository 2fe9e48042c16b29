"""Particles and measuring windows."""

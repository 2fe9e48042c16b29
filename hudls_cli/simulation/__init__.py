"""Simulated arrangements, and drawing particles at positions."""

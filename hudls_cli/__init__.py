"""Hyperuniformity disorder length spectroscopy."""

__version__ = "0.1.0"

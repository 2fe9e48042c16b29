"""An image's own particles as its baseline: find them, and add up their autocorrelations."""

from hudls_cli.theory.measured.survey import measure_particles

__all__ = ["measure_particles"]

"""Figures. The only package that knows matplotlib."""

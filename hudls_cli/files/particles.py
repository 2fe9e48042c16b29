"""Particles from their options, and from the files that the options name."""

from pathlib import Path

import numpy as np

from hudls_cli.errors import HudlsError, UsageError
from hudls_cli.geometry.particle_options import ParticleOptions
from hudls_cli.geometry.particles import Mixture

__all__ = ["ParticleOptions", "load_mixture"]


def load_mixture(options: ParticleOptions, dim: int) -> Mixture:
    """The particles that the options describe, in `dim` dimensions. `central_pixel` is left to the caller."""
    if options.shape == "measured":
        raise UsageError("--shape measured has no particle to draw; give a shape and a width, or a template")
    options.require_size()
    if options.template is not None:
        from hudls_cli.files.archives import read_stack

        picture = (
            read_stack(options.template).image[0]
            if Path(options.template).suffix == ".npz"
            else np.load(options.template)
        )
        if picture.ndim != dim:
            raise HudlsError(f"{options.template} has {picture.ndim} dimensions, not {dim}")
        return Mixture.of_template(picture, intensity=options.intensity or 1.0)
    if options.width_table is not None:
        from hudls_cli.files.tables import read_widths

        return options.mixture(dim, diameters=read_widths(options.width_table, dim))
    return options.mixture(dim)

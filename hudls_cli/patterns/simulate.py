"""Simulated patterns, whose answers are known."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hudls_cli import report
from hudls_cli.errors import UsageError
from hudls_cli.geometry.particles import Mixture
from hudls_cli.history import History
from hudls_cli.patterns.arrangement import OPTIONS, Arrangement
from hudls_cli.patterns.camera import Camera
from hudls_cli.patterns.draw import draw
from hudls_cli.stack import Stack, size_text, split_bands

# A history lists this many widths at most: a table may have millions.
_LISTED = 16


def simulate(
    pattern: str,
    shape: tuple[int, ...],
    mixture: Mixture,
    *,
    phi: float | Literal["max"] | None = None,
    seed: int = 0,
    frames: int = 1,
    lattice: str | None = None,
    spacing: float | None = None,
    rms: float | None = None,
    vacancies: float | None = None,
    central_pixel: bool = False,
    camera: Camera | None = None,
) -> Stack:
    """Independent periodic frames of a pattern, made as they are read.

    Parameters
    ----------
    pattern
        `poisson`: anywhere. `multinomial`: no two centred on one pixel. `rsa`: random sequential addition,
        with no overlaps. `einstein`, `shuffled`: a lattice with Gaussian or uniform displacements. `vacancy`:
        a lattice with empty sites.
    shape
        One to three sides, in numpy's order.
    phi
        The mean of the image, to the nearest particle: 0.2 unless given. `"max"` saturates `rsa`.
    lattice, spacing
        `square` (the default) or `triangular`, and the distance between its sites, in place of `phi`.
    rms
        The displacement along each axis, in pixels. By default it is one spacing for `einstein`, and a
        `shuffled` particle lies anywhere in its own cell.
    vacancies
        The chance that a site is empty.
    central_pixel
        Put each particle's whole volume in the pixel that holds its centre.
    camera
        Adds its noise. The frames stay normalised.

    Examples
    --------
    >>> disks = Mixture.of("disk", 8, continuum=True)
    >>> simulate("rsa", (256, 512), disks, phi=0.3).image.shape
    (1, 256, 512)
    """
    arrangement = Arrangement(pattern, tuple(shape), mixture, phi, lattice, spacing, rms, vacancies, seed)
    return draw_frames(arrangement, frames=frames, central_pixel=central_pixel, camera=camera)


def draw_frames(
    arrangement: Arrangement, *, frames: int = 1, central_pixel: bool = False, camera: Camera | None = None
) -> Stack:
    """The first frames of an arrangement, as images."""
    if frames < 1:
        raise UsageError("--frames must be at least 1")
    shape, mixture = arrangement.shape, arrangement.mixture
    # A recipe that cannot be met fails here, before any output has begun.
    arrangement.centres(0)

    def bands() -> Iterator[NDArray[np.float32]]:
        for frame in report.progress(range(frames), frames, "frame"):
            centres = arrangement.centres(frame)
            yield from split_bands(
                draw(centres.positions, shape, mixture, species=centres.species, central_pixel=central_pixel)
            )

    history = History().then(
        "simulate",
        pattern=arrangement.pattern,
        size=size_text(shape),
        frames=frames,
        **{name: getattr(arrangement, name) for name in ("phi", "seed", *OPTIONS[arrangement.pattern])},
        **particle_record(mixture),
        central_pixel=central_pixel,
    )
    stack = Stack(shape, frames, bands, (math.nan,) * len(shape), periodic=True, history=history)
    return camera.film(stack, seed=arrangement.seed) if camera else stack


def particle_record(mixture: Mixture) -> dict[str, Any]:
    """The particles, for a history. Widths read x first."""
    sizes: dict[str, Any] = {"sizes": len(mixture)}
    if len(mixture) <= _LISTED:
        sizes = {"width": mixture.widths[:, ::-1].tolist(), "weights": mixture.weights.tolist()}
    light = {name: getattr(mixture, name) for name in ("intensity", "continuum", "blur")}
    return {"shape": mixture.shape, **sizes, **light}

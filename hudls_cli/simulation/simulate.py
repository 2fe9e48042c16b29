"""Simulated patterns, whose answers are known."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.data.particles import ParticleInfo
from hudls_cli.data.stack import Stack, size_text, split_bands
from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.sizes import condensed
from hudls_cli.simulation.arrangement import OPTIONS, Arrangement
from hudls_cli.simulation.camera import Camera
from hudls_cli.simulation.draw import draw
from hudls_cli.simulation.looks import draw_look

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
    exponent: float | None = None,
    step: float | None = None,
) -> Stack:
    """Independent periodic frames of a pattern, made as they are read.

    Parameters
    ----------
    pattern
        `poisson`: anywhere. `multinomial`: no two centred on one pixel. `rsa`: random sequential addition,
        with no overlaps. `jammed`: pushed apart until all are stuck; give it several sizes, or it
        crystallises. `einstein`, `shuffled`: a lattice with Gaussian or uniform displacements. `vacancy`: a
        lattice with empty sites. `stable`: a shuffled lattice with long-tailed steps, so that S(k) ∝ k^α.
    shape
        One to three sides, in numpy's order.
    phi
        The mean of the image, to the nearest particle: 0.2 unless given, or just above random close packing
        for `jammed`. `"max"` saturates `rsa`.
    lattice, spacing
        `square` (the default) or `triangular`, and the distance between its sites, in place of `phi`.
    rms
        The displacement along each axis, in pixels. By default it is one spacing for `einstein`, and a
        `shuffled` particle lies anywhere in its own cell.
    vacancies
        The chance that a site is empty, or the share of `jammed` particles that is taken out afterwards.
    exponent, step
        For `stable`: α, from 0.2 to 2, and the steps' scale in pixels, by default 0.15 spacings.
    central_pixel
        Put each particle's whole volume in the pixel that holds its centre.
    camera
        Adds its look and its noise. The frames stay normalised.

    Examples
    --------
    >>> disks = Mixture.of("disk", 8, continuum=True)
    >>> simulate("rsa", (256, 512), disks, phi=0.3).image.shape
    (1, 256, 512)
    """
    arrangement = Arrangement(
        pattern, tuple(shape), mixture, phi, lattice, spacing, rms, vacancies, seed, exponent, step
    )
    return draw_frames(arrangement, frames=frames, central_pixel=central_pixel, camera=camera)


@keeps_warnings
def draw_frames(
    arrangement: Arrangement, *, frames: int = 1, central_pixel: bool = False, camera: Camera | None = None
) -> Stack:
    """The first frames of an arrangement, as images."""
    if frames < 1:
        raise UsageError("--frames must be at least 1")
    shape, mixture = arrangement.shape, arrangement.mixture
    if camera and camera.shades and (central_pixel or mixture.shape not in ("disk", "rect", "diamond")):
        raise UsageError("--look and --spread are for a whole disk, rect or diamond; give --width")
    # A recipe that cannot be met fails here, before any output has begun.
    first = arrangement.centres(0)

    def bands() -> Iterator[NDArray[np.float32]]:
        for frame in report.progress(range(frames), frames, "frame"):
            centres = arrangement.centres(frame)
            at, species = centres.positions, centres.species
            if camera and camera.shades:
                rng = np.random.default_rng([arrangement.seed, frame, 3])
                image = draw_look(
                    at, species, shape, mixture, look=camera.look, spread=camera.spread, rng=rng
                )
            else:
                image = draw(at, shape, mixture, species=species, central_pixel=central_pixel)
            yield from split_bands(image)

    history = History().then(
        "simulate",
        pattern=arrangement.pattern,
        size=size_text(shape),
        frames=frames,
        **{name: getattr(arrangement, name) for name in ("phi", "seed", *OPTIONS[arrangement.pattern])},
        **particle_record(mixture),
        central_pixel=central_pixel,
    )
    # Only these patterns have a number of particles that varies from frame to frame.
    varies = frames > 1 and (bool(arrangement.vacancies) or arrangement.phi == "max")
    particle_info = particle_info_of(mixture, central_pixel, None if varies else frames * len(first.species))
    if camera and not camera.linear:
        particle_info = ParticleInfo(particle_info.count)
    unknown = (math.nan,) * len(shape)
    stack = Stack(shape, frames, bands, unknown, periodic=True, history=history, particle_info=particle_info)
    return camera.film(stack, seed=arrangement.seed) if camera else stack


def particle_info_of(mixture: Mixture, central_pixel: bool, count: int | None) -> ParticleInfo:
    """The particles, for the steps that follow."""
    return ParticleInfo(count, condensed(mixture).description | {"central_pixel": central_pixel})


def particle_record(mixture: Mixture) -> dict[str, Any]:
    """The particles, for a history. Widths read x first."""
    sizes: dict[str, Any] = {"sizes": len(mixture)}
    if len(mixture) <= _LISTED:
        sizes = {"width": mixture.widths[:, ::-1].tolist(), "weights": mixture.weights.tolist()}
    light = {name: getattr(mixture, name) for name in ("intensity", "continuum", "blur")}
    return {"shape": mixture.shape, **sizes, **light}

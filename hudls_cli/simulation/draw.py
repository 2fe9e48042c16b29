"""Drawing particles at given positions. Pixel i covers [i, i + 1), and overlapping particles add."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.data.stack import size_text
from hudls_cli.geometry.particles import Mixture, Particle
from hudls_cli.simulation import stamps
from hudls_cli.simulation.canvas import Canvas, chunks
from hudls_cli.simulation.neighbours import Floats, Indices

# A pixel's worth of precision is lost not far beyond this.
_FARTHEST = 1e13


def check_shape(shape: tuple[int, ...], mixture: Mixture) -> None:
    """Refuse an image that these particles cannot be drawn in."""
    if len(shape) != mixture.dim or min(shape) < 1:
        raise UsageError(f"--size needs {mixture.dim} positive numbers here, not {size_text(shape)}")
    if math.prod(shape) > MAX_FRAME_PIXELS:
        raise UsageError(
            f"an image may have {MAX_FRAME_PIXELS:.2g} pixels, not {size_text(shape)}; lower --size"
        )
    require_memory(4 * math.prod(shape), f"an image of {size_text(shape)}", "lower --size")


def draw(
    positions: ArrayLike,
    shape: tuple[int, ...],
    mixture: Mixture,
    *,
    species: ArrayLike | None = None,
    periodic: bool = True,
    central_pixel: bool = False,
    brightness: Floats | None = None,
) -> NDArray[np.float32]:
    """One normalised frame, in which each particle's pixels sum to its volume.

    Parameters
    ----------
    positions
        The centres, (n, dim), in pixels and in numpy's order.
    mixture
        Each pixel collects its share of a `continuum` particle's light. Other particles are their pixelated
        pictures, at the nearest place on the grid.
    species
        Each particle's row of the mixture. Not needed if that has one row, or one for each particle.
    periodic
        Whether particles wrap round the edges. Otherwise they are cut off there.
    central_pixel
        Put each particle's whole volume in the pixel that holds its centre.
    brightness
        A factor for each particle, where they are continuum ones with an edge.
    """
    check_shape(shape, mixture)
    positions, species = checked_particles(positions, species, mixture)
    canvas = Canvas(shape, periodic=periodic)
    if central_pixel or (mixture.shape == "pixel" and not mixture.blur):
        volumes = mixture.volumes.reshape(-1, *(1,) * len(shape))
        for some in chunks(len(positions), 1):
            canvas.add(np.floor(positions[some]).astype(np.intp), volumes[species[some]])
    elif mixture.shape == "lorentzian":
        _draw_lorentzians(canvas, positions, species, mixture)
    elif mixture.continuum:
        _draw_continuum(canvas, positions, species, mixture, brightness)
    else:
        _draw_pixelated(canvas, positions, species, mixture)
    return canvas.image


def checked_particles(
    positions: ArrayLike, species: ArrayLike | None, mixture: Mixture
) -> tuple[Floats, Indices]:
    """The arguments of `draw`, as arrays."""
    centres = np.asarray(positions, np.float64)
    if centres.ndim != 2 or centres.shape[1] != mixture.dim:
        raise HudlsError(f"positions must be an array (n, {mixture.dim}), not {centres.shape}")
    if not -_FARTHEST < centres.min(initial=0) <= centres.max(initial=0) < _FARTHEST:
        raise HudlsError(f"positions must be finite, and within {_FARTHEST:g} pixels of the origin")
    return centres, _checked_species(species, len(centres), len(mixture))


def _checked_species(species: ArrayLike | None, count: int, kinds: int) -> Indices:
    if species is None:
        if kinds not in (1, count):
            raise HudlsError(f"{count} particles of {kinds} sizes need `species`, to say which has which")
        return np.arange(count) if kinds > 1 else np.broadcast_to(np.intp(0), count)
    rows = np.asarray(species)
    if rows.shape != (count,) or (
        count and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= kinds)
    ):
        raise HudlsError(
            f"`species` needs a whole number from 0 to {kinds - 1} for each of {count} particles"
        )
    return rows.astype(np.intp, copy=False)


def _alike(labels: Indices, positions: Floats) -> Iterator[Indices]:
    """The particles with each label, from top to bottom, so that they touch memory in order."""
    order = np.argsort(positions[:, 0])
    order = order[np.argsort(labels[order], kind="stable")]
    return (group for group in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(group))


def _draw_pixelated(canvas: Canvas, positions: Floats, species: Indices, mixture: Mixture) -> None:
    for group in _alike(species, positions):
        picture = mixture.particle(species[group[0]]).pixels().astype(np.float32)
        corners = np.floor(positions[group] + (1 - np.array(picture.shape)) / 2).astype(np.intp)
        for some in chunks(len(group), picture.size):
            canvas.add(corners[some], picture[None])


def _draw_continuum(
    canvas: Canvas, positions: Floats, species: Indices, mixture: Mixture, brightness: Floats | None
) -> None:
    reach, volumes = stamps.reach(mixture.shape, mixture.widths, mixture.blur), mixture.volumes
    boxes, box_of = np.unique(np.ceil(2 * reach).astype(np.intp) + 1, axis=0, return_inverse=True)
    box_of = box_of.ravel()[species]
    for group in _alike(box_of, positions):
        sides = boxes[box_of[group[0]]].tolist()
        work = stamps.workload(mixture.shape, sides, mixture.blur)
        require_memory(64 * work, "drawing one particle", "check --width, --blur and --scale")
        for some in chunks(len(group), work):
            centres, kinds = positions[group[some]], species[group[some]]
            corners = np.floor(centres - reach[kinds])
            edges = [x[:, None] + np.arange(n + 1) for x, n in zip((corners - centres).T, sides, strict=True)]
            kinds = kinds[:1] if (kinds == kinds[0]).all() else kinds
            shares = stamps.stamps(mixture.shape, mixture.widths[kinds], mixture.blur, edges)
            light = volumes[kinds] if brightness is None else volumes[kinds] * brightness[group[some]]
            shares *= light.reshape(-1, *(1,) * mixture.dim)
            canvas.add(corners.astype(np.intp), shares)


def _draw_lorentzians(canvas: Canvas, positions: Floats, species: Indices, mixture: Mixture) -> None:
    """Each lights every pixel, as a product of one profile along each axis: their sum is a matrix product."""
    shape = canvas.image.shape
    rows = canvas.image.reshape(-1, shape[-1])
    amounts = mixture.volumes if mixture.continuum else np.full(len(mixture), mixture.intensity)
    step = max(1, 2**21 // (len(rows) + shape[-1]))
    starts = range(0, len(positions), step)
    for start in report.progress(starts, len(starts), "block"):
        centres, kinds = positions[start : start + step], species[start : start + step]
        *others, last = (
            _lorentzian_factor(centres[:, axis], mixture.widths[kinds, axis], side, canvas.periodic, mixture)
            for axis, side in enumerate(shape)
        )
        amount = amounts[kinds].astype(np.float32).reshape(-1, *(1,) * len(others))
        rows += reduce(np.multiply, stamps.spread(others), amount).reshape(len(kinds), -1).T @ last


def _lorentzian_factor(
    centres: Floats, widths: Floats, side: int, periodic: bool, mixture: Mixture
) -> NDArray[np.float32]:
    if mixture.continuum:
        edges = np.arange(side + 1) - centres[:, None]
        factor = stamps.lorentzian_shares(widths, mixture.blur, edges, side if periodic else None)
        return factor.astype(np.float32)
    offsets = np.arange(side) - np.floor(centres).astype(np.intp)[:, None]
    factors = np.empty(offsets.shape, np.float32)
    for width in np.unique(widths):
        particle, these = Particle("lorentzian", (width,)), widths == width
        if periodic:
            factors[these] = particle.pixels((side,))[(offsets[these] + side // 2) % side]
        else:
            factors[these] = particle.profile([offsets[these]])
    return factors

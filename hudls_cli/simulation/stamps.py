"""The light that each pixel collects from a continuum particle.

Every function takes `edges`: for each axis, an array (particles, side + 1) of the pixels' edges, measured
from the particle's centre. A stamp is (particles, *sides), and holds each pixel's share of its volume.
"""

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from hudls_cli.geometry.particles import profile_of
from hudls_cli.geometry.shapes import PROFILES, SOLIDS, Floats

# The point spread is followed to this many σ, and its transform to where it is below 1e-4.
_BLUR_REACH = 5
_BLUR_BAND = 0.7
# In cycles per pixel. Only a blur under 0.2 pixels has more.
_TOP_FREQUENCY = 4


def reach(shape: str, widths: Floats, blur: float) -> Floats:
    """How far the light of particles of these widths, (..., dim), extends from their centres."""
    if shape in ("pixel", "gaussian"):
        return PROFILES["gaussian"].reach * _gaussian_widths(shape, widths, blur)
    return (PROFILES[shape].reach if shape in PROFILES else 0.5) * widths + _BLUR_REACH * blur


def workload(shape: str, sides: Sequence[int], blur: float) -> int:
    """The size of the largest array that one particle's stamp needs."""
    detail = max(1, _top_frequency(blur)) if blur and shape not in ("pixel", "gaussian") else 1
    grid = [math.ceil((side + 1) * detail) for side in sides]
    return max(math.prod(grid), max(sides) * max(grid) if blur else 0)


def stamps(shape: str, widths: Floats, blur: float, edges: Sequence[Floats]) -> Floats:
    """`widths` has a row for each particle, or one for all."""
    if shape in ("pixel", "gaussian"):
        shape, widths, blur = "gaussian", _gaussian_widths(shape, widths, blur), 0
    if blur:
        return _blurred(shape, widths, blur, edges)
    scaled = [x / width[:, None] for x, width in zip(edges, widths.T, strict=True)]
    if profile := profile_of(shape, len(edges)):
        return reduce(np.multiply, spread([np.diff(profile.cumulative(x)) for x in scaled]))
    return _solid(shape, spread([2 * x for x in scaled]))


def spread(rows: Sequence[np.ndarray]) -> list[np.ndarray]:
    """An array (particles, side) for each axis, reshaped to broadcast to (particles, *sides)."""
    dim = len(rows)
    return [x.reshape(len(x), *(1,) * axis, -1, *(1,) * (dim - 1 - axis)) for axis, x in enumerate(rows)]


def _gaussian_widths(shape: str, widths: Floats, blur: float) -> Floats:
    """A blurred point or Gaussian is a Gaussian."""
    return np.hypot(widths if shape == "gaussian" else 0 * widths, 2 * blur)


def _solid(shape: str, edges: Sequence[Floats]) -> Floats:
    """Exact, from the volume of the unit solid between its centre and each corner of each pixel."""
    beyond, dim = _BEYOND[shape], len(edges)
    distances = [np.minimum(np.abs(x), 1) for x in edges]
    origin = np.zeros(())

    def between(corner: tuple[Floats, ...]) -> Floats:
        if len(corner) == dim:
            return beyond(*corner)
        axis = len(corner)
        return (between((*corner, origin)) - between((*corner, distances[axis]))) * np.sign(edges[axis])

    share = between(())
    for axis in range(1, dim + 1):
        share = np.diff(share, axis=axis)
    # What is left outside the particle is rounding error.
    share[share < 1e-14] = 0
    return share / (2**dim * SOLIDS[shape].volumes[dim - 1])


def _leg(*others: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - sum(x * x for x in others), 0))


def _disk_beyond(*corner: Floats) -> Floats:
    """The volume of the unit disk or ball in which every coordinate exceeds the corner's."""
    inside = sum(x * x for x in corner[:-1]) < 1 - corner[-1] ** 2
    if len(corner) == 2:
        first, second = (np.pi / 8 - (np.arcsin(x) + x * _leg(x)) / 2 for x in corner)
        return (first + second + corner[0] * corner[1]) * inside
    # By the divergence theorem, with the area of the curved face from Gauss and Bonnet's.
    volume: Floats = 2 * np.pi - 3 * corner[0] * corner[1] * corner[2]
    for a, b in itertools.combinations(corner, 2):
        c = _leg(a, b)
        arcs = sum((3 - x * x) * x / 2 * (np.pi / 4 - np.arctan2(y, c)) for x, y in ((a, b), (b, a)))
        volume = volume + (a * b * c - np.arctan2(c, -a * b) - arcs)
    return volume * inside / 3


def _diamond_beyond(*corner: Floats) -> Floats:
    return np.maximum(1 - sum(corner), 0) ** len(corner) / math.factorial(len(corner))


_BEYOND = {"disk": _disk_beyond, "diamond": _diamond_beyond}


def _top_frequency(blur: float) -> float:
    return min(_TOP_FREQUENCY, _BLUR_BAND / blur)


def _blurred(shape: str, widths: Floats, blur: float, edges: Sequence[Floats]) -> Floats:
    """The cosine series of particle * point spread * pixel, whose period is the stamp.

    The blur comes before the pixels, as in a microscope. Blurring the pixels afterwards would differ.
    """
    sides = [x.shape[1] - 1 for x in edges]
    frequencies = [np.arange(math.ceil(side * _top_frequency(blur)) + 1) / side for side in sides]
    scaled = spread([np.outer(width, f) for width, f in zip(widths.T, frequencies, strict=True)])
    if profile := profile_of(shape, len(edges)):
        share = reduce(np.multiply, map(profile.transform, scaled))
    else:
        share = SOLIDS[shape].transform(scaled)
    share = share.astype(np.float32)
    for x, f in zip(edges, frequencies, strict=True):
        weights = np.where(f > 0, 2, 1) * np.sinc(f) * np.exp(-2 * (np.pi * blur * f) ** 2) * f[1]
        waves = np.cos(
            (2 * np.pi * f).astype(np.float32)[:, None] * (x[:, None, 1:] - 0.5).astype(np.float32)
        )
        waves *= weights.astype(np.float32)[:, None]
        rest = share.shape[2:]
        share = share.reshape(len(share), len(f), -1).transpose(0, 2, 1) @ waves
        share = share.reshape(len(share), *rest, -1)
    share = np.maximum(share, 0)
    return share / share.sum(tuple(range(1, share.ndim)), keepdims=True)


def lorentzian_shares(widths: Floats, blur: float, edges: Floats, period: int | None) -> Floats:
    """Along one axis, for a particle with no edge. With a `period`, its tails wrap round."""

    def cumulative(x: Floats) -> Floats:
        if period is None:
            return PROFILES["lorentzian"].cumulative(x / widths[:, None])
        turns = np.rint(x / period)
        angle, sharpness = np.pi * (x / period - turns), np.tanh(np.pi * widths[:, None] / (2 * period))
        return turns + np.arctan2(np.sin(angle), sharpness * np.cos(angle)) / np.pi

    if not blur:
        return np.diff(cumulative(edges))
    # The trapezoid rule over the point spread, in steps that resolve both it and the particle.
    steps = math.ceil(_BLUR_REACH * min(40, max(1.5, 4 * blur / widths.min())))
    shifts = np.linspace(-_BLUR_REACH, _BLUR_REACH, 2 * steps + 1)
    weights = np.exp(-(shifts**2) / 2)
    total = sum(weight * cumulative(edges - blur * s) for weight, s in zip(weights, shifts, strict=True))
    return np.diff(total) / weights.sum()

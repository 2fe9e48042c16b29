"""The sizes of spots and spheres, from their radial profiles, and their outlines as disks or balls."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import BALL
from hudls_cli.segment.found import Box
from hudls_cli.segment.rays import interpolated

# A profile is read along so many rays, at these distances in units of the filter's σ.
_RAYS, _DISTANCES = 16, np.linspace(0.2, 4.2, 14)
_STRETCHES = np.geomspace(0.5, 2, 41)
# Sizes are first measured on this many particles. The rest follow if a third of their scatter is no error.
_TRIED, _RELIABLE = 400, 1 / 3
# The least error of a radius, relative; and in pixels, the radius under which sizes follow the crowding.
_LEAST_ERROR, _RESOLVED = 0.015, 2.25
_BATCH = 256


@dataclass(frozen=True)
class Profiles:
    """Of a `frame` whose pixels have the sides `aspect`, for spots of the polarity `sign`."""

    frame: NDArray[Any]
    aspect: tuple[float, ...]
    sigma: float
    sign: int
    periodic: bool

    def _read(self, centres: Floats) -> Floats:
        """(2, particles, distances): the means over two halves of the rays, each two opposite quadrants.

        In a volume the rays keep near the plane of focus, in which a microscope is sharpest.
        """
        count = _RAYS * (self.frame.ndim - 1)
        turns = (np.arange(count) + 0.5) * 2 * np.pi / count
        rays = np.array([np.sin(turns), np.cos(turns)])
        if self.frame.ndim == 3:
            lifts = np.resize([-0.45, 0.15, -0.15, 0.45], count)
            rays = np.vstack([lifts, rays * np.sqrt(1 - lifts**2)])
        moves = (rays.T / self.aspect).T[:, None, None] * (self.sigma * _DISTANCES)[:, None]
        shares = np.eye(2)[np.arange(count) * 4 // count % 2] * 2 / count
        frame, halves = np.ascontiguousarray(self.frame), []
        for some in np.array_split(centres - 0.5, 1 + len(centres) // _BATCH):
            values = interpolated(frame, some.T[..., None, None] + moves, self.periodic)
            halves.append(values @ shares)
        return self.sign * np.concatenate(halves).transpose(2, 0, 1)

    def volumes(self, centres: Floats, sure: NDArray[np.bool_], alike: bool) -> tuple[Floats, Floats]:
        """Each one's volume in pixels, and its error. The `sure` ones give the usual profile.

        A size is the stretch of that profile which fits best, whatever the brightness. It is shrunk towards
        the mean as far as its scatter is noise (James and Stein 1961), as that would put a floor under R.
        Particles that are taken to be `alike` all get the mean.
        """
        rows = np.flatnonzero(sure)
        halves = self._read(centres[rows[:: 1 + len(rows) // _TRIED]])
        usual = halves.mean((0, 1))
        falling = np.minimum.accumulate(usual - usual.min()) / (np.ptp(usual) or 1)
        radius, weights = self.sigma * np.interp(-0.5, -falling, _DISTANCES), np.sqrt(_DISTANCES)
        shapes = _standard(np.interp(_DISTANCES / _STRETCHES[:, None], _DISTANCES, usual), weights)

        def stretches(profiles: Floats) -> Floats:
            fits = _standard(profiles, weights) @ shapes.T
            return np.log(_STRETCHES)[fits.argmax(-1)]

        logs, (first, second) = stretches(halves.mean(0)), stretches(halves)
        # The halves share some of their noise: on spots of one size they showed half of it, or more.
        scatter, noise = logs.var() + 1e-12, np.var(first - second) / 2 + _LEAST_ERROR**2
        reliability, dim = max(0.0, 1 - noise / scatter), self.frame.ndim
        own = np.zeros(len(centres))
        if reliability > _RELIABLE and radius > _RESOLVED and not alike:
            own = reliability * (stretches(self._read(centres).mean(0)) - logs.mean())
            scatter = noise
        volumes = BALL[dim] * (2 * radius * np.exp(own)) ** dim / math.prod(self.aspect)
        return volumes, dim * math.sqrt(reliability * scatter) * volumes


def _standard(profiles: Floats, weights: Floats) -> Floats:
    """With no mean and of unit length, so that products are correlations."""
    centred = (profiles - (profiles @ weights**2)[..., None] / (weights @ weights)) * weights
    return centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-300)


def painted(
    centres: Floats, volumes: Floats, aspect: tuple[float, ...], shape: Any, periodic: bool, box: Box
) -> NDArray[np.int32]:
    """A box of the frame, in which each particle has as many of its nearest pixels as its volume.

    Where two want one pixel, the nearer centre has it.
    """
    low, high = np.transpose([part.indices(side)[:2] for part, side in zip(box, shape, strict=True)])
    dim, best = len(shape), np.zeros(math.prod(high - low), np.int64)
    counts = np.rint(volumes).clip(1).astype(np.intp)
    reaches = (counts * math.prod(aspect) / BALL[dim]) ** (1 / dim) / 2 + max(aspect)
    apart = np.abs(centres - (low + high) / 2)
    apart = np.minimum(apart, shape - apart) if periodic else apart
    near = np.flatnonzero((apart < (high - low) / 2 + reaches[:, None] / aspect).all(1))
    near = near[np.argsort(counts[near], kind="stable")]
    for rows in np.array_split(near, 1 + counts[near].sum() // 2**17) if len(near) else ():
        rims = np.ceil(reaches[rows].max() / np.array(aspect)).astype(int)
        moves = np.array(list(itertools.product(*(range(-rim, rim + 1) for rim in rims))))
        moves = moves[np.linalg.norm(moves * aspect, axis=1) <= reaches[rows].max() + 0.5]
        own = centres[rows].astype(np.intp)
        lines = [own[:, axis, None] + moves[:, axis] for axis in range(dim)]
        squares = sum(
            ((x + 0.5 - c[:, None]) * a) ** 2 for x, c, a in zip(lines, centres[rows].T, aspect, strict=True)
        )
        squares = squares + 1e-9 * np.arange(len(moves))
        taken = (
            squares <= np.sort(squares)[np.arange(len(rows)), np.minimum(counts[rows], len(moves)) - 1, None]
        )
        pixels = np.array(
            [(x % side if periodic else x)[taken] for x, side in zip(lines, shape, strict=True)]
        ).T
        # Nearness in the upper bits and the number in the lower ones, so that one maximum finds both.
        ranks = (2**28 / (1 + squares[taken])).astype(np.int64) << 32 | rows[np.nonzero(taken)[0]] + 1
        inside = ((pixels >= low) & (pixels < high)).all(1)
        np.maximum.at(best, np.ravel_multi_index(tuple((pixels[inside] - low).T), high - low), ranks[inside])
    return best.astype(np.int32).reshape(high - low)

"""Particles that overlap in projection. They hide one another, which looks like order."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.bandpass import Peaks
from hudls_cli.segment.mixture import Neighbourhoods

# Over the usual spot's: the light from which a peak is bright, and how much less round those are if they are
# pairs. On drawn spots at random it was 0.05 to 0.4, and under 0 for spots that are bright in themselves.
_BRIGHT, _LESS_ROUND = 1.3, 0.05
# Fewer bright peaks than this number, or this share, are dust more often than pairs.
_FEWEST, _RARE = 5, 0.02
# In particles to a square or cube of the filter's spacing. A lattice has about 1.
DENSE = 0.6
# With more pairs than this, there are larger heaps too, which cannot be counted.
_HEAPED = 0.17
# Two outlines are entangled if their centres are within this share of the sum of their radii.
_ENTANGLED = 0.8
# Outlines overlap if they are entangled at least this share as often as at random.
_AS_AT_RANDOM = 0.15


def companions(peaks: Peaks, sure: NDArray[np.bool_], spacing: Floats) -> tuple[Floats, Floats]:
    """For each `sure` peak, the chance that it is two spots, and the move from it to either, in σ.

    Two spots that run together hold twice the light, and are longer than they are wide. A spot that is only
    bright is rounder than the rest, so the brightest peaks tell as a class which they are.
    """
    none, moves = np.zeros(len(peaks)), np.zeros_like(peaks.centres)
    if sure.sum() < 4 * _FEWEST:
        return none, moves
    yy, xy, xx = peaks.bends.T
    light, roundness = peaks.heights * (yy * xx - xy**2).clip(1e-6) ** -0.25, peaks.roundness
    near = Neighbourhoods(peaks.centres, 2 * spacing)
    # A dense pattern has no room for pairs.
    if np.median(near.sums(1.0 * sure)[sure]) > DENSE * (8 * np.pi) ** (len(spacing) / 2):
        return none, moves
    light /= np.exp(near.means(np.log(light), 1.0 * sure, 8))
    light /= np.median(light[sure])
    bright, usual = (
        roundness[sure & (light > _BRIGHT) & (light < 4)],
        roundness[sure & (light > 0.6) & (light < 1.1)],
    )
    if min(len(bright), len(usual)) < max(_FEWEST, _RARE * sure.sum()):
        return none, moves
    if usual.mean() - bright.mean() < max(_LESS_ROUND, 3 * bright.std() / math.sqrt(len(bright))):
        return none, moves
    turn = np.arctan2(-2 * xy, yy - xx) / 2
    moves[:, -2:] = np.transpose([np.sin(turn), np.cos(turn)]) * (1.5 - roundness.clip(0, 1))[:, None]
    # The line between single spots and pairs, which hold less light at their peak the further apart they are.
    return sure * 0.95 * special.expit(12 * (light - 0.85 - 0.67 * roundness)), moves


def heaped(pairs: Floats, sure: NDArray[np.bool_]) -> float:
    """The `overlap` of spots with these chances of being pairs."""
    share = float(pairs.sum() / max(sure.sum(), 1))
    return share if share > _HEAPED else 0.0


def entangled(particles: Pattern, aspect: tuple[float, ...]) -> bool:
    """Whether centres come as near as overlapping ones do. The network takes any soft edge for an overlap."""
    from scipy.spatial import cKDTree

    centres, radii = (
        particles.centres[particles.counted] * aspect,
        particles.diameters(aspect)[particles.counted] / 2,
    )
    pairs = cKDTree(centres).query_pairs(2 * np.quantile(radii, 0.9), output_type="ndarray").T
    near = np.linalg.norm(centres[pairs[0]] - centres[pairs[1]], axis=1) < _ENTANGLED * radii[pairs].sum(0)
    reach = _ENTANGLED**2 * 2 * (np.mean(radii**2) + radii.mean() ** 2)
    at_random = len(radii) ** 2 / 2 * np.pi * reach / np.prod(np.ptp(centres, axis=0) + 1)
    return bool(near.sum() > _AS_AT_RANDOM * at_random)

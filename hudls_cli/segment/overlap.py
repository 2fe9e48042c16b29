"""Particles that overlap in projection. They hide one another, which looks like order."""

import math

import numpy as np
from scipy import special

from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.bandpass import Peaks
from hudls_cli.segment.mixture import Neighbourhoods

# Over the usual spot's: the light from which a peak is bright, and how much less round those are if they are
# pairs. On drawn spots at random it was 0.05 to 0.4, and under 0 for spots that are bright in themselves.
_BRIGHT, _LESS_ROUND = 1.3, 0.05
# With more pairs than this, there are larger heaps too, which cannot be counted.
_HEAPED = 0.17
# Two outlines are entangled if their centres are within this share of the sum of their radii.
_ENTANGLED = 0.8
# Outlines overlap if they are entangled at least this share as often as at random.
_AS_AT_RANDOM = 0.15


def companions(peaks: Peaks, sure: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """For each peak, the chance that it is two spots, and the move from it to either, in σ along x.

    Two spots that run together hold twice the light, and are longer than they are wide. A spot that is only
    bright is rounder than the rest, so the brightest peaks tell as a class which they are.
    """
    yy, xy, xx = peaks.bends.T
    light, roundness = peaks.heights * (yy * xx - xy**2).clip(1e-6) ** -0.25, peaks.roundness
    light /= np.exp(Neighbourhoods(peaks.centres, 2 * spacing).means(np.log(light), sure, 8))
    light /= np.median(light[sure > 0])
    bright, usual = (
        roundness[(sure > 0) & (low < light) & (light < high)] for low, high in ((_BRIGHT, 4), (0.6, 1.1))
    )
    moves = np.zeros_like(peaks.centres)
    if min(len(bright), len(usual)) < 5 or usual.mean() - bright.mean() < max(
        _LESS_ROUND, 3 * bright.std() / math.sqrt(len(bright))
    ):
        return np.zeros(len(peaks)), moves
    turn = np.arctan2(-2 * xy, yy - xx) / 2
    moves[:, -2:] = np.transpose([np.sin(turn), np.cos(turn)]) * (1.5 - roundness.clip(0, 1))[:, None]
    # The line between single spots and pairs, which hold less light at their peak the further apart they are.
    return sure * 0.95 * special.expit(12 * (light - 0.85 - 0.67 * roundness)), moves


def heaped(pairs: Floats, sure: Floats) -> float:
    """The `overlap` of spots with these chances of being pairs."""
    share = float(pairs.sum() / sure.sum())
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

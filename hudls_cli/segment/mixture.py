"""Which peaks are particles: a mixture of two classes, fitted by expectation–maximisation.

One class is the maxima of noise. The other is particles, whose usual height and whose share of the peaks
both vary from place to place. A peak's confidence is the posterior probability that it is a particle.
Nothing here looks at where a lattice would put one.
"""

import math

import numpy as np
from scipy import special

from hudls_cli.data.particles import Floats
from hudls_cli.segment.bandpass import Peaks
from hudls_cli.segment.blocks import blurred, filled

# Measured on Gaussian noise of grains from 0 to 3 pixels, in 2D and 3D, in units of the misfit: the mean
# and σ of its maxima, and its own rms.
_NOISE_MEAN, _NOISE_SPREAD, _NOISE_RMS = 2.9, 1.35, 1.8
# By dimension: the filter's dark skirts lower the ground between spots by this share of their height, at one
# spot to a square or cube of its spacing. That is from the integral of the skirt, for spots as wide as it.
_SKIRT = {2: 0.37, 3: 0.24}
# In that unit, the faintest kind of particle that can be told from noise.
_FAINTEST = 4.2
# In that unit: one peak of noise in a thousand is higher. Cut off at the faintest, they average 2.8.
CLEAR, _FULL = 7.0, 3.6
# Where the peaks are under this share of their median height, no particles add to the misfit.
_EMPTY = 0.4
# Particles' heights, over the usual one. What is under the first is a flaw of the ground or of the filter.
_HEIGHTS = np.array([0.35, 0.5, 0.7, 0.85, 1.0, 1.2, 1.45, 1.8, 2.4, 3.4], np.float32)
_FLAWS = 0.035
# The contrast is taken to fall at most this many times below its median.
_FADE = 8.0
# The shares of its peaks that may be particles, in an empty neighbourhood, mixed ones and a full one.
_SHARES = np.array([0.002, 0.1, 0.5, 0.99], np.float32)
# A peak is kept as a candidate from this confidence.
CANDIDATE = 0.15
# The fit ends after so many rounds, or when one moves this share of the confidence.
_ROUNDS, _SETTLED = 6, 0.001
# The confidence in a peak where particles cannot be made out. Round drawn patches that fade they had under
# 0.8 of their usual height, and round voids over 0.87.
_UNREADABLE, _FADING = 0.45, 0.85


class Neighbourhoods:
    """Sums over a Gaussian, whose σ is `reach` pixels along each axis, round each of some centres."""

    def __init__(self, centres: Floats, reach: Floats) -> None:
        cells = ((centres - centres.min(0)) / reach).astype(np.intp)
        self._shape = tuple(cells.max(0) + 1)
        self._cells = np.ravel_multi_index(tuple(cells.T), self._shape)

    def _grid(self, values: Floats) -> Floats:
        grid = np.bincount(self._cells, values, math.prod(self._shape)).astype(np.float32)
        return blurred(grid.reshape(self._shape), 1) * (2 * math.pi) ** (len(self._shape) / 2)

    def sums(self, values: Floats) -> Floats:
        return self._grid(values).take(self._cells)

    def means(self, values: Floats, weights: Floats, least: float) -> Floats:
        """The reach widens wherever it holds less than the `least` weight."""
        return filled(self._grid(values * weights), self._grid(weights), least).take(self._cells)


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _as_noise(z: Floats, lowered: Floats) -> Floats:
    """The density of the noise's maxima, if they are `lowered` and only those above 0 are seen.

    It is level below their mean, since ridges and flaws make low peaks too.
    """
    mean, width = np.maximum(_NOISE_MEAN - lowered, -_NOISE_MEAN), _NOISE_SPREAD * math.sqrt(2)
    tail = width * math.sqrt(math.pi) / 2
    seen = (mean.clip(0) + tail * special.erfc((-mean).clip(0) / width)) / (_NOISE_MEAN + tail)
    return np.asarray(np.exp(-(((z - mean).clip(0, 14) / width) ** 2)) / (_NOISE_SPREAD * seen))


def confidences(peaks: Peaks, spacing: Floats, noisy: float) -> Floats:
    """The chance that each peak is a particle. Among particles, the share `noisy` of the misfit is noise."""
    if len(peaks) < 2:
        return np.zeros(len(peaks))
    heights, on_ridges, noise = (
        (column / peaks.heights.max()).astype(np.float32)
        for column in (peaks.heights, peaks.spot_heights, peaks.noise)
    )
    reach = 1.5 if len(spacing) == 2 else 1.1
    near = Neighbourhoods(peaks.centres, spacing * reach)
    numbers = near.sums(np.ones_like(heights))
    if noisy < 1:
        level = near.sums(heights) / numbers
        noise *= 1 - (1 - noisy) * special.expit(20 * (level / _median(level, level**2) - _EMPTY))
    # In a full neighbourhood nearly every peak is clear, and neighbours may run together into a ridge.
    z = heights / noise
    full = near.sums(np.minimum(z, _FAINTEST)) / numbers > _FULL
    heights = np.where(full, heights, on_ridges)
    chance = np.where(full, 1, special.expit(2 * (heights / noise - CLEAR))) + np.float32(1e-9)
    chance *= heights > 0.1 * _median(heights, chance * heights)
    # Where particles misfit, the unit is not the noise's.
    skirt = _SKIRT[len(spacing)] / (reach * math.sqrt(2 * math.pi)) ** len(spacing) * (noisy == 1)
    kinds = np.exp(-(np.log(_HEIGHTS) ** 2) / (2 * 0.3**2))[:, None]
    shares, priors = _SHARES[:, None].copy(), np.ones((len(_SHARES), 1), np.float32)
    for done in range(_ROUNDS):
        chance += 1e-9
        usual = near.means(heights, chance, 4)
        usual = np.maximum(usual, np.exp(chance @ np.log(usual) / chance.sum()) / _FADE)
        unit = np.hypot(noise, _FLAWS * usual)
        z, expected = heights / unit, np.maximum(_HEIGHTS[:, None] * (usual / unit), _FAINTEST)
        variance = _NOISE_RMS**2 + (0.12 * expected) ** 2
        misses = np.minimum((z - expected) ** 2 / (2 * variance), 30)
        each = kinds / kinds.sum() / np.sqrt(variance) * np.exp(-misses)
        true = each.sum(0)
        light = chance * heights
        false = _as_noise(z, skirt * (near.sums(light) - light).clip(0) / unit)
        either = shares * true + (1 - shares) * false
        logs = np.log(either)
        # What kind of neighbourhood the other peaks make it. Each of them counts by its nearness.
        others = np.array([near.sums(row) for row in logs - logs[2]]) - (logs - logs[2])
        states = priors * np.exp(np.maximum(others - others.max(0), -30))
        states *= either / either.max(0)
        states /= states.sum(0)
        particle = states * (shares * true / either)
        last, chance = chance, particle.sum(0).clip(0, 1)
        if np.abs(chance - last).sum() < _SETTLED * chance.sum() and done:
            break
        kinds = (each @ (chance / true))[:, None] + np.float32(0.01)
        priors = states.mean(1, keepdims=True) + np.float32(0.002)
        for end in (0, -1):
            shares[end] = (particle[end].sum() + 50 * _SHARES[end]) / (states[end].sum() + 50)
        shares[0], shares[-1] = min(shares[0, 0], 0.03), max(shares[-1, 0], 0.9)
    if noisy == 1:
        # Particles that the noise takes below 0 have no peak. Their share is charged to those round them.
        chance *= 1 - (kinds * special.ndtr(-expected / np.sqrt(variance))).sum(0) / kinds.sum()
    # Round a void the particles are as clear as any. If they fade towards a gap, any peak in it may be one.
    gap = 1 - near.sums(chance) / numbers
    rim = near.means(heights, chance * (chance >= 0.5) * gap * (1 - gap) + np.float32(1e-12), 1.5)
    around = Neighbourhoods(peaks.centres, 5 * spacing).means(heights, chance + np.float32(1e-12), 4)
    # The clearer they are, the further they must have faded to be lost.
    least = _FADING * np.sqrt(1.3 * CLEAR * unit / rim).clip(max=1)
    fading = special.expit(20 * (least - rim / around)) * gap * (states[-1].mean() > 0.5)
    faint = special.expit(3 * (_FAINTEST + 0.3 - np.maximum(usual, rim) / unit))
    return np.maximum(chance, _UNREADABLE * np.maximum(faint, fading)).astype(float)

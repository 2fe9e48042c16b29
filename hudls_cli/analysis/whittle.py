"""Whittle's (1953) likelihood: a mode's power is exponentially distributed about the spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from hudls_cli.analysis.models import Shapes, mean_power
from hudls_cli.geometry.windows import Floats

# Significance: 5%, two-sided in standard deviations; and one-sided, at which a range's misfit shortens it.
SIGMAS, _MISFIT = 1.96, 1.645
# Definition: modes are pooled in rings of this relative width. A curve has up to four parameters.
_RING, FEWEST_RINGS = 0.15, 4
# Measured: no simple curve, and no calibration, is right to better than this share, however many modes agree.
_MODEL_ERROR = 0.03


@dataclass(frozen=True)
class Rings:
    """Modes, or rings of them.

    Attributes
    ----------
    k, breadth
        The rms of the wave numbers that each takes in, a taper's blur included, and their ⟨k⁴⟩/⟨k²⟩².
    power, noise
        Over a random pattern's; and the part of that which is the camera's.
    weight
        The independent modes that each is worth.
    """

    k: Floats
    breadth: Floats
    power: Floats
    noise: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, chosen: Any) -> "Rings":
        return Rings(*(getattr(self, key.name)[chosen] for key in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Rings"]) -> "Rings":
        """Pooling is concatenation, since log-likelihoods add."""
        return cls(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(cls)))

    def binned(self) -> "Rings":
        """Modes as rings, in order of k."""
        if not len(self):
            return self
        ring = np.unique(np.ceil(np.log(self.k / self.k.max()) / _RING - 1e-6), return_inverse=True)[1]
        weight = np.bincount(ring, self.weight)
        parts = self.k**2, self.k**4 * self.breadth, self.power, self.noise
        k2, k4, power, noise = (np.bincount(ring, self.weight * x) / weight for x in parts)
        return Rings(np.sqrt(k2), k4 / k2**2, power + 1e-30, noise, 1 / (1 / weight + _MODEL_ERROR**2))

    def deviance(self, curves: Floats) -> Floats:
        """−2 ln(likelihood) of each curve, less that of a perfect fit."""
        ratio = self.power / (curves + self.noise)
        return 2 * (ratio - 1 - np.log(ratio)) @ self.weight

    def excess(self, curve: Floats | float) -> float:
        """By how many standard deviations the mean power lies above a curve."""
        if not len(self):
            return 0.0
        ratio = np.average(self.power / (curve + self.noise), weights=self.weight)
        return float(sigmas_above(ratio, self.weight.sum()))

    def amplitude(self, shapes: Floats, base: Floats | float = 0.0, start: Floats | None = None) -> Floats:
        """The likeliest a in S = `base` + a × shape, by Fisher's scoring."""
        found = (self.power / shapes) @ self.weight / self.weight.sum() if start is None else start
        for _ in range(3 * (start is not None) + 8 * bool(self.noise.any())):
            mean = base + self.noise + found[:, None] * shapes
            gain = shapes / mean
            step = (gain * (self.power / mean - 1)) @ self.weight / (gain**2 @ self.weight)
            found = found * np.clip(1 + step / found, 1 / 3, 3)
        return found

    def floor_and_top(self, shapes: Floats) -> tuple[Floats, Floats]:
        """The likeliest pair in S = floor × (1 − shape) + top × shape, likewise. Both stay positive."""
        ends = self[:3], self[-2:]
        floor, top = (np.full(len(shapes), np.average(end.power, weights=end.weight)) for end in ends)
        rest = 1 - shapes
        for _ in range(8):
            mean = floor[:, None] * rest + top[:, None] * shapes + self.noise
            a, b, y = rest / mean, shapes / mean, (self.power - self.noise) / mean
            aa, ab, bb, ay, by = (x @ self.weight for x in (a * a, a * b, b * b, a * y, b * y))
            floor = np.maximum((ay * bb - by * ab) / (aa * bb * (1 + 1e-12) - ab**2 + 1e-300), floor / 4)
            top = np.maximum((by - floor * ab) / bb, top / 4)
        return floor, top

    def slope(self) -> tuple[float, float]:
        """α in a plain S = ck^α, and its error."""
        exponents = np.linspace(-8, 8, 641)
        shapes = mean_power(self.k / self.k[-1], self.breadth, exponents)
        return mean_and_error(exponents, self.deviance(self.amplitude(shapes)[:, None] * shapes))


def sigmas_above(ratio: Any, count: Any) -> Any:
    """A mean of `count` exponential variables of mean 1, as a normal one (Wilson and Hilferty 1931)."""
    return (np.cbrt(ratio) - 1 + 1 / (9 * count)) * 3 * np.sqrt(count)


def mean_and_error(values: Floats, deviance: Floats) -> tuple[float, float]:
    """Of a parameter, from its profile on a grid."""
    likelihood = np.exp((deviance.min() - deviance) / 2)
    mean = float(np.average(values, weights=likelihood))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=likelihood))


@dataclass(frozen=True)
class Fit:
    """Every curve of `models.py`, fitted to some `rings`.

    `floors`, `tops`, `deviances` and the numbers of `parameters` have a column for each shape, and three
    rows: the curves that fall to zero, those with a floor, and those that rise without end.
    """

    rings: Rings
    shapes: Shapes
    floors: Floats
    tops: Floats
    deviances: Floats
    parameters: Floats

    @classmethod
    def of(cls, rings: Rings) -> "Fit":
        """Over as many rings as some curve fits, by the χ² law of the deviance."""
        while True:
            fit, half = cls._over(rings), (len(rings) - FEWEST_RINGS + 1) / 2
            if len(rings) < 2 * FEWEST_RINGS or sigmas_above(fit.deviances.min() / 2 / half, half) < _MISFIT:
                return fit
            rings = rings[:-2]

    @classmethod
    def _over(cls, rings: Rings) -> "Fit":
        shapes = Shapes.between(rings.k, rings.breadth)
        g, flat = shapes.at(rings.k, rings.breadth), np.ones((1, len(rings)))
        falling, (floor, top), rising = rings.amplitude(g), rings.floor_and_top(g), rings.amplitude(1 / g)
        parameters = shapes.parameters + np.array([[1], [2], [1]])
        # A rise has no law of its own, as a fall has in k². The first shape's floor stands for the flat line.
        parameters[2] += shapes.exponent == 2
        floor[0] = top[0] = rings.amplitude(flat)[0]
        parameters[1, 0] = 1
        curves = falling[:, None] * g, floor[:, None] * (1 - g) + top[:, None] * g, rising[:, None] / g
        deviances = np.array([rings.deviance(each) for each in curves])
        # Below α = 1 a floor and a bend can trade places, and so only a plain rise may have one.
        to_one, slow = shapes.to_one, (shapes.exponent < 1) & (shapes.bend != 0)
        deviances[1, 1:][(slow | ((floor > top) & ~shapes.smooth))[1:]] = deviances[1:, to_one] = np.inf
        plateau = falling[to_one] / -np.expm1(shapes.bend[to_one])
        deviances[0, to_one] += (np.log(plateau) / (2 * _MODEL_ERROR)) ** 2
        floors, tops = np.array([0 * floor, floor, rising / g[:, 0]]), np.array([falling, top, rising])
        return cls(rings, shapes, floors, tops, deviances, parameters)

    @property
    def scores(self) -> Floats:
        """Akaike's (1974) criterion."""
        return self.deviances + 2 * self.parameters

    @cached_property
    def chosen(self) -> tuple[int, int]:
        """The row and the column of the best score."""
        return divmod(int(self.scores.argmin()), self.scores.shape[1])

    @cached_property
    def levels(self) -> Floats:
        """The most deviance that 95% confidence allows each curve: χ² grows by 2 for each parameter that it
        lacks."""
        lacking = np.maximum(self.parameters[self.chosen] - self.parameters, 0)
        return self.deviances[self.chosen] + SIGMAS**2 + 2 * lacking

    @property
    def likeliest_floor(self) -> float:
        """S(0) of the best curve that is free to have one. A floor that only tends to zero is zero."""
        best = self.scores[1].argmin()
        return float(self.floors[1, best]) * bool(self.deviances[1, best] < self.deviances[0, best])

    @property
    def floor(self) -> float:
        """S(0) of the chosen curve or, if it rises without end, S of the longest wave."""
        return float(self.floors[self.chosen])

    @property
    def suggested_floor(self) -> float:
        """The chosen S(0), or a liquid's, with α = 2, if that fits about as well as any fall to zero."""
        liquids = np.where(self.shapes.exponent == 2, self.deviances[1], np.inf)
        rival = liquids.min() < self.deviances[0].min() + 2
        return max(self.floor, float(self.floors[1, liquids.argmin()]) * bool(rival))

    @property
    def allowed(self) -> list[bool]:
        """Whether any curve of each row fits."""
        return (self.deviances < self.levels).any(1).tolist()

    def curve(self, k: Floats, breadth: Floats | None = None) -> Floats:
        """The chosen one. Beyond the last ring it is level."""
        g, top = (
            self.shapes[self.chosen[1]].at(k, k**0 if breadth is None else breadth)[0],
            self.tops[self.chosen],
        )
        return top / g if self.chosen[0] == 2 else self.floor * (1 - g) + top * g

    def interval(self) -> tuple[float, float]:
        """The least and the most S(0) among all curves that fit: the profile likelihood's interval."""
        rings, fits = self.rings, self.deviances < self.levels
        # A curve that falls to zero may have been the best of its shape.
        some = fits[1] | fits[0]
        some[0] = False
        g, ends = self.shapes[some].at(rings.k, rings.breadth), [self.floors[fits]]
        rest, smooth = 1 - g, self.shapes.smooth[some]
        for factor in (1e6, 1e-6)[: 2 - self.allowed[0]]:
            inside, top = np.log(self.floors[1, some]), self.tops[1, some]
            outside = inside + math.log(factor)
            for _ in range(13):
                base = np.exp(middle := (inside + outside) / 2)[:, None] * rest
                good = (
                    rings.deviance(base + rings.amplitude(g, base, top)[:, None] * g) < self.levels[1, some]
                )
                inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
            ends.append(np.minimum(np.exp(inside), np.where(smooth, np.inf, top)))
        return float(np.concatenate(ends).min()), float(np.concatenate(ends).max())

    def exponent(self, floored: bool) -> tuple[float, float]:
        """α and its error, from the profile over the curves that fall to zero or, if `floored`, do not."""
        exponents, place = np.unique(self.shapes.exponent, return_inverse=True)
        profile = np.full(len(exponents), np.inf)
        np.minimum.at(profile, place, self.deviances[: 1 + floored].min(0))
        return mean_and_error(exponents, profile)

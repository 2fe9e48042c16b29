"""Whittle's (1953) likelihood: a mode's power is exponentially distributed about the spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hudls_cli.analysis.models import Shapes, mean_power
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.rings import MODEL_ERROR, Rings, sigmas_above

# Significance: 5%, two-sided in standard deviations; and one-sided, at which a range's misfit shortens it.
SIGMAS, _MISFIT = 1.96, 1.645
# Definition: a curve has up to four parameters.
FEWEST_RINGS = 4


def deviance(rings: Rings, curves: Floats) -> Floats:
    """−2 ln(likelihood) of each curve, less that of a perfect fit."""
    ratio = rings.power / (curves + rings.noise)
    return 2 * (ratio - 1 - np.log(ratio)) @ rings.weight


def amplitude(
    rings: Rings, shapes: Floats, base: Floats | float = 0.0, start: Floats | None = None
) -> Floats:
    """The likeliest a in S = `base` + a × shape, by Fisher's scoring."""
    found = (rings.power / shapes) @ rings.weight / rings.weight.sum() if start is None else start
    for _ in range(3 * (start is not None) + 8 * bool(rings.noise.any())):
        mean = base + rings.noise + found[:, None] * shapes
        gain = shapes / mean
        step = (gain * (rings.power / mean - 1)) @ rings.weight / (gain**2 @ rings.weight)
        found = found * np.clip(1 + step / found, 1 / 3, 3)
    return found


def _floor_and_top(rings: Rings, shapes: Floats) -> tuple[Floats, Floats]:
    """The likeliest pair in S = floor × (1 − shape) + top × shape, likewise. Both stay positive."""
    ends = rings[:3], rings[-2:]
    floor, top = (np.full(len(shapes), np.average(end.power, weights=end.weight)) for end in ends)
    rest = 1 - shapes
    for _ in range(8):
        mean = floor[:, None] * rest + top[:, None] * shapes + rings.noise
        a, b, y = rest / mean, shapes / mean, (rings.power - rings.noise) / mean
        aa, ab, bb, ay, by = (x @ rings.weight for x in (a * a, a * b, b * b, a * y, b * y))
        floor = np.maximum((ay * bb - by * ab) / (aa * bb * (1 + 1e-12) - ab**2 + 1e-300), floor / 4)
        top = np.maximum((by - floor * ab) / bb, top / 4)
    return floor, top


def slope(rings: Rings) -> tuple[float, float]:
    """α in a plain S = ck^α, and its error."""
    exponents = np.linspace(-8, 8, 641)
    shapes = mean_power(rings.k / rings.k[-1], rings.breadth, exponents)
    return _mean_and_error(exponents, deviance(rings, amplitude(rings, shapes)[:, None] * shapes))


def _mean_and_error(values: Floats, profile: Floats) -> tuple[float, float]:
    """Of a parameter, from its profile on a grid."""
    likelihood = np.exp((profile.min() - profile) / 2)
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
        falling, (floor, top), rising = amplitude(rings, g), _floor_and_top(rings, g), amplitude(rings, 1 / g)
        parameters = shapes.parameters + np.array([[1], [2], [1]])
        # A rise has no law of its own, as a fall has in k². The first shape's floor stands for the flat line.
        parameters[2] += shapes.exponent == 2
        floor[0] = top[0] = amplitude(rings, flat)[0]
        parameters[1, 0] = 1
        curves = falling[:, None] * g, floor[:, None] * (1 - g) + top[:, None] * g, rising[:, None] / g
        deviances = np.array([deviance(rings, each) for each in curves])
        # Below α = 1 a floor and a bend can trade places, and so only a plain rise may have one.
        to_one, slow = shapes.to_one, (shapes.exponent < 1) & (shapes.bend != 0)
        deviances[1, 1:][(slow | ((floor > top) & ~shapes.smooth))[1:]] = deviances[1:, to_one] = np.inf
        plateau = falling[to_one] / -np.expm1(shapes.bend[to_one])
        deviances[0, to_one] += (np.log(plateau) / (2 * MODEL_ERROR)) ** 2
        floors, tops = np.array([0 * floor, floor, rising / g[:, 0]]), np.array([falling, top, rising])
        return cls(rings, shapes, floors, tops, deviances, parameters)

    @cached_property
    def chosen(self) -> tuple[int, int]:
        """The row and the column of the best by Akaike's (1974) criterion."""
        return divmod(int(np.argmin(self.deviances + 2 * self.parameters)), self.deviances.shape[1])

    @cached_property
    def levels(self) -> Floats:
        """The most deviance that 95% confidence allows each curve.

        That is 3.84 above the chosen one's, and 2 more for each parameter that a curve lacks, as χ² grows. A
        floor that takes more parameters is held to the best of all curves.
        """
        lacking = self.parameters[self.chosen] - self.parameters
        levels = self.deviances[self.chosen] + 2 * lacking.clip(0)
        levels[1, lacking[1] < 0] = self.deviances.min()
        return levels + SIGMAS**2

    @property
    def likeliest_floor(self) -> float:
        """S(0) of the best curve that is free to have one. A floor that only tends to zero is zero."""
        best = np.argmin((self.deviances + 2 * self.parameters)[1])
        return float(self.floors[1, best]) * bool(self.deviances[1, best] < self.deviances[0, best])

    @property
    def floor(self) -> float:
        """S(0) of the chosen curve or, if it rises without end, S of the longest wave."""
        return float(self.floors[self.chosen])

    @property
    def suggested_floor(self) -> float:
        """The chosen S(0); or a liquid's, α = 2, if it fits nearly as well as any fall to zero; or that of a
        packing with defects, α = 1, if it fits better."""
        floors = [self.floor]
        for exponent, allowance in ((2, 2), (1, 0)):
            own = np.where(self.shapes.exponent == exponent, self.deviances[1], np.inf)
            floors.append(self.floors[1, own.argmin()] * (own.min() < self.deviances[0].min() + allowance))
        return float(max(floors))

    @property
    def allowed(self) -> list[bool]:
        """Whether any curve of each row fits."""
        return [bool(row.any()) for row in self.deviances < self.levels]

    def curve(self, k: Floats, breadth: Floats | None = None) -> Floats:
        """The chosen one. Beyond the last ring it is level."""
        shape, top = self.shapes[self.chosen[1]], self.tops[self.chosen]
        g = shape.at(k, k**0 if breadth is None else breadth)[0]
        return top / g if self.chosen[0] == 2 else self.floor * (1 - g) + top * g

    def interval(self) -> tuple[float, float]:
        """The least and the most S(0) among all curves that fit: the profile likelihood's interval."""
        rings, fits = self.rings, self.deviances < self.levels
        # A curve that falls to zero may have been the best of its shape.
        some = fits[1] | fits[0]
        some[0] = False
        g, ends = self.shapes[some].at(rings.k, rings.breadth), [self.floors[fits]]
        levels = np.where(fits[0], self.levels[0], self.levels[1])[some]
        if fits[1, 0]:
            reach = math.sqrt((self.levels - self.deviances)[1, 0] / rings.weight.sum())
            ends.append(self.floors[1, 0] * np.exp([-reach, reach]))
        rest, smooth = 1 - g, self.shapes.smooth[some]
        for factor in (1e6, 1e-6)[: 2 - self.allowed[0]]:
            inside, top = np.log(self.floors[1, some]), self.tops[1, some]
            outside = inside + math.log(factor)
            for _ in range(13):
                base = np.exp(middle := (inside + outside) / 2)[:, None] * rest
                good = deviance(rings, base + amplitude(rings, g, base, top)[:, None] * g) < levels
                inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
            ends.append(np.minimum(np.exp(inside), np.where(smooth, np.inf, top)))
        return float(np.concatenate(ends).min()), float(np.concatenate(ends).max())

    def exponent(self, floored: bool) -> tuple[float, float]:
        """α and its error, from the profile over the curves that fall to zero or, if `floored`, do not."""
        exponents, place = np.unique(self.shapes.exponent, return_inverse=True)
        profile = np.full(len(exponents), np.inf)
        np.minimum.at(profile, place, self.deviances[: 1 + floored].min(0))
        return _mean_and_error(exponents, profile)

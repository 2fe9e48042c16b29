"""A particle's autocorrelation over its volume, C(n), at whole lags, and what follows from it.

For any grid window with autocorrelation A, V = Σ C(n) A(n), and the power is Σ C(n) cos 2πfn. Windows are
their own mirror images, so C is kept *folded*: at n ≥ 0 along each axis, summed over n's signs.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from hudls_cli.base.limits import require_memory
from hudls_cli.geometry.overlaps import axis_overlap, sphere_overlap
from hudls_cli.geometry.particles import Mixture, Particle, profile_of
from hudls_cli.geometry.shapes import PROFILES, Floats, Profile
from hudls_cli.geometry.windows import Window, whole
from hudls_cli.theory import pixel_autocorrelation

# Lags, in window widths, beyond which a window's overlap is nothing. Two Lorentzians' product falls as n⁻⁴.
_WINDOW_REACH = {"cube": 1, "sphere": 1, "gaussian": 5, "lorentzian": 250}
_ALL = 2**62
_CHUNK = 2**21


def fold(circular: Floats, counts: Sequence[int]) -> Floats:
    """Fold a circular autocorrelation whose period is at least 2·count − 1 along each axis."""
    for axis, count in enumerate(counts):
        lags = np.moveaxis(circular, axis, 0)
        folded = lags[:count].copy()
        folded[1:] += lags[:-count:-1]
        circular = np.moveaxis(folded, 0, axis)
    return circular


def _doubled(lags: Floats) -> Floats:
    """Fold an autocorrelation that is its own mirror image."""
    return lags * math.prod(np.ix_(*(np.minimum(np.arange(1, n + 1), 2) for n in lags.shape)))


def autocorrelate(picture: Floats) -> Floats:
    """Σ I(x) I(x + n), folded."""
    period, axes = [2 * side for side in picture.shape], range(picture.ndim)
    require_memory(32 * math.prod(period), "a particle's autocorrelation", "check the particle's size")
    power = np.abs(np.fft.rfftn(picture, period, axes)) ** 2
    return fold(np.fft.irfftn(power, period, axes), picture.shape)


def added(total: Floats, part: Floats) -> Floats:
    """The sum of two tables of lags, of any sizes. `total` is changed if it is the larger."""
    if any(extra := np.maximum(np.subtract(part.shape, total.shape), 0)):
        total = np.pad(total, [(0, n) for n in extra])
    total[tuple(map(slice, part.shape))] += part
    return total


def _coarsen(lags: Floats, bin: int) -> Floats:
    """Lags in cells. A window made of blocks has an overlap that is linear between whole cells."""
    if bin == 1:
        return lags
    for _ in range(lags.ndim):
        cell, part = np.divmod(np.arange(len(lags)), bin)
        far = (part / bin).reshape(-1, *[1] * (lags.ndim - 1))
        coarse = np.zeros((cell[-1] + 2, *lags.shape[1:]))
        np.add.at(coarse, cell, lags * (1 - far) / bin)
        np.add.at(coarse, cell + 1, lags * far / bin)
        lags = np.moveaxis(coarse, 0, -1)
    return lags


def _axis_widths(window: Window, lengths: Floats, rounded: bool) -> Floats:
    """(dim, lengths): the windows' widths in cells."""
    widths = lengths / (window.bin * np.array(window.aspect)[:, None])
    return np.vectorize(whole, otypes=[float])(widths) if window.is_box and rounded else widths


def _cosines(f: Floats, count: int) -> Floats:
    return np.cos(2 * np.pi * np.outer(np.arange(count), f))


def _slices(total: int, each: int) -> Iterator[slice]:
    """Pieces of `total` items that take `each` numbers apiece, small enough to stay light on memory."""
    step = max(1, _CHUNK // each)
    return (slice(start, start + step) for start in range(0, total, step))


@dataclass(frozen=True, eq=False)
class Table:
    """A folded autocorrelation, given at every lag where it is not zero."""

    lags: Floats

    def variance(self, window: Window, lengths: Floats, *, rounded: bool = True) -> Floats:
        """V(L). Unless `rounded`, a box keeps its fractions of a cell."""
        lags = _coarsen(self.lags, window.bin)
        result = np.empty(len(lengths))
        if not window.separable:
            for index, L in enumerate(lengths):
                overlap = sphere_overlap(window, L, lags.shape)
                result[index] = (lags[tuple(map(slice, overlap.shape))] * overlap).sum()
            return result
        widths = _axis_widths(window, lengths, rounded)
        for part in _slices(len(lengths), lags.size // len(lags) + len(lags)):
            first, *others = map(partial(axis_overlap, window.kind), widths[:, part], lags.shape)
            sums = np.tensordot(first, lags, 1)
            for overlap in others:
                sums = np.einsum("ln...,ln->l...", sums, overlap)
            result[part] = sums
        return result

    def power(self, frequencies: Sequence[Floats]) -> Floats:
        result = self.lags
        for f in frequencies:
            parts = _slices(len(f), len(result))
            result = np.concatenate(
                [np.tensordot(result, _cosines(f[p], len(result)), (0, 0)) for p in parts], -1
            )
        return result


@dataclass(frozen=True, eq=False)
class Axis:
    """One factor of a separable particle's autocorrelation.

    `lags(count)` gives it, folded, at no more than `count` lags. One with endless tails also has its
    `width` and its own `spectrum`.
    """

    lags: Callable[[int], Floats]
    width: float = 0.0
    spectrum: Callable[[Floats], Floats] | None = None

    def power(self, f: Floats) -> Floats:
        return self.spectrum(f) if self.spectrum else Table(self.lags(_ALL)).power([f])

    def seen(self, window: Window, width: float) -> int:
        """How many lags, in pixels, matter to a window of this width in cells."""
        if window.kind != "lorentzian":
            return window.bin * (math.ceil(_WINDOW_REACH[window.kind] * width) + 1)
        reach = _WINDOW_REACH[window.kind] * max(window.bin * max(width, 1), self.width)
        return math.ceil(reach) if self.spectrum else _ALL


@dataclass(frozen=True, eq=False)
class Product:
    """A weighted sum over species, each a product of one factor along each axis."""

    weights: Floats
    species: Sequence[Sequence[Axis]]

    def variance(self, window: Window, lengths: Floats, *, rounded: bool = True) -> Floats:
        """V(L). Unless `rounded`, a box keeps its fractions of a cell."""
        widths = _axis_widths(window, lengths, rounded)
        if not window.separable:
            factors = [self._stacked(axis, window, row.max()) for axis, row in enumerate(widths)]
            return Table(self._combine(factors)).variance(window, lengths)
        result = np.ones((len(lengths), len(self.weights)))
        for axis, row in enumerate(widths):
            lags = np.array([_coarsen(x, window.bin) for x in self._stacked(axis, window, row.max())])
            for part in _slices(len(row), lags.shape[1]):
                seen = max(axes[axis].seen(window, row[part].max()) for axes in self.species)
                near = lags[:, : seen // window.bin + 1]
                result[part] *= axis_overlap(window.kind, row[part], near.shape[1]) @ near.T
        return result @ self.weights

    def power(self, frequencies: Sequence[Floats]) -> Floats:
        factors = [np.array([axes[a].power(f) for axes in self.species]) for a, f in enumerate(frequencies)]
        return self._combine(factors)

    def _stacked(self, axis: int, window: Window, width: float) -> Floats:
        rows: list[Floats] = []
        for axes in self.species:
            rows.append(axes[axis].lags(axes[axis].seen(window, width)))
            if len(rows) == 1:
                require_memory(32 * len(self.species) * len(rows[0]), "this mixture", "use shorter --lengths")
        stacked = np.zeros((len(rows), max(map(len, rows))))
        for target, row in zip(stacked, rows, strict=True):
            target[: len(row)] = row
        return stacked

    def _combine(self, factors: Sequence[Floats]) -> Floats:
        """The weighted sum of outer products, from (species, n) along each axis."""
        shape = [factor.shape[1] for factor in factors]
        require_memory(16 * math.prod(shape), "this particle's table", "use shorter --lengths or a cube")
        lead = self.weights[:, None]
        for factor in factors[:-1]:
            lead = (lead[:, :, None] * factor[:, None, :]).reshape(len(lead), -1)
        return (lead.T @ factors[-1]).reshape(shape)


def _finite(lags: Floats) -> Axis:
    return Axis(lambda count: lags[:count])


def _pixelated_axis(shape: str, width: float) -> Axis:
    particle = Particle(shape, (width,))
    if shape != "lorentzian":
        return _finite(autocorrelate(particle.pixels()) / particle.pixel_volume)
    volume, window = particle.pixel_volume, Window(shape, (1.0,))

    def lags(count: int) -> Floats:
        require_memory(40 * count, "a Lorentzian's tails", "use shorter --lengths")
        return volume * _doubled(axis_overlap(shape, np.array([width]), count)[0])

    return Axis(lags, width, lambda f: volume * window.axis_transforms(width, [f])[0] ** 2)


def _continuum_axis(profile: Profile, width: float, blur: float) -> Axis:
    def lags(count: int) -> Floats:
        return _doubled(pixel_autocorrelation.axis_lags(profile, width, blur, count))

    if math.isinf(profile.reach):
        return Axis(lags, width + 2 * blur, partial(pixel_autocorrelation.axis_power, profile, width, blur))
    return _finite(lags(math.ceil(2 * profile.reach * width + pixel_autocorrelation.BLUR_REACH * blur) + 1))


def point(volume: float, dim: int) -> Table:
    """Particles that lie in one pixel each."""
    return Table(np.full((1,) * dim, volume))


def correlation_of(mixture: Mixture, aspect: Sequence[float]) -> Table | Product:
    """C for a mixture, in voxels of this aspect."""
    mixture = mixture.in_voxels(aspect)
    blur = [mixture.blur / ratio for ratio in aspect]
    weights = mixture.weights * mixture.intensity
    if mixture.shape == "pixel":
        if not mixture.blur:
            return point(mixture.intensity, mixture.dim)
        spot = [_continuum_axis(PROFILES["gaussian"], 2 * sigma, 0.0) for sigma in blur]
        return Product(np.array([mixture.intensity / math.prod(2 * sigma for sigma in blur)]), [spot])
    if profile := profile_of(mixture.shape, mixture.dim):
        rows = [list(zip(row, blur, strict=True)) for row in mixture.widths.tolist()]
        axes = {
            key: _continuum_axis(profile, *key)
            if mixture.continuum
            else _pixelated_axis(mixture.shape, key[0])
            for key in dict.fromkeys(key for row in rows for key in row)
        }
        return Product(weights, [[axes[key] for key in row] for row in rows])
    if mixture.continuum:
        tables = pixel_autocorrelation.solid_lags(mixture.shape, mixture.widths, mixture.weights, blur)
        return Table(mixture.intensity * _doubled(reduce(added, tables)))
    pictures = (mixture.particle(species).pixels() for species in range(len(mixture)))
    parts = (w * autocorrelate(x) / x.sum() for w, x in zip(mixture.weights, pictures, strict=True))
    return Table(reduce(added, parts))


def mean_particle(mixture: Mixture) -> Table:
    """The autocorrelation of Σ W I/V_P, over pixelated species that are centred on one pixel."""
    pictures = [mixture.particle(species).pixels() for species in range(len(mixture))]
    box = np.max([picture.shape for picture in pictures], axis=0)
    require_memory(8 * math.prod(box.tolist()), "the mean particle", "check --width")
    mean = np.zeros(box)
    for weight, picture in zip(mixture.weights, pictures, strict=True):
        starts = box // 2 - np.array(picture.shape) // 2
        mean[tuple(map(slice, starts, starts + picture.shape))] += weight * picture / picture.sum()
    return Table(autocorrelate(mean))

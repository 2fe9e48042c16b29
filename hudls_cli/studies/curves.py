"""Labelled samples, and their R(L) on lengths that they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.units import Length, in_pixels
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats

# Measured: R comes from sums in single precision, and is good to about this.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Sample:
    name: str
    group: str
    spectrum: Spectrum


def common_unit(units: Sequence[Unit], microns: Sequence[float]) -> tuple[str, Floats] | None:
    """Its name, and each sample's pixel in it, from that pixel in µm. None if some have no known scale."""
    if len({unit.name for unit in units}) == 1:
        return units[0].name, np.array([unit.size for unit in units])
    return ("µm", np.array(microns)) if all(size > 0 for size in microns) else None


def shared_unit(samples: Sequence[Sample]) -> tuple[str, Floats]:
    """The same for a study, which cannot do without."""
    units = [each.spectrum.measurement.unit for each in samples]
    microns = [each.spectrum.measurement.pixel_size[-1] for each in samples]
    if (found := common_unit(units, microns)) is not None:
        return found
    if any(size > 0 for size in microns):
        known, bare = (next(i for i, size in enumerate(microns) if (size > 0) == x) for x in (True, False))
        raise HudlsError(
            f"{samples[known].name} is in {units[known].name} and {samples[bare].name} has no known scale, "
            f"so they cannot be compared; give {'--unit' if units[bare].of_table else '--pixel-size'}"
        )
    report.warn(
        "assumed_unit",
        "the tables name no unit, and are taken to be in the images' pixels; give --unit and --pixel-size",
    )
    return "pixels", np.array([unit.size for unit in units])


def in_shared_unit(length: Length, samples: Sequence[Sample], sizes: Floats, flag: str) -> float:
    """An option's length, which must mean the same in every sample."""
    each = sizes * [
        in_pixels(length, m.pixel_size[-1], m.particle_info.scale, flag)
        for m in (sample.spectrum.measurement for sample in samples)
    ]
    if not each.min() > 0:
        raise UsageError(f"{flag} must be positive")
    if np.ptp(each) > 1e-6 * each.min():
        unit = "um" if samples[0].spectrum.measurement.pixel_size[-1] > 0 else "units"
        raise UsageError(
            f"{flag} is in pixels, which differ in size between the samples; give a unit, as in 20{unit}"
        )
    return float(f"{each[0]:.11g}")


def shared_lengths(samples: Sequence[Sample], sizes: Floats) -> Floats:
    """Those of the sample that reaches farthest, from where the coarsest begins."""
    own = [each.spectrum.L * size for each, size in zip(samples, sizes, strict=True)]
    first, last = max(L[0] for L in own), min(L[-1] for L in own)
    if first > last * (1 + 1e-9):
        raise HudlsError(
            f"the samples share no length, as one ends at {last:.3g} and another begins at {first:.3g}; "
            "check their units and pixel sizes"
        )
    lengths = max(own, key=lambda L: (L[-1], len(L), L.sum()))
    return lengths[lengths >= first * (1 - 1e-9)]


@dataclass(frozen=True)
class Curves:
    """Each is (samples, lengths), and NaN where a sample is too small for the length.

    `rough` is what interpolation may have added to ln R. It is large where R swings, as on a lattice.
    `within` is true up to a quarter of a sample's side, as far as its errors hold. `doubt` is (samples, 2,
    lengths): the least and the most that R could be, over R, for errors in finding particles.
    """

    ratio: Floats
    error: Floats
    rough: Floats
    within: NDArray[np.bool_]
    doubt: Floats

    @classmethod
    def of(cls, samples: Sequence[Sample], sizes: Floats, lengths: Floats) -> "Curves":
        rows = [_resampled(each.spectrum, lengths / size) for each, size in zip(samples, sizes, strict=True)]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def __getitem__(self, rows: NDArray[Any]) -> "Curves":
        return Curves(*(values[rows] for values in vars(self).values()))

    @property
    def logs(self) -> tuple[Floats, Floats]:
        """ln R and its variance. The logarithm of a noisy value is low by half that, which is restored."""
        ratio = np.maximum(self.ratio, self.error).clip(_ROUNDING)
        variance = (self.error / ratio) ** 2 + _ROUNDING**2
        return np.log(ratio) + variance / 2, variance


def _resampled(spectrum: Spectrum, pixels: Floats) -> tuple[NDArray[Any], ...]:
    """At these lengths. One that was rounded to whole pixels stands for the length that was asked for."""
    m, ratio = spectrum.measurement, spectrum.ratio
    own, x = np.log(m.L), np.log(pixels)
    slack = m.window.bin / 2 + 1e-6
    reached = np.where((pixels >= m.L[0] - slack) & (pixels <= m.L[-1] + slack), 1, math.nan)
    y = np.log(ratio.clip(_ROUNDING))
    found = np.exp(np.interp(x, own, y)) if ratio.min() > _ROUNDING else np.interp(x, own, ratio)
    rough = np.zeros(len(x))
    if len(own) > 2:
        # How far each value lies from the line through its neighbours, as an rms over five of them.
        bend = y[1:-1] - y[:-2] - (y[2:] - y[:-2]) * (own[1:-1] - own[:-2]) / (own[2:] - own[:-2])
        bend = np.sqrt(np.convolve(np.pad(bend**2, 3, "edge"), np.full(5, 0.2), "valid"))
        place = np.interp(x, own, np.arange(len(own)))
        rough = 2 * np.abs(place - place.round()) * np.interp(x, own, bend)
    side = min(np.multiply(m.shape, m.window.aspect))
    within = np.isfinite(reached) & (pixels <= side / 4)
    ends = np.array([spectrum.ratio_min, spectrum.ratio_max]).clip(_ROUNDING) / ratio.clip(_ROUNDING)
    error, *doubt = (np.interp(x, own, values) * reached for values in (spectrum.ratio_error, *ends))
    return found * reached, error, rough * reached, within, np.array(doubt)


def mean_of(values: Floats) -> Floats:
    """Down each column, without its NaNs, and NaN if it has nothing else."""
    count = np.isfinite(values).sum(0)
    return np.nansum(values, 0) / np.where(count, count, math.nan)


def variance_of(values: Floats) -> Floats:
    """Likewise, the unbiased variance. It is 0 for one value."""
    return np.nansum((values - mean_of(values)) ** 2, 0) / (np.isfinite(values).sum(0) - 1).clip(1)

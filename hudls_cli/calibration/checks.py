"""What is checked as the pixels stream past: errors for an image with no answer, warnings for a doubtful one.

Only the checks for NaN and saturation see every frame. The others stop once the first frames settle them.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.calibration.sample import Mask, constant_error, not_finite_error
from hudls_cli.calibration.trend import TrendSurvey
from hudls_cli.data.stack import RawStack

# How much of a film the checks of the image look at. These bound their time, and set no threshold.
_SURVEY_PIXELS = 2**22
_SURVEY_FRAMES = 4
_GLIMPSE_PIXELS = 2**18
# Fewer clipped pixels than this share move R by far less than its errors.
_SATURATED_SHARE = 1e-4


class CountChecks:
    """Checks on the camera's counts: not finite, constant or saturated.

    `dark` is whether the particles are dark, and None where a threshold makes saturation harmless.
    """

    def __init__(self, raw: RawStack, mask: Mask, dark: bool | None) -> None:
        self.raw, self.mask, self.dark = raw, mask, dark
        self.low, self.high = math.inf, -math.inf
        self.pixels = self.at_ceiling = self.at_floor = 0
        # A 0/255 mask sits at the ends of its range without being saturated.
        self.grey = False

    def add(self, rows: slice, band: NDArray[Any]) -> None:
        counts = band if self.mask is None else band[self.mask[rows]]
        if not counts.size:
            return
        self.pixels += counts.size
        high = float(counts.max())
        floor_matters = bool(self.dark) and counts.dtype.kind == "u"
        if counts.dtype.kind == "f" or floor_matters or not self.grey:
            low = float(counts.min())
            if not (math.isfinite(low) and math.isfinite(high)):
                raise not_finite_error(self.raw, self.mask)
            self.low = min(self.low, low)
            if floor_matters and low == 0:
                self.at_floor += counts.size - int(np.count_nonzero(counts))
        if high > self.high:
            self.high, self.at_ceiling = high, 0
        if not self.grey:
            self.grey = bool(np.any((counts > self.low) & (counts < self.high)))
        if high == self.high and self.dark is not None and self._is_ceiling(high):
            self.at_ceiling += int(np.count_nonzero(counts == counts.dtype.type(high)))

    def _is_ceiling(self, value: float) -> bool:
        if value == self.raw.saturation:
            return True
        if value % 1 or not 0 < value < 2**32:
            return False
        if self.raw.dtype.kind in "ui" and value == np.iinfo(self.raw.dtype).max:
            return True
        # Cameras of 8 to 16 bits write wider files: as they count, shifted up, or with the top bit set.
        return any(re.fullmatch("1{10,16}0*|1{8}0+", f"{int(value) - top:b}") for top in (0, 2**15))

    def finish(self) -> None:
        name = History(self.raw.sources).name
        if self.low == self.high:
            raise constant_error(name, self.low)
        for count, level in ((self.at_ceiling, self.high), (self.at_floor, 0)):
            if self.grey and count > max(2, _SATURATED_SHARE * self.pixels):
                report.warn(
                    "saturated",
                    f"{count} pixels ({100 * count / self.pixels:.2g}%) are saturated at {level:g}, "
                    "so counts are not proportional to volume there; use --threshold or --mask, or change "
                    "the exposure",
                    name,
                )


class ImageChecks:
    """Checks on the normalised image: no particles, plainly unnormalised, or a trend."""

    def __init__(self, raw: RawStack, mask: Mask, threshold: float | None) -> None:
        self.name, self.mask, self.threshold = History(raw.sources).name, mask, threshold
        self.raw = raw
        size = math.prod(raw.shape)
        self.survey = min(raw.count, _SURVEY_FRAMES, max(1, _SURVEY_PIXELS // size))
        self.stride = max(1, self.survey * size // _GLIMPSE_PIXELS)
        self.trends = TrendSurvey(raw.shape, mask, grey=threshold is None)
        self.pairs: list[NDArray[np.float32]] = []
        self.frames = 0
        self.settled = False

    def add(self, rows: slice, band: NDArray[np.float32]) -> None:
        if self.settled:
            return
        self.trends.add(rows, band)
        if self.frames < self.survey and self.threshold is None:
            self._glimpse(rows, band)
        if rows.stop == self.raw.shape[0]:
            self.frames += 1
            if self.frames >= self.survey and self._has_particles():
                self.settled = True
                # An image that is not normalised has no meaningful φ to compare a trend with.
                self._warn_of_trend(relative=not self._warn_if_unnormalised())

    def _glimpse(self, rows: slice, band: NDArray[np.float32]) -> None:
        """Keep some pairs of neighbouring pixels. An odd stride does not lock on to a column."""
        left = np.arange(0, band.size - 1, self.stride | 1)
        if self.mask is not None:
            inside = self.mask[rows].ravel()
            left = left[inside[left] & inside[left + 1]]
        self.pairs.append(band.ravel()[np.stack([left, left + 1])])

    @property
    def phi(self) -> float:
        return float(self.trends.total.sums.sum() / (self.frames * self.trends.pixels.sum()))

    def _has_particles(self) -> bool:
        return self.phi > 0 and (self.threshold is None or self.phi < 1)

    def _warn_if_unnormalised(self) -> bool:
        if not sum(pair.size for pair in self.pairs):
            return False
        left, right = np.concatenate(self.pairs, axis=1).astype(np.float64)
        phi = self.phi
        # Neighbours share a particle's intensity, but neither noise nor a central pixel's whole volume.
        shared = np.mean((left - phi) * (right - phi))
        too_bright = shared > 5 * phi and shared > 0.3 * left.var()
        low, high = left.min(), left.max()
        eight_bit_mask = self.raw.dtype == np.uint8 and high == 255
        binary = low == 0 < high and ((left == 0) | (left == high)).all()
        if binary and (phi > 10 or too_bright or eight_bit_mask):
            problem = f"its pixels are 0 or {high:g}"
            cure = f"--threshold 0 or --alpha {high:g}"
        elif phi > 10 or too_bright or high > low > 0.6 * phi:
            problem = f"its pixels run from about {low:.5g} to {high:.5g} with a mean of {phi:.5g}"
            cure = "--auto, --threshold, or --offset and --alpha"
        else:
            return False
        report.warn(
            "not_normalised",
            f"it is not normalised: {problem}, where the background should be 0 and a particle 1. "
            f"R will be far from 1 at L = 1; use {cure}",
            self.name,
        )
        return True

    def _warn_of_trend(self, relative: bool) -> None:
        trend = self.trends.find()
        if trend is None:
            return
        dim, percent = len(self.raw.shape), float(f"{100 * trend.swing:.2g}")
        where = "across the image" if trend.axis is None else f"along {'zyx'[3 - dim + trend.axis]}"
        if dim == 3 and trend.axis == 0:
            where = "with depth"
        report.warn(
            "uneven_light",
            f"a smooth trend {where} spans {percent:g}% of "
            f"{'φ' if relative else 'the mean'}, with {trend.excess:.0f} times the power of the image's own "
            "fluctuations. Uneven light or drift passes for long-range fluctuations and raises R at large L; "
            "unless the sample itself is uneven, use --flat, or --crop to an even part",
            self.name,
        )

    def finish(self) -> None:
        if self.settled:
            return
        if self.threshold is not None:
            raise HudlsError(
                f"{self.name}: {'no' if self.phi == 0 else 'every'} pixel is a particle at a threshold of "
                f"{self.threshold:g} (φ = {self.phi:g}); change --threshold, or check --dark-particles"
            )
        raise HudlsError(
            f"{self.name}: φ = {self.phi:.3g} after normalising, and it must be positive; --offset should be "
            "the background's level, and --dark-particles need a negative --alpha, --auto or --threshold"
        )

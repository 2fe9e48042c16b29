"""A first look at a sample: which way the particles go, their rough levels, and where the plateaus are.

Arrays are (frames, ...), and no filter crosses frames.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hudls_cli.base.errors import HudlsError
from hudls_cli.calibration.otsu import otsu

Image = NDArray[np.float32]
Region = NDArray[np.bool_]

# Quantiles and histograms need no more values than this.
_ENOUGH = 2**17
_FEWEST_PIXELS = 256


def _axes(image: NDArray[Any]) -> list[int]:
    return [axis for axis in range(1, image.ndim) if image.shape[axis] > 2]


def thinned(values: NDArray[Any]) -> NDArray[Any]:
    return values[:: len(values) // _ENOUGH | 1]


def smooth(image: NDArray[Any], width: float) -> Image:
    """A Gaussian blur of this standard deviation."""
    return ndimage.gaussian_filter(
        image.astype(np.float32, copy=False), width, axes=_axes(image), truncate=3.5
    )


def laplacian(image: Image) -> Image:
    return np.sum([ndimage.correlate1d(image, [1, -2, 1], axis) for axis in _axes(image)], axis=0)


def _gradient(image: Image) -> list[Image]:
    return [np.gradient(image, axis=axis) for axis in _axes(image)]


def roughness(image: Image) -> Image:
    """Second differences along every axis, scaled to pass white noise unchanged. Smooth shapes give 0."""
    for axis in _axes(image):
        image = ndimage.correlate1d(image, np.array([1, -2, 1]) / np.sqrt(6), axis)
    return image


def deep(own: Region, valid: Region, width: float) -> Region:
    """The pixels of `own` that a blur of this width leaves pure, or else the purest seventh of them."""
    foreign = smooth(~own, width)
    own = own & valid
    return own & (foreign <= max(0.003, np.quantile(thinned(foreign[own]), 0.15))) if own.any() else own


@dataclass(frozen=True)
class Scene:
    """A sample as `image` = (counts − `origin`)/`unit`, which keeps it well within single precision.

    `soft` is the image with less noise, and `slope` its squared gradient. `valid` pixels and their neighbours
    hold data.
    """

    image: Image
    valid: Region
    soft: Image
    slope: Image
    origin: float
    unit: float

    @classmethod
    def of(cls, sample: NDArray[Any], name: str) -> "Scene":
        """The scene of a sample that is NaN where it has no data."""
        known = ~np.isnan(sample)
        valid = ndimage.minimum_filter(known, 3, axes=_axes(sample), mode="constant")
        if not _axes(sample) or np.count_nonzero(valid) < _FEWEST_PIXELS:
            raise HudlsError(
                f"{name} has too few pixels to calibrate itself; give --offset and --alpha, or --threshold"
            )
        origin = float(np.median(thinned(sample[known])))
        unit = float(np.ptp(sample[known])) or 1.0
        image = np.where(known, (sample - origin) / unit, 0).astype(np.float32)
        if not known.all():
            image = np.where(known, image, smooth(image, 2) / np.maximum(smooth(known, 2), 1e-6))
        return cls._filtered(image, valid, origin, unit)

    @classmethod
    def _filtered(cls, image: Image, valid: Region, origin: float, unit: float) -> "Scene":
        soft = smooth(image, 1)
        return cls(image, valid, soft, np.sum(np.square(_gradient(soft)), axis=0), origin, unit)

    def showing(self, image: NDArray[Any]) -> "Scene":
        """Another image of the same pixels."""
        return self._filtered(image.astype(np.float32), self.valid, self.origin, self.unit)

    def upright(self, dark: bool) -> "Scene":
        """With the particles above the background."""
        return (
            Scene(-self.image, self.valid, -self.soft, self.slope, self.origin, -self.unit) if dark else self
        )

    @property
    def noise_kept(self) -> float:
        """The share of white noise's variance that remains in `soft`."""
        return float((4 * np.pi) ** (-len(_axes(self.image)) / 2))

    def structure(self, region: Region) -> float:
        """The variance of `soft` over a region, less that of the white noise which remains in it."""
        return float(self.soft[region].var() - self.noise_kept * roughness(self.image)[region].var())

    def flattest(self, region: Region, share: float) -> Image:
        """`soft` at this share of a region's pixels, those with the least slope."""
        slope, soft = thinned(self.slope[region & self.valid]), thinned(self.soft[region & self.valid])
        return soft[slope <= np.quantile(slope, share)] if len(soft) else soft

    def split(self) -> tuple[float, bool | None]:
        """A level between background and particles and, if too rare for Otsu, whether they are dark."""
        values = self.soft[self.valid]
        split = otsu(thinned(values))
        # Leaving out the slopes keeps the edges of dense particles from passing for noise.
        flat = self.flattest(self.valid, 0.3)
        middle = float(np.median(flat))
        reach = 6 * 1.4826 * float(np.median(np.abs(flat - middle)))
        above, below = np.count_nonzero(values > middle + reach), np.count_nonzero(values < middle - reach)
        in_the_noise = abs(split.threshold - middle) < reach or split.separation == 0
        if split.doubtful and in_the_noise and max(above, below) > 5 * min(above, below) + 10:
            return (middle - reach, True) if below > above else (middle + reach, False)
        return split.threshold, None

    def levels(self) -> tuple[float, float]:
        """The background's level and the particles' height above it, roughly, in an upright scene."""
        threshold, _ = self.split()
        low, high = (self.flattest(side, 0.3) for side in (self.soft <= threshold, self.soft > threshold))
        if not (len(low) and len(high)):
            return threshold, 0.0
        return float(np.median(low)), float(np.median(high) - np.median(low))

    def is_dark(self, name: str) -> bool:
        """Whether the particles are the dark phase: the one that the edges curve round, or else the rarer."""
        threshold, dark = self.split()
        if dark is not None:
            return dark
        bright = float(np.mean(self.soft[self.valid] > threshold))
        bend = self._bend() if len(_axes(self.image)) > 1 else 0.0
        # Dense particles merge, and leave holes that are themselves small and convex. A clear majority of
        # round things is a foam or a packing.
        rarer = np.sign(0.5 - bright)
        if abs(bend) > 0.25 and (np.sign(bend) == rarer or abs(bend) > 0.4 or abs(bright - 0.5) < 0.1):
            return bend < 0
        if abs(bright - 0.5) > 0.15 and bend * rarer > -0.05:
            return bright > 0.5
        raise HudlsError(
            f"{name}: cannot tell whether the particles are the bright part ({bright:.0%} of the image) "
            "or the dark part; give --bright-particles or --dark-particles"
        )

    def _bend(self) -> float:
        """From 1 if every steep edge curves round the bright side, to −1 if round the dark."""
        gradient = _gradient(smooth(self.image, 1.5))
        steepness = np.sqrt(np.sum(np.square(gradient), axis=0)) + 1e-12
        curvature = -sum(
            np.gradient(part / steepness, axis=axis)
            for part, axis in zip(gradient, _axes(self.image), strict=True)
        )
        weights = steepness[self.valid].astype(np.float64) ** 4
        return float(weights @ np.sign(np.asarray(curvature)[self.valid]) / weights.sum())

"""Evening out the light: counts become level + (counts − background)/gain, where the gain averages 1."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.calibration.light import Light, fit_light
from hudls_cli.calibration.sample import Mask, draw_sample, mean_frame, median_frame, placed_bands, spread
from hudls_cli.calibration.scene import Scene, roughness
from hudls_cli.calibration.surface import Places
from hudls_cli.data.stack import RawStack, band_height

# A pixel's median is its background if particles cover it in under half the frames. Those are read at once.
_MEDIAN_FRAMES = 31
_FEWEST_FOR_MEDIAN = 5
# Pixels, to fit a smooth background with its 49 terms.
_FEWEST_TO_FIT = 2048
# The share of the particles' variance that may remain in a median: without a warning, and at all.
_FAINT_GHOSTS, _STRONG_GHOSTS = 0.04, 0.25

Field = Callable[[slice], Any]


@dataclass(frozen=True)
class Correction:
    """`background` and `gain` give their values on a band's rows."""

    level: float
    background: Field
    gain: Field

    def __call__(self, rows: slice, band: NDArray[Any]) -> NDArray[Any]:
        band = band.astype(np.result_type(band.dtype, np.float32), copy=False)
        return (band - self.background(rows)) / self.gain(rows) + self.level


@dataclass(frozen=True)
class Flat:
    """A correction, the particles' polarity, and what goes in the history."""

    correct: Correction
    dark: bool
    record: dict[str, Any]

    def applied_to(self, raw: RawStack) -> RawStack:
        def read(index: int) -> Iterator[NDArray[Any]]:
            return (self.correct(rows, band) for rows, band in placed_bands(raw, index))

        return replace(raw, dtype=np.result_type(raw.dtype, np.float32), read=read)

    def noise_factor(self, shape: tuple[int, ...], mask: Mask) -> float:
        """The rms of 1/gain, by which the camera's noise grows."""
        total, height = 0.0, band_height(shape)
        for start in range(0, shape[0], height):
            rows = slice(start, min(shape[0], start + height))
            gain = np.broadcast_to(self.correct.gain(rows), (rows.stop - start, *shape[1:]))
            total += float(np.sum(gain**-2.0, where=True if mask is None else mask[rows]))
        return math.sqrt(total / (math.prod(shape) if mask is None else np.count_nonzero(mask)))


def build_flat(
    raw: RawStack,
    mask: Mask,
    source: RawStack | str,
    *,
    dark: bool | None,
    offset: float | None,
    black_level: float | None,
) -> Flat:
    """The correction from a picture of the light, the `median` of the frames, or a `smooth` fit."""
    name = History(raw.sources).name
    sample, places = draw_sample(raw, mask, frames=2)
    seen = _LitSample(name, raw.shape, sample, places, dark)
    if isinstance(source, RawStack):
        return _from_picture(source, mask, seen, offset, black_level)
    if source == "median" and raw.count >= _FEWEST_FOR_MEDIAN:
        if (flat := _from_median(raw, mask, seen, black_level)) is not None:
            return flat
    elif source == "median" and raw.count > 1:
        report.note(f"{raw.count} frames are too few for a median, so --flat fits a smooth background", name)
    step = _from_light(seen, black_level)
    background = seen.background
    report.note(
        f"levelled a smooth background of {background.min():.5g} to {background.max():.5g} counts to "
        f"{step.level:.5g}, and {_gain_text(seen, black_level)}. Fluctuations longer than about "
        f"{max(raw.shape) // 4} pixels are removed too if they show in the background, as a haze of "
        "unresolved particles does; do not read a fall of R there as order",
        name,
    )
    if not seen.light.clear:
        report.warn(
            "little_background",
            "too little clear background shows for --flat to tell the light from the particles, "
            "which spoils R at large L; look at a .png output, and give --flat FILE or --crop to an "
            "even part",
            name,
        )
    return Flat(step, seen.dark, {"flat_method": "smooth", "flat_level": step.level})


@dataclass(frozen=True)
class _LitSample:
    """A sample, where it was taken, and the light that it shows."""

    name: str
    shape: tuple[int, ...]
    sample: NDArray[Any]
    places: Places
    given_dark: bool | None

    @cached_property
    def light(self) -> Light:
        return fit_light(self.sample, self.shape, self.places, dark=self.given_dark, name=self.name)

    @property
    def dark(self) -> bool:
        return self.light.dark if self.given_dark is None else self.given_dark

    def within(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of values at the sample's places, those that count."""
        return values[~np.isnan(self.sample).any(axis=0)]

    @property
    def background(self) -> NDArray[np.float64]:
        return self.within(self.light.background.at(self.places))


def _gain_text(seen: _LitSample, black_level: float | None) -> str:
    if black_level is None and seen.light.contrast is not None:
        contrast = seen.within(seen.light.contrast.at(seen.places))
        return f"evened out {abs(np.ptp(contrast) / contrast.mean()):.0%} of variation in the particles' α"
    if _black(seen, black_level) is None:
        return "left the particles' contrast as it was (--black-level scales it with the background)"
    return "scaled the particles' contrast with it"


def _black(seen: _LitSample, black_level: float | None) -> float | None:
    """The count from which the background is proportional to the light, if that is known.

    Dark particles absorb the background's light. Behind bright ones it may be the camera's offset alone.
    """
    if black_level is None and seen.dark and seen.light.background.bounds[0] > 0:
        return 0.0
    return black_level


def _from_light(seen: _LitSample, black_level: float | None) -> Correction:
    background, contrast = seen.light.background, seen.light.contrast
    level, black = float(seen.background.mean()), _black(seen, black_level)
    if black_level is None and contrast is not None:
        alpha = float(seen.within(contrast.at(seen.places)).mean())
        return Correction(level, _single(background.band), _single(lambda rows: contrast.band(rows) / alpha))
    if black is None:
        return Correction(level, _single(background.band), lambda rows: 1.0)
    if seen.background.min() <= black:
        raise HudlsError(
            f"{seen.name}: the background falls to {seen.background.min():.5g}, which is not above "
            f"--black-level {black:g}; lower that, or leave it out"
        )
    least = (seen.background.min() - black) / 2
    gain = _single(lambda rows: np.maximum(background.band(rows) - black, least) / (level - black))
    return Correction(level, _single(background.band), gain)


def _single(field: Field) -> Field:
    """In single precision, remembering the latest band: a film of small frames has only that one."""
    latest: dict[tuple[int, int], NDArray[np.float32]] = {}

    def values(rows: slice) -> NDArray[np.float32]:
        nonlocal latest
        key, known = (rows.start, rows.stop), latest
        if key not in known:
            known = latest = {key: field(rows).astype(np.float32)}
        return known[key]

    return values


def _gain_from(picture: NDArray[Any], mask: Mask, black: float, label: str) -> NDArray[np.float32]:
    """(picture − black) over its mean, and 1 where masked."""
    counts = True if mask is None else mask
    gain = (picture - black).astype(np.float32, copy=False)
    if unlit := np.count_nonzero(~((gain > 0) & np.isfinite(gain)) & counts):
        raise HudlsError(
            f"{label}: {unlit} pixels are not above the black level of {black:.5g}, so --flat cannot "
            "divide by them; leave them out with --mask or --crop, or lower --black-level"
        )
    gain /= gain.mean(dtype=float, where=counts)
    if mask is not None:
        gain[~mask] = 1
    return gain


def _from_picture(
    source: RawStack, mask: Mask, seen: _LitSample, offset: float | None, black_level: float | None
) -> Flat:
    label = History(source.sources).name
    picture = mean_frame(source)
    if black_level is None:
        black, flat_black = _black_levels(seen.within(picture[np.ix_(*seen.places)]), seen, offset)
        report.note(f"--flat takes {black:.5g} counts to mean no light; --black-level sets that", seen.name)
    else:
        black, flat_black = black_level, _own_black(picture, source.dtype, seen, black_level)
        if black != flat_black:
            report.note(f"{label} is taken as proportional to the light, with no black level of its own")
    gain = _gain_from(picture, mask, flat_black, label)
    step = Correction(black, lambda rows: black, gain.__getitem__)
    _warn_if_grainy(seen, (seen.sample - black) / gain[np.ix_(*seen.places)], label)
    return Flat(step, seen.dark, {"flat_method": "picture", "black_level": black})


def _own_black(picture: NDArray[Any], dtype: np.dtype[Any], seen: _LitSample, black: float) -> float:
    """A flat from the camera has the image's black level. One that a program has scaled has none left."""
    flat = seen.within(picture[np.ix_(*seen.places)])
    if not np.isfinite(flat).all() or flat.min() <= 0 or black <= 0:
        return black
    if np.quantile(flat, 0.1) <= black:
        return 0.0 if dtype.kind == "f" or flat.max() <= black else black
    if dtype.kind != "f" or len(flat) < _FEWEST_TO_FIT or flat.min() <= black:
        return black
    lit = seen.background - black
    with_black, without = (np.std(lit / (flat - each)) * np.mean(flat - each) for each in (black, 0.0))
    return 0.0 if lit.min() > 0 and without < with_black / 2 else black


def _black_levels(flat: NDArray[Any], seen: _LitSample, offset: float | None) -> tuple[float, float]:
    """The counts with no light, in the image and in the flat, that leave the background level.

    A flat that is not well above the image's background is taken to be proportional to the light.
    """
    if seen.dark:
        return 0.0, 0.0
    if len(flat) < _FEWEST_TO_FIT:
        return offset or 0.0, offset if offset and flat.min() > offset else 0.0
    background = seen.background
    level = float(background.mean())
    if not np.isfinite(flat).all() or flat.std() == 0 or level <= 0:
        return 0.0, 0.0
    lit = float(flat.mean(dtype=float))
    slope = float(np.mean((flat - lit) * (background - level)) / flat.var(dtype=float))
    bright = lit > 2 * level and slope < 0.75
    black = min(max((level - slope * lit) / (1 - slope if bright else 1), 0), level)
    # Prefer a value that is known exactly to an estimate of it.
    for known in (offset, 0.0):
        if known is not None and abs(black - known) < 0.1 * level:
            black = float(known)
            break
    return black, black if bright and flat.min() > black else 0.0


def _warn_if_grainy(seen: _LitSample, corrected: NDArray[Any], label: str) -> None:
    """A picture's pixel-to-pixel pattern either cancels the camera's, or is noise that it adds."""
    before, after = (np.abs(roughness(image.astype(np.float32))) for image in (seen.sample, corrected))
    known = np.isfinite(before + after)
    if known.any() and 0 < 1.15 * (noise := np.median(before[known])) < np.median(after[known]):
        report.warn(
            "noisy_flat",
            f"dividing by it makes the image {np.median(after[known]) / noise:.2g} times as noisy, "
            "which raises R at small L unless --auto measures the noise; average more frames for --flat",
            label,
        )


def _from_median(raw: RawStack, mask: Mask, seen: _LitSample, black_level: float | None) -> Flat | None:
    """None if the particles themselves survive in the median."""
    frames = spread(raw.count, _MEDIAN_FRAMES)
    median = median_frame(raw, frames)
    ghosts = _ghosts(seen, median[np.ix_(*seen.places)])
    if ghosts > _FAINT_GHOSTS:
        cure = (
            "so a smooth background is fitted instead, as --flat smooth does"
            if ghosts > _STRONG_GHOSTS
            else "which spoils R unless it is dirt; --flat smooth avoids that"
        )
        report.warn(
            "ghosts_in_flat",
            f"the particles hardly move, or are too dense, for --flat median: the median of "
            f"{len(frames)} frames keeps {min(ghosts, 1):.0%} of their pattern and would erase it, {cure}",
            seen.name,
        )
        if ghosts > _STRONG_GHOSTS:
            return None
    level = float(median.mean(dtype=float, where=True if mask is None else mask))
    if mask is not None:
        median[~mask] = level
    black = _black(seen, black_level)
    gain = _from_light(seen, None).gain
    if black is not None:
        gain = _gain_from(median, mask, black, f"the median of {seen.name}").__getitem__
    step = Correction(level, median.__getitem__, gain)
    report.note(
        f"levelled the median of {len(frames)} frames to {level:.5g} counts. Whatever stays in "
        "place is removed with it, lasting differences of density included",
        seen.name,
    )
    return Flat(step, seen.dark, {"flat_method": "median", "flat_level": level})


def _ghosts(seen: _LitSample, median: NDArray[Any]) -> float:
    """The variance of what the median holds beside the smooth background, over that of a frame."""
    background = seen.light.background.at(seen.places)
    variances = []
    for image in (np.where(np.isnan(seen.sample[:1]), np.nan, median), seen.sample):
        scene = Scene.of(image - background, seen.name)
        variances.append(scene.structure(scene.valid) * scene.unit**2)
    return variances[0] / variances[1] if variances[1] > 0 else 0.0

"""Offset, α and noise from the image itself.

The image is taken to be offset + α·(a Gaussian blur of a map of whole numbers) + white noise, where the map
counts the particles over each pixel. The two levels are read deep inside the background and the particles,
where blur matters least, and the fitted map says how far short of the true levels even those pixels fall.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.calibration.scene import Image, Region, Scene, deep, laplacian, roughness, smooth

# Enough to fix α to well under 1%, in about a second.
AUTO_PIXELS = 2**20
# On simulated disks the fit settles within so many rounds, and never takes α below this share of its start.
_ROUNDS = 8
_RUNAWAY = 0.85

# Beyond these, simulated disks begin to give an R that is 5% out.
_MOST_UNRESOLVED = 0.57
_MOST_SPILL = 0.05
_MOST_SPREAD = 0.15
_LEAST_CONTRAST = 4
_LEAST_SOFT_CONTRAST = 15


@dataclass(frozen=True)
class Estimate:
    """The camera model in counts, and why α or the offset may be wrong."""

    offset: float
    alpha: float
    noise: float
    alpha_doubt: str | None
    offset_doubt: str | None


@dataclass(frozen=True)
class _Fit:
    offset: float
    alpha: float
    background: Region
    interior: Region
    settled: bool = True


def estimate(sample: NDArray[Any], *, dark: bool | None, name: str) -> Estimate:
    """Fit the camera model to a (frames, ...) sample. With `dark` None, the polarity is found too."""
    scene = Scene.of(sample, name)
    scene = scene.upright(scene.is_dark(name) if dark is None else dark)
    rough = roughness(scene.image) ** 2
    ceiling = float(rough[scene.valid].mean(dtype=float))
    offset, alpha = scene.levels()
    # Splitting pure noise in two gives levels half its rms apart, or about its rms along a line.
    fit = _refine(scene, offset, alpha) if alpha > 1.2 * math.sqrt(ceiling) else None
    if fit is None:
        raise HudlsError(
            f"{name}: --auto finds no particles that stand out from the noise; check --channel and "
            "--dark-particles, or give --offset, --alpha and --noise"
        )
    phi = (float(scene.image[scene.valid].mean(dtype=float)) - fit.offset) / fit.alpha
    # Shot noise grows linearly with the signal, so its mean is its value at the mean signal.
    outside, inside = float(rough[fit.background].mean(dtype=float)), _clipped_mean(rough[fit.interior])
    noise = math.sqrt(min(ceiling, max(0, outside + phi * (inside - outside))))
    return Estimate(
        offset=scene.origin + scene.unit * fit.offset,
        alpha=scene.unit * fit.alpha,
        noise=abs(scene.unit) * noise,
        alpha_doubt=_doubt_alpha(scene, fit, noise),
        offset_doubt=_doubt_offset(scene, fit, phi),
    )


def _clipped_mean(squares: NDArray[Any]) -> float:
    """Without what lies beyond 4σ: inside particles, the slivers of others that overlap them."""
    while len(kept := squares[squares <= 16 * squares.mean(dtype=float)]) < len(squares):
        squares = kept
    return float(squares.mean(dtype=float))


def _refine(scene: Scene, offset: float, alpha: float) -> _Fit | None:
    """Improve the map, the blur and the levels in turn. None if one of the two levels vanishes."""
    blur = 0.8
    count = _snap((scene.soft - offset) / alpha)
    model = smooth(count, blur)
    fits: list[_Fit] = []
    for _ in range(_ROUNDS):
        image = (scene.image - offset) / alpha
        count = _snap(smooth(count, 0.6) + 2 * smooth(image - model, 1))
        model = smooth(count, blur)
        # Blurring obeys the heat equation, so a residual like the Laplacian is an error in blur².
        probe = laplacian(smooth(model, 1)) * scene.valid
        if (response := float(np.vdot(probe, laplacian(model)))) > 0:
            step = 2 * float(np.vdot(probe, image - model)) / response
            blur = math.sqrt(min(max(blur**2 + step, 0.04), 4 * blur**2, 64))
            model = smooth(count, blur)
        whole = np.rint(count)
        background, interior = (deep(whole == level, scene.valid, math.hypot(blur, 1)) for level in (0, 1))
        if not (background.any() and interior.any()):
            return None
        low, high, model_low, model_high = (
            float(values[region].mean(dtype=float))
            for values in (scene.image, model)
            for region in (background, interior)
        )
        if high <= low or model_high <= model_low:
            return None
        alpha = (high - low) / (model_high - model_low)
        offset = low - alpha * model_low
        fits.append(_Fit(offset, alpha, background, interior))
        if alpha < _RUNAWAY * fits[0].alpha:
            # With no plateau to hold it, the map is splitting each particle into ever thinner layers.
            return replace(fits[0], settled=False)
        if len(fits) > 2 and abs(alpha - fits[-2].alpha) + 10 * abs(offset - fits[-2].offset) < 1e-3 * alpha:
            break
    return fits[-1]


def _snap(level: Image) -> Image:
    """Round to whole numbers, but leave edge pixels their fractions."""
    level = np.maximum(level, 0)
    whole = np.floor(level)
    return whole + np.clip(2.5 * (level - whole - 0.5) + 0.5, 0, 1)


def plateau_doubt(scene: Scene, offset: float, alpha: float, interior: Region) -> str | None:
    """Why the particles' `interior` pixels may not show one common level."""
    level = (scene.soft - offset) / alpha
    flat = (scene.flattest(level > 0.3, 0.15) - offset) / alpha
    # On true plateaus, flat spots lie at whole numbers, and further blur changes nothing.
    between = float(np.mean(np.abs(flat - np.rint(flat)) > 0.25)) if len(flat) else 1.0
    droop = float((scene.image - scene.soft)[interior].mean(dtype=float)) / alpha
    if between + 4 * droop > _MOST_UNRESOLVED:
        return "the particles are too small or blurred to show a flat top"
    scatter = scene.structure(interior) / alpha**2
    if scatter > _MOST_SPREAD**2:
        return f"the particles' brightness varies by {math.sqrt(scatter):.0%} or more"
    return None


def _doubt_alpha(scene: Scene, fit: _Fit, noise: float) -> str | None:
    if not fit.settled:
        return "the particles show no common level"
    if fit.alpha < noise * max(_LEAST_CONTRAST, _LEAST_SOFT_CONTRAST * math.sqrt(scene.noise_kept)):
        return f"the particles stand only {fit.alpha / noise:.1f} times the noise from the background"
    # R goes as 1/α² at worst, and each pixel measures α to within the noise.
    if 2 * noise / fit.alpha / math.sqrt(np.count_nonzero(fit.interior)) > 0.025:
        return "too few pixels lie well inside particles"
    return plateau_doubt(scene, fit.offset, fit.alpha, fit.interior)


def _doubt_offset(scene: Scene, fit: _Fit, phi: float) -> str | None:
    """An error in the offset changes φ, and so R, by that error over αφ."""
    signal = fit.alpha * phi
    if signal <= 0 or (scene.soft - scene.image)[fit.background].mean(dtype=float) > _MOST_SPILL * signal:
        return "too little clear background shows between the particles"
    values = scene.image[fit.background]
    # Light that is not in the map's particles may belong to faint ones, or to an uneven background.
    excess = scene.structure(fit.background)
    if values.std() / math.sqrt(len(values)) > 0.015 * signal or excess > (0.5 * signal) ** 2:
        return f"the background's unevenness or noise rivals the particles' φ = {phi:.2g} (see --flat)"
    return None

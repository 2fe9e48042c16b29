"""Choosing the numbers of the conversion: those given, those of dark frames, and estimates for the rest."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.calibration.defects import labels_warning, looks_like_labels
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.calibration.otsu import otsu
from hudls_cli.calibration.sample import Mask, draw_sample
from hudls_cli.data.stack import RawStack


@dataclass(frozen=True)
class Linear:
    """I = (I_m − offset)/α, with white noise of `noise` counts."""

    alpha: float
    offset: float
    noise: float

    def __call__(self, band: NDArray[Any]) -> NDArray[np.float32]:
        # Wider types may hold an offset that float32 would round away.
        image = np.subtract(band, self.offset, dtype=np.result_type(band.dtype, np.float32))
        if self.alpha != 1:
            image /= self.alpha
        return image.astype(np.float32, copy=False)


@dataclass(frozen=True)
class Binary:
    """1 strictly above the threshold, or strictly below it for dark particles."""

    threshold: float
    dark_particles: bool

    def __call__(self, band: NDArray[Any]) -> NDArray[np.float32]:
        level: Any = np.float64(self.threshold)
        if band.dtype.kind in "ui" and abs(level) < 2**62:
            # A whole number spares converting every pixel to float64.
            level = math.ceil(level) if self.dark_particles else math.floor(level)
        elif band.dtype == np.float32 and abs(level) < 1e38:
            # So that a pixel stored as 0.1 is not above a threshold of 0.1.
            level = np.float32(level)
        return (band < level if self.dark_particles else band > level).astype(np.float32)


def choose_threshold(raw: RawStack, mask: Mask, options: CalibrationOptions) -> Binary:
    """The threshold given, or Otsu's."""
    if options.threshold is not None and options.threshold != "otsu":
        return Binary(float(options.threshold), options.dark_particles)
    name = History(raw.sources).name
    sample, _ = draw_sample(raw, mask)
    if not options.dark_particles and looks_like_labels(sample[0].reshape(-1, sample.shape[-1])):
        report.warn("label_image", labels_warning("so all that is not 0 is kept"), name)
        return Binary(0.0, False)
    split = otsu(sample[~np.isnan(sample)])
    report.note(f"Otsu's threshold is {split.threshold:.6g}", name)
    if split.doubtful:
        report.warn(
            "doubtful_threshold",
            f"Otsu's threshold is doubtful, as the counts do not fall into two groups (it explains "
            f"{split.separation:.0%} of their variance, and 64% of pure noise's); look at a .png output, "
            "and give --threshold VALUE, or use --flat or --auto",
            name,
        )
    return Binary(split.threshold, options.dark_particles)


def measure_blank(frames: RawStack, mask: Mask, *, evenly_lit: bool) -> tuple[float, float]:
    """The mean and the white noise of particle-free frames."""
    name = History(frames.sources).name
    sample, _ = draw_sample(frames, mask, may_be_constant=True)
    sample = sample.astype(np.float64)
    # Neighbours differ by the noise, but hardly by the light or by a drift between frames.
    steps = np.diff(sample, axis=int(np.argmax(sample.shape[1:])) + 1)
    if np.isnan(steps).all():
        raise HudlsError(f"{name} has no two neighbouring pixels to measure the noise from; give --noise")
    offset, noise = float(np.nanmean(sample)), math.sqrt(np.nanmean(steps**2) / 2)
    report.note(f"the particle-free frames have offset {offset:.6g} and noise {noise:.4g}", name)
    if evenly_lit and (scatter := float(np.nanstd(sample))) > 1.5 * noise:
        report.warn(
            "uneven_dark_frames",
            f"its counts vary by {scatter:.3g}, of which only {noise:.3g} is white noise; "
            "--dark-frames must be free of particles, and uneven light needs --flat",
            name,
        )
    return offset, noise


def estimate_linear(
    raw: RawStack,
    mask: Mask,
    *,
    alpha: float | None,
    offset: float | None,
    noise: float | None,
    dark: bool | None,
) -> Linear:
    """Estimate whichever of the three is None."""
    if alpha is not None and offset is not None and noise is not None:
        report.note("--auto has nothing to estimate, as offset, α and noise are all known")
        return Linear(alpha, offset, noise)
    from hudls_cli.calibration.auto import AUTO_PIXELS, estimate

    name = History(raw.sources).name
    found = estimate(draw_sample(raw, mask, pixels=AUTO_PIXELS)[0], dark=dark, name=name)
    background = found.offset if offset is None else offset
    # The particles' own level is what was measured.
    contrast = found.offset + found.alpha - background
    if alpha is None and contrast * found.alpha <= 0:
        raise HudlsError(
            f"{name}: an offset of {background:g} lies beyond the particles, at {background + contrast:.5g}; "
            f"the background is near {found.offset:.5g}, so correct --offset or leave it to --auto"
        )
    values = Linear(contrast if alpha is None else alpha, background, found.noise if noise is None else noise)
    given = [
        flag for flag, value in (("offset", offset), ("α", alpha), ("noise", noise)) if value is not None
    ]
    report.note(
        f"--auto found {'dark' if values.alpha < 0 else 'bright'} particles: "
        f"--offset {values.offset:.7g} --alpha {values.alpha:.5g} --noise {values.noise:.4g}"
        + (f" ({' and '.join(given)} as given)" if given else ""),
        name,
    )
    for known, doubt, what, cure in (
        (alpha, found.alpha_doubt, "α", "--alpha"),
        (offset, found.offset_doubt, "the offset", "--offset or --dark-frames"),
    ):
        if known is None and doubt:
            report.warn(
                "doubtful_calibration",
                f"--auto cannot be sure of {what}, as {doubt}. R may be out by a constant factor of "
                f"more than 5%; give {cure}, or use --threshold",
                name,
            )
    return values

"""The camera model I_m = αI + I_a + I_g, inverted band by band."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli import report
from hudls_cli.calibration.checks import CountChecks, ImageChecks, constant_error, not_finite_error
from hudls_cli.calibration.masks import build_mask
from hudls_cli.calibration.options import FLAT_METHODS, CalibrationOptions
from hudls_cli.calibration.otsu import otsu
from hudls_cli.calibration.sample import draw_sample, placed_bands
from hudls_cli.errors import HudlsError, UsageError
from hudls_cli.history import History
from hudls_cli.stack import RawStack, Stack, size_text, split_bands

Picture = RawStack | ArrayLike
Mask = NDArray[np.bool_] | None


@dataclass(frozen=True)
class Linear:
    """I = (I_m − offset)/α, with white noise of `noise` counts."""

    alpha: float
    offset: float
    noise: float

    def __call__(self, band: NDArray[Any]) -> NDArray[np.float32]:
        # Wider types may hold an offset that float32 would round away.
        image = band.astype(np.result_type(band.dtype, np.float32))
        if self.offset:
            image -= self.offset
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
        if band.dtype.kind in "ui":
            # A whole number spares converting every pixel to float64.
            level = math.ceil(level) if self.dark_particles else math.floor(level)
        return (band < level if self.dark_particles else band > level).astype(np.float32)


def normalize(
    raw: RawStack,
    *,
    alpha: float | None = None,
    offset: float | None = None,
    noise: float | None = None,
    threshold: float | str | None = None,
    auto: bool = False,
    dark_particles: bool = False,
    bright_particles: bool = False,
    dark_frames: Picture | None = None,
    flat: Picture | None = None,
    black_level: float | None = None,
    mask: Picture | None = None,
    mask_nan: bool = False,
) -> Stack:
    """Turn camera counts I_m = αI + I_a + I_g into the image I, in which a particle sums to its volume.

    One calibration serves the whole stack. Frames are converted only as they are read, so faults in the
    pixels are raised, and warned of, while the result is consumed.

    Parameters
    ----------
    raw : RawStack
        The frames, in counts.
    alpha, offset, noise : float, optional
        α (1, negative for dark particles), I_a (0) and the standard deviation of I_g (0), in counts.
    threshold : float or "otsu", optional
        Make pixels 1 above this count, and 0 elsewhere.
    auto : bool
        Estimate whichever of `alpha`, `offset` and `noise` is not given.
    dark_particles, bright_particles : bool
        The particles' polarity. Dark ones are 1 below a threshold.
    dark_frames : array or RawStack, optional
        Particle-free frames, which give `offset` and `noise`.
    flat : array, RawStack, "median" or "smooth", optional
        A picture of the light, or how to find it from the image.
    black_level : float, optional
        For `flat`, the camera's counts with no light.
    mask : array or RawStack, optional
        Pixels count where this is not 0.
    mask_nan : bool
        Also mask the pixels that are not finite in some frame.

    Returns
    -------
    Stack
        I = (I_m − I_a)/α as float32, with `noise` = σ_g/|α|. Its history holds the values used.
    """
    if isinstance(flat, str) and flat not in FLAT_METHODS:
        raise UsageError(f"flat must be a picture, 'median' or 'smooth', not {flat!r}")
    dark_stack = _as_stack(dark_frames, raw, "dark_frames")
    flat_source = flat if isinstance(flat, str) else _as_stack(flat, raw, "flat")
    mask_stack = _as_stack(mask, raw, "mask")
    options = CalibrationOptions(
        alpha=alpha,
        offset=offset,
        noise=noise,
        threshold=threshold,
        auto=bool(auto),
        dark_particles=bool(dark_particles),
        bright_particles=bool(bright_particles),
        dark_frames=_label(dark_stack),
        flat=_label(flat_source),
        black_level=black_level,
        mask=_label(mask_stack),
        mask_nan=bool(mask_nan),
    )
    kept = build_mask(raw, mask_stack, mask_nan)
    even = None
    if threshold is None:
        convert: Linear | Binary = Linear(float(alpha or 1), float(offset or 0), float(noise or 0))
    else:
        convert = _binary(raw, kept, options)
    record = {name: _plain(value) for name, value in asdict(options).items()} | asdict(convert)
    record["otsu"] = threshold == "otsu"
    return Stack(
        shape=raw.shape,
        count=raw.count,
        bands=_Stream(raw, kept, even, convert),
        pixel_size=raw.pixel_size,
        noise=convert.noise / abs(convert.alpha) if isinstance(convert, Linear) else 0.0,
        mask=kept,
        history=History(raw.sources).then("normalize", **record),
    )


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, bool | str) else float(value)


def _label(source: RawStack | str | None) -> str | None:
    return History(source.sources).name if isinstance(source, RawStack) else source


def _as_stack(picture: Picture | None, raw: RawStack, option: str) -> RawStack | None:
    """Frames of the image's size, from an array of one or several. A plane serves a whole volume."""
    if picture is None:
        return None
    if not isinstance(picture, RawStack):
        array = np.asarray(picture)
        if array.dtype.kind not in "buif" or not array.size or not array.ndim:
            raise HudlsError(f"{option} must be an array of real numbers with the image's shape, {raw.shape}")
        frames = array if array.ndim > len(raw.shape) else array[None]
        picture = RawStack(
            frames.shape[1:],
            len(frames),
            frames.dtype,
            lambda index: split_bands(frames[index]),
            raw.pixel_size,
            (f"the {option} array",),
        )
    if picture.shape == raw.shape:
        return picture
    if len(raw.shape) == 3 and picture.shape == raw.shape[1:]:
        plane = picture.frame
        return RawStack(
            raw.shape,
            picture.count,
            picture.dtype,
            lambda index: split_bands(np.broadcast_to(plane(index), raw.shape)),
            raw.pixel_size,
            picture.sources,
        )
    raise HudlsError(
        f"{_label(picture)} is {size_text(picture.shape)} and the image is {size_text(raw.shape)}; "
        f"--{option.replace('_', '-')} needs a picture of the same size"
    )


def _sample(raw: RawStack, mask: Mask) -> NDArray[Any]:
    """A sample that shows some contrast."""
    sample = draw_sample(raw, mask)
    if np.isnan(sample).all():
        raise not_finite_error(raw, mask)
    if (low := np.nanmin(sample)) == np.nanmax(sample):
        raise constant_error(History(raw.sources).name, low)
    return sample


def _binary(raw: RawStack, mask: Mask, options: CalibrationOptions) -> Binary:
    if options.threshold is not None and options.threshold != "otsu":
        return Binary(float(options.threshold), options.dark_particles)
    name = History(raw.sources).name
    sample = _sample(raw, mask)
    split = otsu(sample[~np.isnan(sample)])
    report.note(f"{name}: Otsu's threshold is {split.threshold:.6g}")
    if split.doubtful:
        report.warn(
            f"{name}: Otsu's threshold is doubtful, as the counts do not fall into two groups (it explains "
            f"{split.separation:.0%} of their variance, and 64% of pure noise's); look at a .png output, "
            "and give --threshold VALUE, or use --flat or --auto"
        )
    return Binary(split.threshold, options.dark_particles)


class _Stream:
    """The `bands` of the result. The checks run until one pass has reached the end."""

    def __init__(
        self,
        raw: RawStack,
        mask: Mask,
        even: Callable[[slice, NDArray[Any]], NDArray[Any]] | None,
        convert: Linear | Binary,
    ) -> None:
        self.raw, self.mask, self.even, self.convert = raw, mask, even, convert
        self.checked = False

    def __call__(self) -> Iterator[NDArray[np.float32]]:
        raw, convert, checking = self.raw, self.convert, not self.checked
        if checking:
            counts = CountChecks(raw, self.mask, convert.alpha < 0 if isinstance(convert, Linear) else None)
            images = ImageChecks(raw, self.mask, convert.threshold if isinstance(convert, Binary) else None)
        for index in range(raw.count):
            for rows, band in placed_bands(raw, index):
                if checking:
                    counts.add(rows, band)
                image = self._normalised(rows, band)
                if checking:
                    images.add(rows, image)
                    # Before the last band, so that these errors come ahead of a later step's vaguer ones.
                    if index == raw.count - 1 and rows.stop == raw.shape[0]:
                        counts.finish()
                        images.finish()
                        self.checked = True
                yield image

    def _normalised(self, rows: slice, band: NDArray[Any]) -> NDArray[np.float32]:
        if self.mask is not None and band.dtype.kind == "f":
            band = np.where(self.mask[rows], band, 0)
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                image = self.convert(band if self.even is None else self.even(rows, band))
        except FloatingPointError:
            raise HudlsError(
                f"{History(self.raw.sources).name}: the normalised values overflow single precision; "
                "check --alpha and --offset, and --mask any pixels that stand for missing data"
            ) from None
        if self.mask is not None:
            np.copyto(image, 0, where=~self.mask[rows])
        return image

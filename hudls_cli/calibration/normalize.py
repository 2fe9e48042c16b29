"""From camera counts to a normalised stack."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.calibration.defects import without_defects
from hudls_cli.calibration.field import standardised
from hudls_cli.calibration.masks import build_mask
from hudls_cli.calibration.options import FLAT_METHODS, CalibrationOptions
from hudls_cli.calibration.stream import Stream
from hudls_cli.calibration.values import Binary, Linear, choose_threshold, estimate_linear, measure_blank
from hudls_cli.calibration.wrapping import check_wrapping
from hudls_cli.data.stack import RawStack, Stack, size_text, split_bands

Picture = RawStack | ArrayLike


@keeps_warnings
def normalize(
    image: Picture,
    *,
    volume: bool = False,
    pixel_size: float | Sequence[float] | None = None,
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
    field: bool = False,
    region: str | None = None,
) -> Stack:
    """Turn camera counts I_m = αI + I_a + I_g into the image I, in which a particle sums to its volume.

    One calibration serves the whole stack. Frames are converted only as they are read, so faults in the
    pixels are raised, and warned of, while the result is consumed.

    Parameters
    ----------
    image : array or RawStack
        In counts: one line or picture, or several pictures as frames, or what `open_images` gives.
    volume : bool
        The array's last three axes are one 3D image.
    pixel_size : float or sequence, optional
        Of an array, in µm: one number, or one for each axis of a frame in numpy's order.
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
    field : bool
        The picture has no particles. It is only brought to a mean and a standard deviation of 1.
    region : {"auto", "all"}, optional
        With "all", padding, data bars and missing tiles stay in, and get no warning.

    Returns
    -------
    Stack
        I = (I_m − I_a)/α as float32, with `noise` = σ_g/|α|. Its history holds the values used.

    Examples
    --------
    >>> hudls.normalize([100, 400, 400, 100], offset=100, alpha=300).image
    array([[0., 1., 1., 0.]], dtype=float32)
    """
    raw = as_raw(image, volume, pixel_size)
    if isinstance(flat, str) and flat not in FLAT_METHODS:
        raise UsageError(f"flat must be a picture, 'median' or 'smooth', not {flat!r}")
    dark_stack = as_stack(dark_frames, raw, "dark_frames")
    flat_source = flat if isinstance(flat, str) else as_stack(flat, raw, "flat")
    mask_stack = as_stack(mask, raw, "mask")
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
        field=bool(field),
        region=region,
    )
    kept = build_mask(raw, mask_stack, mask_nan)
    check_wrapping(raw)
    # Where hudls finds the numbers, it must not find them from the wrong pixels. Given ones are only checked.
    if options.estimates:
        raw, kept = without_defects(raw, kept, "all" if region == "all" else None)
    elif raw.calibration:
        report.warn(
            "stored_counts",
            f"{raw.calibration}; give the options in stored counts",
            History(raw.sources).name,
        )
    record = {name: _plain(value) for name, value in asdict(options).items()}
    if field:
        return standardised(raw, kept, record)
    alpha, offset, noise = record["alpha"], record["offset"], record["noise"]
    if dark_stack is not None:
        blank_offset, blank_noise = measure_blank(dark_stack, kept, evenly_lit=flat is None)
        offset = blank_offset if offset is None else offset
        noise = blank_noise if noise is None else noise

    levelled, even, dark = raw, None, options.dark
    if flat_source is not None:
        from hudls_cli.calibration.flat import build_flat

        light = build_flat(
            raw, kept, flat_source, dark=dark, offset=offset, black_level=record["black_level"]
        )
        levelled, even, dark = light.applied_to(raw), light.correct, light.dark
        record |= light.record
        if noise:
            noise *= light.noise_factor(raw.shape, kept)

    convert: Linear | Binary
    if threshold is not None:
        convert = choose_threshold(levelled, kept, options)
    elif auto:
        convert = estimate_linear(levelled, kept, alpha=alpha, offset=offset, noise=noise, dark=dark)
    else:
        convert = Linear(alpha or 1.0, offset or 0.0, noise or 0.0)
    record |= asdict(convert) | {"otsu": threshold == "otsu"}
    return Stack(
        shape=raw.shape,
        count=raw.count,
        bands=Stream(raw, kept, even, convert, options),
        pixel_size=raw.pixel_size,
        noise=convert.noise / abs(convert.alpha) if isinstance(convert, Linear) else 0.0,
        mask=kept,
        history=History(raw.sources).then("normalize", **record),
    )


def as_raw(image: Picture, volume: bool, pixel_size: float | Sequence[float] | None) -> RawStack:
    """An array as frames, or the frames of files as they are."""
    if not isinstance(image, RawStack):
        return RawStack.of(image, volume=volume, pixel_size=pixel_size)
    if volume or pixel_size is not None:
        raise UsageError("volume and pixel_size describe an array; for files, give them in ReadOptions")
    return image


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, bool | str) else float(value)


def _label(source: RawStack | str | None) -> str | None:
    return History(source.sources).name if isinstance(source, RawStack) else source


def _check_same_way_up(picture: RawStack, raw: RawStack, option: str) -> None:
    """Viewers turn an MRC file over, and Python's libraries do not. Either may have made the other file."""
    if picture.bottom_up != raw.bottom_up and raw.sources and len(picture.shape) > 1:
        frame = picture.frame(0)
        if not np.array_equal(frame, np.flip(frame, -2)):
            report.warn(
                "upside_down",
                f"--{option.replace('_', '-')} may be upside down, as Fiji and IMOD show an MRC file's rows "
                "from the bottom up, and hudls and mrcfile from the top down; flip one that was drawn in a "
                "viewer, and save both files in one format",
                History(picture.sources).name,
            )


def as_stack(picture: Picture | None, raw: RawStack, option: str) -> RawStack | None:
    """Frames of the image's size, from an array of one or several. A plane serves a whole volume."""
    if picture is None:
        return None
    if isinstance(picture, RawStack):
        _check_same_way_up(picture, raw, option)
    else:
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

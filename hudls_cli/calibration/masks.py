"""Which pixels count."""

import math

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.base.limits import require_memory
from hudls_cli.calibration.sample import placed_bands
from hudls_cli.data.stack import RawStack, size_text


def build_mask(raw: RawStack, picture: RawStack | None, mask_nan: bool) -> NDArray[np.bool_] | None:
    """True where `picture` is not 0 and, with `mask_nan`, every frame is finite. None if all is kept."""
    mask_nan = mask_nan and raw.dtype.kind == "f"
    if picture is None and not mask_nan:
        return None
    name = History(raw.sources).name
    require_memory(math.prod(raw.shape), f"a mask of {size_text(raw.shape)}", "use --crop")
    mask = np.ones(raw.shape, bool)
    if picture is not None:
        label = History(picture.sources).name
        if picture.count != 1:
            raise HudlsError(f"{label} has {picture.count} frames; --mask takes one picture for all frames")
        for rows, band in placed_bands(picture, 0):
            mask[rows] = (band != 0) & ~np.isnan(band)
        if (
            mask.all()
            and len(classes := {x for band in picture.read(0) for x in (band.min(), band.max())}) > 1
        ):
            raise HudlsError(
                f"{label} holds {min(classes):g} to {max(classes):g} and no 0, so --mask would keep every "
                "pixel; set those to leave out to 0"
            )
        if not mask.any():
            raise HudlsError(
                f"{label} is 0 everywhere, so --mask keeps nothing; pixels to keep must not be 0"
            )
    if mask_nan:
        before = np.count_nonzero(mask)
        for index in report.progress(range(raw.count), raw.count, "frame"):
            for rows, band in placed_bands(raw, index):
                mask[rows] &= np.isfinite(band)
        if not mask.any():
            raise HudlsError(
                f"{name}: every pixel is NaN or infinite in some frame; choose others with --frames"
            )
        if lost := before - np.count_nonzero(mask):
            report.note(f"masked {lost} pixels that are NaN or infinite", name)
    return None if mask.all() else mask

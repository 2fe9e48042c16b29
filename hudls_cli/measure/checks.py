"""What every measurement asks of a stack."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import warn
from hudls_cli.data.stack import Stack, size_text
from hudls_cli.geometry.windows import Floats

# A factor from the median φ that no fluctuation of a measurable frame reaches.
_ODD_FRAME = 3


def as_stack(image: Stack | ArrayLike) -> Stack:
    """A plain array is taken as a normalised image, or as frames of one."""
    if isinstance(image, Stack):
        return image
    if len(shape := np.shape(image)) == 2 and shape[1] <= 3 < shape[0] / 4:
        raise HudlsError(f"an array of shape {shape} looks like points, and not an image; give it to `run`")
    from hudls_cli.calibration.normalize import normalize

    return normalize(image)


def is_periodic(stack: Stack, boundary: str | None) -> bool:
    """Whether this `--boundary` wraps round."""
    if boundary not in (None, "open", "periodic"):
        raise UsageError(f"--boundary is open or periodic, not {boundary!r}")
    return stack.periodic if boundary is None else boundary == "periodic"


def check_frame(stack: Stack, index: int, phi: float, power: float) -> None:
    """Refuse a frame whose variance could not be divided by its φ."""
    where = stack.history.name + (f", frame {index}" if stack.count > 1 else "")
    if not math.isfinite(phi + power):
        raise HudlsError(f"{where}: pixels are NaN, infinite or huge; normalise with --mask-nan or --alpha")
    if phi <= 0:
        cure = "check --offset and --dark-particles" + ", or leave it out with --frames" * (stack.count > 1)
        raise HudlsError(f"{where}: the volume fraction φ is {phi:.3g} and must be positive; {cure}")


def check_film(stack: Stack, phi: Floats) -> None:
    """Every frame has the same weight in the pooled result, so a blank one lowers it by its share."""
    typical = float(np.median(phi))
    odd = np.flatnonzero((phi < typical / _ODD_FRAME) | (phi > typical * _ODD_FRAME))
    if odd.size:
        others = f", and {odd.size - 1} more are as far off" * (odd.size > 1)
        warn(
            "odd_frame",
            f"frame {odd[0]} has φ = {phi[odd[0]]:.3g} where the median is "
            f"{typical:.3g}{others}; a blank or spoiled frame biases the pooled result, so see --by-frame, "
            "and choose with --frames",
            stack.history.name,
        )


def check_stack(stack: Stack) -> None:
    """Refuse a stack with nothing to measure."""
    name = stack.history.name
    if min(stack.shape) < 2:
        raise HudlsError(f"{name}: {size_text(stack.shape)} pixels is too thin to hold windows; crop less")
    if stack.mask is not None and not stack.mask.any():
        raise HudlsError(f"{name}: the mask leaves nothing to measure; check --mask and --bin")

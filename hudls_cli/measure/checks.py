"""What every measurement asks of a stack."""

import math

from hudls_cli.errors import HudlsError, UsageError
from hudls_cli.stack import Stack, size_text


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


def check_stack(stack: Stack) -> None:
    """Refuse a stack with nothing to measure."""
    name = stack.history.name
    if min(stack.shape) < 2:
        raise HudlsError(f"{name}: {size_text(stack.shape)} pixels is too thin to hold windows; crop less")
    if stack.mask is not None and not stack.mask.any():
        raise HudlsError(f"{name}: the mask leaves nothing to measure; check --mask and --bin")

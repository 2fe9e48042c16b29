"""Trimming and coarse-graining a stack, as its bands stream past."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import note
from hudls_cli.data.stack import Stack, size_text


def trimmed(stack: Stack, periodic: bool) -> Stack:
    """A stack of found particles, less the margin that its mask leaves out. A box then needs no mask."""
    if stack.particles is None or stack.mask is None or periodic or not stack.mask.any():
        return stack
    axes = set(range(stack.dim))
    kept = [np.flatnonzero(stack.mask.any(tuple(axes - {axis}))) for axis in sorted(axes)]
    box = tuple(slice(int(line[0]), int(line[-1]) + 1) for line in kept)
    mask = stack.mask[box]

    def bands() -> Iterator[NDArray[np.float32]]:
        row = 0
        for band in stack.bands():
            rows = slice(max(0, box[0].start - row), max(0, box[0].stop - row))
            row = (row + len(band)) % stack.shape[0]
            if len(part := band[rows, *box[1:]]):
                yield part

    origin = [part.start for part in box]
    return stack.regridded(origin, 1, shape=mask.shape, bands=bands, mask=None if mask.all() else mask)


def coarse_grain(stack: Stack, factor: int, periodic: bool) -> Stack:
    """The stack on cells of `factor` pixels a side. A cell is kept only if the mask keeps all of it."""
    if factor < 1:
        raise UsageError(f"--bin must be at least 1, not {factor}")
    if factor == 1:
        return stack
    shape = tuple(side // factor for side in stack.shape)
    kept = tuple(side * factor for side in shape)
    about = f"{stack.history.name}: --bin {factor}"
    if min(shape) < 2:
        raise HudlsError(f"{about} leaves less than two cells across {size_text(stack.shape)}; bin less")
    if kept != stack.shape:
        if periodic:
            raise HudlsError(
                f"{about} does not divide {size_text(stack.shape)}, so the cells would not wrap round; "
                "choose a divisor, or --boundary open"
            )
        note(f"{about} uses the first {size_text(kept)} of {size_text(stack.shape)} pixels")
    mask = None
    if stack.mask is not None:
        blocks = stack.mask[tuple(map(slice, kept))].reshape([n for side in shape for n in (side, factor)])
        mask = np.asarray(blocks.all(tuple(range(1, 2 * stack.dim, 2))))

    def bands() -> Iterator[NDArray[np.float32]]:
        row, spare = 0, None
        for band in stack.bands():
            usable = band[(slice(max(0, kept[0] - row)), *map(slice, kept[1:]))]
            row = (row + len(band)) % stack.shape[0]
            if spare is not None and len(spare):
                usable = np.concatenate([spare, usable])
            whole = len(usable) // factor * factor
            spare = usable[whole:]
            if whole:
                yield _block_means(usable[:whole], factor)

    return stack.regridded(
        0,
        factor,
        shape=shape,
        bands=bands,
        mask=mask,
        noise=stack.noise / math.sqrt(factor**stack.dim),
        pixel_size=tuple(size * factor for size in stack.pixel_size),
    )


def _block_means(band: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    sums = band.reshape(-1, factor, *band.shape[1:]).sum(1, dtype=float)
    for axis in range(1, band.ndim):
        sums = np.add.reduceat(sums, np.arange(0, band.shape[axis], factor), axis)
    return (sums / factor**band.ndim).astype(np.float32)

"""How little the variance scatters where particles cannot overlap.

Errors from the spectrum take the modes to be independent. In a crowd they are not: at lengths near a
particle's, the variance is all but fixed by the number of particles. So there the scatter is measured in real
space, by the method of batch means on blocks of a part of the frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats, Window

# By dimension: the most cells along a side of the part that is kept, and the blocks along a side of that.
_SAMPLE_SIDE, _BLOCKS = {1: 2**18, 2: 2048, 3: 160}, {1: 64, 2: 8, 3: 4}
_MOST_CELLS = 2**19
# A block is this many times as wide as a particle where there is room, and never less than so many windows.
_BLOCK_WIDTHS, _BLOCK_WINDOWS = 6, 1.5
# The estimate scatters by a tenth, so it is used only if it is this far below the spectrum's.
_CLEARLY_LESS = 0.7
# Or if ⟨I⟩²/⟨I²⟩, which is φ for plain particles, is this high. Near jamming it can be the larger of the two.
_DENSE = 0.65
# Blocks miss the covariance across their borders, by about this factor on seeded packings.
_BORDERS = 1.16


@dataclass(frozen=True)
class FrameSample:
    """A frame, as far as this estimate needs it.

    `shape` is the whole frame's, and `sample` a part of it. `spread` is the variance of the frame's φ over
    φ², and is None where a periodic box fixes the number of particles. With `own_baseline`, R is the variance
    over the pattern's own Σw², which then fluctuates with it.
    """

    sample: NDArray[np.float32]
    shape: tuple[int, ...]
    spread: float | None
    own_baseline: bool


def sample_box(shape: tuple[int, ...], mask: NDArray[np.bool_] | None) -> tuple[slice, ...]:
    """The part of a frame to keep: in its middle, and wholly inside any mask. It may be empty."""
    sides = np.minimum(shape, _SAMPLE_SIDE[len(shape)])
    while True:
        box = tuple(
            slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides.tolist(), strict=True)
        )
        if mask is None or mask[box].all():
            return box
        sides = sides * 9 // 10


def _box_means(table: Floats, sides: Sequence[int]) -> Floats:
    """From a summed-area table."""
    for axis, side in enumerate(sides):
        lines = table.swapaxes(0, axis)
        table = (lines[side:] - lines[:-side]).swapaxes(0, axis)
    return table / math.prod(sides)


def _summed(image: Floats) -> Floats:
    return reduce(np.cumsum, range(image.ndim), np.pad(image.astype(float), (1, 0)))  # type: ignore[arg-type]


def _block_means(values: Floats, count: int) -> Floats:
    sides = [n // count for n in values.shape]
    blocks = values[tuple(slice(count * side) for side in sides)]
    return blocks.reshape([n for side in sides for n in (count, side)]).mean(
        tuple(range(1, 2 * values.ndim, 2))
    )


def _relative_error(frame: FrameSample, tables: list[Floats], sides: Sequence[int], step: int) -> float:
    """Of variance/φ in windows of these sides, which are in units of `step` cells."""
    means, *squares = (_box_means(table, sides) for table in tables)
    phi, count = means.mean(), _BLOCKS[means.ndim]
    deviation = np.square(means - phi)
    if not (phi > 0 and deviation.any()):
        return math.inf
    # A window's influence on ln R. Its part that follows the density is known better than blocks can tell.
    divisor = squares[0] if frame.own_baseline else means
    influence = _block_means(deviation / deviation.mean() - divisor / divisor.mean(), count).ravel()
    fixed = [means, *squares] if frame.spread is None else [means]
    terms = np.column_stack(
        [np.ones(len(influence)), *(_block_means(x, count).ravel() / x.mean() for x in fixed)]
    )
    slopes = np.linalg.lstsq(terms, influence)[0]
    scatter = np.sum(np.square(influence - terms @ slopes)) / (len(terms) - len(slopes))
    cells = np.divide(frame.shape, step)
    total = _BORDERS**2 * scatter * math.prod(n // count for n in means.shape) / cells.prod()
    if frame.spread is not None:
        # Fewer windows cover the cells near an open edge, which count fully in φ all the same.
        total += slopes[1] ** 2 * frame.spread
        for axis, (side, n) in enumerate(zip(sides, cells, strict=True)):
            # A strip along an edge is long, and in a crowd it varies less than its windows would singly.
            strips = divisor.mean(tuple(set(range(means.ndim)) - {axis})) / divisor.mean()
            power = strips.var() * side * divisor.size / len(strips)
            total += (side - 1 / side) / 1.5 / n * power / cells.prod()
    return math.sqrt(total)


def crowding_factors(
    frame: FrameSample, window: Window, lengths: Sequence[int], variance: Floats, errors: Floats
) -> Floats:
    """What to multiply the spectrum's relative `errors` by, at each length: 1 unless there is a frame."""
    L, dim, factors = np.array(lengths, float) / window.bin, window.dim, np.ones(len(lengths))
    ends = (
        float(frame.sample[:: max(1, len(frame.sample) // 64)].var(dtype=float)) if frame.sample.size else 0
    )
    if not ends > 0 or not window.is_step:
        return factors
    # The particles' width, from how far the variance persists, or else their spacing.
    volume = max(float(np.max(variance * L**dim, where=0.1 * min(frame.shape) > L, initial=0)), ends)
    filled = np.count_nonzero(frame.sample != 0) / frame.sample.size
    width = max(min(volume / ends, 64**dim), 1 / filled) ** (1 / dim)
    sides = [
        min(n, math.ceil(_BLOCKS[dim] * _BLOCK_WIDTHS * width / a))
        for n, a in zip(frame.sample.shape, window.aspect, strict=True)
    ]
    step = math.ceil((math.prod(sides) / _MOST_CELLS) ** (1 / dim))
    sample = frame.sample[tuple(map(slice, sides))]
    images = [sample, np.square(sample)] if frame.own_baseline else [sample]
    if step > 1:
        images = [_box_means(_summed(x), [step] * dim)[(slice(None, None, step),) * dim] for x in images]
    tables = [_summed(image) for image in images]
    longest = min(n * a for n, a in zip(sides, window.aspect, strict=True)) / _BLOCKS[dim] / _BLOCK_WINDOWS
    # Two centres in one cell look like one heavier particle, which hides the scatter of single cells.
    least = 2 if frame.own_baseline and step == 1 else 1
    tried = np.unique(np.rint(width / step * 2.0 ** np.arange(-1.5, 2.6, 0.5)).clip(least)) * step
    if frame.own_baseline and len(tried):
        # Between points, the scatter jumps where a window first holds two.
        own = L[(tried[0] <= L) & (tried[-1] >= L)]
        tried = np.unique(np.append(np.rint(own / step) * step, tried[0]))
    tried = tried[tried <= longest]
    if longest < width / 2 or len(tried) < 2:
        return factors

    def factor(length: float) -> float:
        boxes = [max(1, round(length / step / a)) for a in window.aspect]
        return _relative_error(frame, tables, boxes, step) / np.exp(
            np.interp(np.log(length), np.log(L), np.log(errors + 1e-30))
        )

    dense = sample.mean(dtype=float) ** 2 > _DENSE * np.square(sample).mean(dtype=float)
    if (first := factor(tried[0])) > _CLEARLY_LESS and not dense:
        return factors
    found = np.array([first, *map(factor, tried[1:])])
    found = found.clip(1e-3, 2 if dense else 1)
    return np.exp(np.interp(np.log(L), np.log([*tried, 4 * tried[-1]]), np.log([*found, 1])))

"""Warnings about a pattern's frames and weights, whatever it came from."""

import math
from collections.abc import Iterable

import numpy as np

from hudls_cli.base import report
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.region import Region
from hudls_cli.data.row_checks import check_one_picture, check_rows

# The chance of a false alarm that each test allows itself, in all frames together.
_LEVEL = 1e-3
# So many objects are few, among at least so many.
_FEW, _FEWEST = 5, 20
# The first frames are pooled up to so many points.
_POOLED = 200_000


def check_frames(frames: Iterable[Pattern], count: int, region: Region | None, name: str) -> None:
    """All the checks, in one pass over a table's `count` frames. These are in the pixels of the `region`."""
    filled = 1.0 if region is None or region.mask is None else float(region.mask.mean())
    said, most, heavy, pooled, held = set[object](), 0, False, list[Pattern](), 0
    numbers, sizes, spans = [], [], []
    for index, frame in enumerate(frames):
        if not len(frame):
            continue
        numbers.append(int(frame.frame[0]))
        sizes.append(len(frame))
        # Frames 0, 1, 2, 4 and so on stand for all, with any that has grown, or in which a new column varies.
        varied = {key for key, values in frame.groups.items() if (values != values[0]).any()}
        if not index & (index - 1) or len(frame) > 1.05 * most or not varied <= said:
            said |= varied
            check_rows(frame, filled, name, said)
            most = max(most, len(frame))
        heavy = heavy or check_weights(frame, count, region, name)
        if count > 1:
            some = np.sort(frame.centres[:: 1 + len(frame) // 2**13].T)
            spans.append(some[:, -1 - (rim := some.shape[1] // 100)] - some[:, rim])
        if count > 1 and held < _POOLED:
            pooled.append(Pattern.at(frame.centres))
            held += len(frame)
    # Only a column gives each frame a number of its own.
    numbered = len(set(numbers)) == len(numbers)
    if len(sizes) > 1:
        _check_whole(np.array(sizes), np.array(spans), numbers if numbered else list(range(len(sizes))), name)
    if numbered and len(sizes) > 2 and np.median(steps := np.diff(numbers)) == 1 < steps.max():
        report.note(f"frame {numbers[steps.argmax()] + 1} has no rows, and is left out", name)
    if numbered and len(pooled) > 1:
        check_one_picture(Pattern.joined(pooled), filled, name)


def _limit(freedom: float, trials: float) -> float:
    """What the largest of so many values of Student's t stays below."""
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, _LEVEL / trials))


def check_weights(frame: Pattern, count: int, region: Region | None, name: str) -> bool:
    """Warn if a few objects carry most of Σw², which sets the variance, in one of `count` frames.

    They must be heavier than a lognormal spread like that of the heavier half of the rest would make them.
    """
    if frame.weight == "equal" or len(frame) < _FEWEST:
        return False
    weights = frame.weights
    if 2 * _FEW * weights.max() ** 2 < (total := weights @ weights):
        return False
    order = np.argsort(weights)
    logs = np.log(weights[order[len(order) // 2 : -_FEW]])
    spread = math.sqrt(np.mean((logs - logs[0]) ** 2))
    # The median's own error takes up half the degrees of freedom.
    limit = logs[0] + spread * _limit(len(logs) / 2, len(frame) * count)
    few = order[-_FEW:][np.log(weights[order[-_FEW:]]) > limit + 1e-9]
    share, ratio = weights[few] @ weights[few] / total, weights.max() / math.exp(logs[0])
    if share <= 0.5:
        return False
    place = frame.centres[order[-1]]
    place = place if region is None else place / region.scales + region.low
    where = ", ".join(f"{x:.6g}" for x in place[::-1])
    where += f" in frame {frame.frame[0]}" * bool(count > 1 and frame.frame[0])
    report.warn(
        "heavy_object",
        f"{'one object outweighs' if len(few) == 1 else f'{len(few)} objects outweigh'} the rest, with "
        f"{share:.0%} of the variance; the heaviest, at {where}, is {ratio:,.0f} times the median, and may "
        "be a background, an annotation or merged particles, so remove it or give --weight equal",
        name,
    )
    return True


def _check_whole(sizes: Floats, spans: Floats, numbers: list[int], name: str) -> None:
    """A frame with far fewer points than those beside it, or that covers less of the field."""
    beside = np.minimum(np.r_[sizes[1], sizes[:-1]], np.r_[sizes[1:], sizes[-2]])
    lack = 1 - sizes / beside
    usual = np.median(spans, axis=0) if len(sizes) > 2 else spans.max(0)
    gaps = 1 - np.divide(spans, usual, out=np.ones(spans.shape), where=usual > 0)
    # Two rows of a lattice, or the chance of 20 points missing an end, and the scatter between frames.
    slack = np.maximum(2 * beside ** (-1 / spans.shape[1]), 20 / beside)[:, None] + 8 * np.median(
        np.abs(gaps), 0
    ) * (len(sizes) > 2)
    narrow = ((gaps > slack) & ((lack[:, None] > gaps / 2) | (gaps > 0.5))).any(1)
    at = int(np.where(narrow, gaps.max(1), -1).argmax() if narrow.any() else lack.argmax())
    steps = np.diff(np.delete(sizes, at))
    missing = beside[at] - sizes[at]
    if not narrow[at] and not (
        len(steps) > 1
        and lack[at] > 0.02
        and missing
        > max(
            5 * math.sqrt(beside[at]) * steps.any(),
            _limit(len(steps), len(sizes)) * math.sqrt(np.mean(steps**2)),
        )
    ):
        return
    axis = "xyz"[int(gaps[at, ::-1].argmax())]
    cause = f"has {sizes[at]:,} points where its neighbour has {beside[at]:,}"
    cause = f"spans only {1 - gaps[at].max():.0%} of the others' field along {axis}" if narrow[at] else cause
    cure = {0: " 1:", len(sizes) - 1: f" 0:{at}"}.get(at, "")
    report.warn(
        "short_frame",
        f"frame {numbers[at]} {cause}, and a frame that is cut short looks clustered; leave it out with "
        f"--frames{cure}",
        name,
    )

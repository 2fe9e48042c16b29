"""A study's answer, in words."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from hudls_cli.base.history import History
from hudls_cli.base.report import Message
from hudls_cli.geometry.windows import Floats
from hudls_cli.studies.permutation import LEVEL, Test

# So many names or pairs are spelled out, and the rest are counted.
NAMED = 6


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}" if math.isfinite(value) else "–"


def listed(names: Iterable[str]) -> str:
    *most, last = names
    if len(most) >= NAMED:
        most, last = most[: NAMED - 1], f"{len(most) - NAMED + 2} more"
    return f"{', '.join(most)} and {last}" if most else last


def interval(value: float, low: float, high: float) -> str:
    return (
        f"{rounded(value, 2)} ({rounded(low, 2)} to {rounded(high, 2)})"
        if math.isfinite(low)
        else rounded(value, 2)
    )


def runs_of(chosen: Sequence[bool] | np.ndarray) -> list[tuple[int, int]]:
    """The first and last place of each stretch of true values."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def where(test: Test, lengths: Floats, unit: str) -> str:
    """The lengths that differ or, if none does, those that were tested."""
    runs = runs_of(test.by_length < LEVEL) or runs_of(np.isfinite(test.by_length))
    if len(runs) > 3:
        return f"at some L from {rounded(lengths[runs[0][0]])} to {rounded(lengths[runs[-1][1]])} {unit}"
    spans = (" to ".join(dict.fromkeys(map(rounded, lengths[list(run)]))) for run in runs)
    return f"at L of {listed(spans)} {unit}"


def middle(test: Test) -> int:
    """Where to quote the size of a difference. The length at which it is clearest would overstate it."""
    places = np.flatnonzero(test.by_length < LEVEL if test.p < LEVEL else np.isfinite(test.by_length))
    return int(places[len(places) // 2 if test.p < LEVEL else -1])


def outcome(test: Test, groups: Sequence[str], lengths: Floats, unit: str) -> str:
    who, p = listed(groups), f"p = {rounded(test.p, 2)}"
    if test.least >= LEVEL:
        return (
            f"There are too few samples to tell whether {who} differ: {p}, and with so few no p-value can be "
            f"below {rounded(test.least, 2)}. It takes four in each group."
        )
    p += ", the least that permuting these samples can give" * (test.p < 1.5 * test.least)
    if test.p < LEVEL:
        to_the_end = ", the longest that was tested" * bool(
            test.by_length[np.isfinite(test.by_length)][-1] < LEVEL
        )
        return f"The groups {who} differ in R(L) ({p}), {where(test, lengths, unit)}{to_the_end}."
    return f"The groups {who} do not differ significantly in R(L) ({p}), {where(test, lengths, unit)}."


def cautions_in(history: History) -> list[str]:
    """The cause of each kind of warning that undermines the answer, and the samples that have it."""
    kinds: dict[str, list[Message]] = {}
    for line in history.warnings:
        if line.undermines:
            kinds.setdefault(line.code, []).append(line)
    said = []
    for first, *others in kinds.values():
        more = f", and likewise for {len({line.about for line in others})} more" * bool(others)
        about = f", for {first.about.removeprefix(f'{history.name}, ')}" * bool(first.about)
        said.append(f"Caution{about}: {first.cause}{more}.")
    return said

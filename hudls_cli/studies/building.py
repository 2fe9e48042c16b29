"""From labelled spectra to a study."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, compress
from typing import Any

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.base.units import Length
from hudls_cli.geometry.windows import Floats
from hudls_cli.studies import sentences
from hudls_cli.studies.checks import check_alike, check_confounders
from hudls_cli.studies.curves import Curves, Sample, in_shared_unit, mean_of, shared_lengths, shared_unit
from hudls_cli.studies.permutation import LEVEL, Test, holm, permutation_test
from hudls_cli.studies.pooling import factor_between, mean_curve, outliers, pooled
from hudls_cli.studies.sentences import NAMED, interval, listed, rounded
from hudls_cli.studies.species import correlation_error, cross_correlation
from hudls_cli.studies.study import ESTIMATES, Study


@dataclass(frozen=True)
class Design:
    """What the samples are to each other. Times have values, and species the spectra of their mixtures."""

    kind: str = "replicates"
    times: Mapping[str, float] = field(default_factory=dict)
    whole: Spectrum | None = None
    pairs: Mapping[tuple[str, str], Spectrum] = field(default_factory=dict)


@dataclass(frozen=True)
class _Aligned:
    """The samples on their shared lengths. `curves_at` has the one length `at`, which may be NaN."""

    samples: Sequence[Sample]
    groups: list[str]
    labels: Any
    unit: str
    sizes: Floats
    lengths: Floats
    curves: Curves
    at: float
    curves_at: Curves

    @classmethod
    def of(
        cls,
        samples: Sequence[Sample],
        order: Sequence[str],
        asked: Sequence[Length] | None,
        at: Length | None,
    ) -> "_Aligned":
        check_alike(samples)
        unit, sizes = shared_unit(samples)
        if asked is None:
            lengths = shared_lengths(samples, sizes)
        else:
            lengths = np.unique([in_shared_unit(L, samples, sizes, "--lengths") for L in asked])
        place = math.nan if at is None else in_shared_unit(at, samples, sizes, "--at")
        curves, curves_at = (Curves.of(samples, sizes, L) for L in (lengths, np.array([place])))
        if at is not None and np.isnan(curves_at.ratio).any():
            short = listed(s.name for s, R in zip(samples, curves_at.ratio[:, 0], strict=True) if np.isnan(R))
            cause = (
                f"R at {rounded(place)} {unit} was not measured in {short}; give --at a length that all reach"
            )
            report.warn("at_out_of_reach", cause, undermines=False)
        groups = {
            name: index for index, name in enumerate(filter({s.group for s in samples}.__contains__, order))
        }
        labels = np.array([groups[each.group] for each in samples])
        return cls(samples, list(groups), labels, unit, sizes, lengths, curves, place, curves_at)

    def test(self, groups: Sequence[int]) -> Test:
        rows = np.isin(self.labels, groups)
        return permutation_test(self.curves[rows], self.labels[rows])

    def size(self, first: int, second: int, test: Test) -> str:
        """How large a difference is: at the length that was asked for, or amid those that differ."""
        for curves, lengths, place in (
            (self.curves_at, [self.at], 0),
            (self.curves, self.lengths, sentences.middle(test)),
        ):
            found = np.array(factor_between(curves[self.labels == first], curves[self.labels == second]))
            factor, low, high = map(rounded, found[:, place])
            if np.isfinite(found[:, place]).all():
                return (
                    f"At L = {rounded(lengths[place])} {self.unit}, R of {self.groups[second]} is {factor} "
                    f"times that of {self.groups[first]} (95% interval, at that length: {low} to {high})."
                )
        return ""


def _compared(aligned: _Aligned) -> tuple[dict[str, Any], list[str]]:
    """The keys of the test, and its sentences."""
    groups, lengths, unit = aligned.groups, aligned.lengths, aligned.unit
    counts, matrix = np.bincount(aligned.labels), np.full((len(groups),) * 2, math.nan)
    keys = {"p_value": math.nan, "length_p_value": lengths * math.nan, "pair_p_value": matrix}
    replicated = np.flatnonzero(counts > 1).tolist()
    alone = [name for name, count in zip(groups, counts, strict=True) if count == 1]
    lack = f"{listed(alone or [''])} {'has' if len(alone) == 1 else 'have'} no replicates"
    if len(groups) == 1:
        return keys, ["There is one group, and so no p-value."]
    if len(replicated) < 2:
        return keys, [f"There is no p-value: {lack}, so the scatter between samples is unknown."]
    if math.isnan((test := aligned.test(replicated)).p):
        return keys, ["There is no p-value: too few samples of each group reach the same lengths."]
    said = [sentences.outcome(test, [groups[index] for index in replicated], lengths, unit)]
    pairs = list(combinations(replicated, 2))
    tests = [test] if len(pairs) == 1 else [aligned.test(pair) for pair in pairs]
    corrected = holm(np.array([each.p for each in tests]))
    matrix[replicated, replicated] = 1
    for (a, b), p in zip(pairs, corrected, strict=True):
        matrix[a, b] = matrix[b, a] = p
    if len(pairs) == 1:
        said.append(aligned.size(*pairs[0], test))
    elif test.p < LEVEL:
        clear = np.flatnonzero(corrected < LEVEL)
        for index in clear[:NAMED]:
            (a, b), p = pairs[index], rounded(corrected[index], 2)
            place = sentences.where(tests[index], lengths, unit)
            said += [f"The pair {groups[a]} and {groups[b]} differs (p = {p}), {place}."]
            said += [aligned.size(a, b, tests[index])]
        said += [f"So do {len(clear) - NAMED} more pairs."] * (len(clear) > NAMED)
        if not len(clear):
            limited = len(pairs) * np.nanmin([each.least for each in tests]) >= LEVEL
            why = ", which takes more samples in each group" * bool(limited)
            said.append(f"No one pair can be singled out from the {len(pairs)}{why}.")
            at = [
                mean_of(aligned.curves.ratio[aligned.labels == g])[sentences.middle(test)] for g in replicated
            ]
            said.append(aligned.size(replicated[np.argmin(at)], replicated[np.argmax(at)], test))
    said += [f"The test leaves out what has one sample: {listed(alone or [''])}."] * bool(alone)
    return keys | {"p_value": test.p, "length_p_value": test.by_length}, said


def _species(aligned: _Aligned, design: Design) -> tuple[dict[str, Any], list[str]]:
    assert design.whole is not None
    names, lengths, size = aligned.groups, aligned.lengths, aligned.sizes[:1]
    whole = Curves.of([Sample("", "", design.whole)], size, lengths)
    pairs = {
        (names.index(a), names.index(b)): both for (a, b), both in design.pairs.items() if {a, b} <= {*names}
    }
    own, found = (
        np.log(design.whole.L * size),
        cross_correlation([s.spectrum for s in aligned.samples], pairs),
    )
    reached = 0 * whole.ratio[0]
    cross = np.apply_along_axis(lambda values: np.interp(np.log(lengths), own, values) + reached, 2, found)
    error = correlation_error(cross, np.sqrt(aligned.curves.logs[1]))
    # By default, an octave short of where the errors end.
    at = aligned.at if aligned.at > 0 else max(lengths[0], lengths[whole.within[0]].max(initial=0) / 2)
    place = int(np.abs(np.log(lengths / at)).argmin())
    said = ["The species share one field, so they are no replicates and there is no p-value."]
    if pairs:
        values = listed(
            f"{cross[a, b, place]:.2f} ± {error[a, b, place]:.2f} for {names[a]} with {names[b]}"
            for a, b in pairs
        )
        said.append(
            f"In windows of L = {rounded(lengths[place])} {aligned.unit}, their totals correlate by "
            f"{values}; independent species have 0, and those that make up for each other less."
        )
    said.append(f"All together: {design.whole.statement}")
    keys = {"cross_correlation": cross, "cross_correlation_error": error}
    return keys | {"whole_ratio": whole.ratio[0], "whole_ratio_error": whole.error[0]}, said


def _times(aligned: _Aligned, design: Design) -> tuple[dict[str, Any], list[str]]:
    first, last = aligned.samples[0], aligned.samples[-1]
    ends = [
        f"{interval(s.r_infinity, s.r_infinity_low, s.r_infinity_high)} at {name}"
        for s, name in ((first.spectrum, first.name), (last.spectrum, last.name))
    ]
    said = [f"R(∞) goes from {ends[0]} to {ends[1]}."] * ("–" not in "".join(ends))
    said.append("The times of one sample are no replicates, so there is no p-value.")
    return {"sample_time": np.array([design.times[each.name] for each in aligned.samples])}, said


def study_of(
    samples: Sequence[Sample],
    order: Sequence[str],
    design: Design,
    history: History,
    lengths: Sequence[Length] | None = None,
    at: Length | None = None,
    left_out: Sequence[str] = (),
) -> Study:
    """Pool the groups, in this `order`, and compare them. `left_out` names samples that could not be had."""
    spectra = [each.spectrum for each in samples]
    with report.collecting() as raised:
        aligned = _Aligned.of(samples, order, lengths, at)
        members = aligned.labels == np.arange(len(aligned.groups))[:, None]
        factors = np.array([each.measurement.unit.size for each in spectra]) / aligned.sizes
        densities = [s.number_density for s in spectra] * factors ** spectra[0].measurement.window.dim
        outlying = np.zeros(len(samples), bool)
        for name, rows in zip(aligned.groups, members, strict=True):
            outlying[rows] = outliers(aligned.curves[rows], aligned.lengths)
            for index in np.flatnonzero(outlying & rows).tolist():
                cause = f"its R(L) lies far from the rest of {name}, in which it still counts; look at it"
                report.warn("outlying_sample", cause, samples[index].name, undermines=False)
        if design.kind == "replicates":
            check_confounders(samples, aligned.groups, members, densities, aligned.unit)
        parts = [aligned.curves[rows] for rows in members]
        pools = [
            pooled(
                name, list(compress(spectra, rows)), aligned.sizes[rows], aligned.unit, aligned.lengths, part
            )
            for name, rows, part in zip(aligned.groups, members, parts, strict=True)
        ]
    keys, said = _compared(aligned)
    if design.kind != "replicates":
        more, said = (_species if design.kind == "species" else _times)(aligned, design)
        keys |= more
    history = history.warned([*raised, *(line for each in spectra for line in each.warnings)])
    names = np.array([each.name for each in samples])
    said += [f"Outlying: {listed(names[outlying])}."] if outlying.any() else []
    said += [f"Left out: {listed(left_out)}."] if left_out else []
    said += sentences.cautions_in(history)

    for prefix, each in (("sample", spectra), ("group", pools)):
        keys |= {
            f"{prefix}_{name}": np.array([getattr(x, name) for x in each])
            for name in (*ESTIMATES, "statement")
        }
    means = np.array([mean_curve(part) for part in parts])
    means_at = np.array([mean_curve(aligned.curves_at[rows]) for rows in members])
    against = np.array([factor_between(parts[0], part) for part in parts])
    against[0, 1:] = against[0, 0]
    return Study(
        history=history,
        kind=design.kind,
        statement=" ".join(filter(None, said)),
        unit=aligned.unit,
        L_units=aligned.lengths,
        at=aligned.at,
        sample=names,
        sample_group=np.array([each.group for each in samples]),
        sample_measured_count=np.array([each.measured_count for each in spectra]),
        sample_number_density=densities,
        sample_ratio=aligned.curves.ratio,
        sample_ratio_error=aligned.curves.error,
        sample_ratio_at=aligned.curves_at.ratio[:, 0],
        sample_warning_codes=np.array([" ".join(each.warning_codes) for each in spectra]),
        sample_outlying=outlying,
        group=np.array(aligned.groups),
        group_ratio=means[:, 0],
        group_ratio_error=means[:, 1],
        group_factor=against[:, 0],
        group_factor_low=against[:, 1],
        group_factor_high=against[:, 2],
        group_ratio_at=means_at[:, 0, 0],
        group_ratio_at_error=means_at[:, 1, 0],
        left_out=np.array(left_out) if left_out else None,
        spectra=spectra,
        **keys,
    )

"""The result of `compare`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.history import History
from hudls_cli.base.presented import Presented
from hudls_cli.base.stored import Key
from hudls_cli.geometry.windows import Floats
from hudls_cli.studies.sentences import interval

Texts = NDArray[np.str_]
_Text = Annotated[str, Key(kinds="U")]
_SampleTexts = Annotated[Texts, Key("s", "U")]
_GroupTexts = Annotated[Texts, Key("g", "U")]
_Samples = Annotated[Floats, Key("s")]
_Groups = Annotated[Floats, Key("g")]
_SampleCurves = Annotated[Floats, Key("sn")]
_GroupCurves = Annotated[Floats, Key("gn")]
# Up to so many groups get a line each.
_LISTED = 12
# What samples and groups both have.
ESTIMATES = ("r_infinity", "r_infinity_low", "r_infinity_high", "exponent", "exponent_error", "verdict")


@dataclass(frozen=True, repr=False)
class Study(Presented):
    """s samples in g groups, on n shared lengths. A value that cannot be had is NaN.

    Attributes
    ----------
    kind, statement
        Whether the samples are `replicates`, `species` or `times`; and the answer, in words.
    L_units, at
        The lengths, and that of `sample_ratio_at`, in the `unit`.
    group_ratio, group_ratio_error : (g, n)
        The mean R, and its error with the scatter between samples.
    group_factor, group_factor_low, group_factor_high : (g, n)
        That over the first group's, and its 95% interval.
    p_value, length_p_value, pair_p_value : (), (n), (g, g)
        Whether the groups' R(L) differ anywhere, at each length, and in each pair. The last two are corrected
        for their number.
    cross_correlation, whole_ratio : (s, s, n), (n)
        For species: the correlation of two kinds' totals in windows, and R of all kinds together.
    spectra
        Each sample's `Spectrum`. They are not saved with the study.
    """

    history: History
    kind: _Text
    statement: _Text
    unit: _Text
    L_units: Annotated[Floats, Key("n", rule="positive")]
    at: Annotated[float, Key(rule="positive or NaN")]
    sample: _SampleTexts
    sample_group: _SampleTexts
    sample_measured_count: _Samples
    sample_number_density: _Samples
    sample_ratio: _SampleCurves
    sample_ratio_error: _SampleCurves
    sample_ratio_at: _Samples
    sample_r_infinity: _Samples
    sample_r_infinity_low: _Samples
    sample_r_infinity_high: _Samples
    sample_exponent: _Samples
    sample_exponent_error: _Samples
    sample_verdict: _SampleTexts
    sample_statement: _SampleTexts
    sample_warning_codes: _SampleTexts
    sample_outlying: Annotated[NDArray[np.bool_], Key("s", "b")]
    group: _GroupTexts
    group_ratio: _GroupCurves
    group_ratio_error: _GroupCurves
    group_factor: _GroupCurves
    group_factor_low: _GroupCurves
    group_factor_high: _GroupCurves
    group_ratio_at: _Groups
    group_ratio_at_error: _Groups
    group_r_infinity: _Groups
    group_r_infinity_low: _Groups
    group_r_infinity_high: _Groups
    group_exponent: _Groups
    group_exponent_error: _Groups
    group_verdict: _GroupTexts
    group_statement: _GroupTexts
    p_value: Annotated[float, Key()]
    length_p_value: Annotated[Floats, Key("n")]
    pair_p_value: Annotated[Floats, Key("gg")]
    sample_time: Annotated[Floats | None, Key("s")] = None
    cross_correlation: Annotated[Floats | None, Key("ssn")] = None
    cross_correlation_error: Annotated[Floats | None, Key("ssn")] = None
    whole_ratio: Annotated[Floats | None, Key("n")] = None
    whole_ratio_error: Annotated[Floats | None, Key("n")] = None
    left_out: Annotated[Texts | None, Key("o", "U")] = None
    spectra: Sequence[Spectrum] = field(default=(), compare=False)

    @property
    def members(self) -> NDArray[np.bool_]:
        """(g, s): which samples are in each group."""
        return np.asarray(self.sample_group == self.group[:, None])

    def columns(self) -> dict[str, Any]:
        """A row for each sample."""
        names = ["time"] * (self.sample_time is not None) + ["measured_count", "number_density", "ratio_at"]
        names += [*ESTIMATES, "outlying", "warning_codes", "statement"]
        columns = {"sample": self.sample, "group": self.sample_group}
        columns |= {name: getattr(self, f"sample_{name}") for name in names}
        return {name: column.tolist() for name, column in columns.items()}

    def group_columns(self) -> dict[str, Any]:
        """A row for each group."""
        names = [*["ratio_at", "ratio_at_error"] * math.isfinite(self.at), *ESTIMATES]
        columns = {"group": self.group, "samples": self.members.sum(1)}
        return columns | {name: getattr(self, f"group_{name}") for name in names}

    def tables(self) -> list[dict[str, Any]]:
        """For a terminal: the groups if they pool anything, and the samples."""
        pools = len(self.group) < len(self.sample)
        hidden = {
            "statement",
            "outlying",
            "time",
            *["ratio_at"] * math.isnan(self.at),
            *["group"] * (not pools),
        }
        samples = {name: column for name, column in self.columns().items() if name not in hidden}
        return [self.group_columns(), samples] if pools else [samples]

    @property
    def headline(self) -> str:
        count, groups = len(self.sample), len(self.group)
        what = f"{count} sample{'s' * (count > 1)} in {groups} group{'s' * (groups > 1)}"
        what = what if self.kind == "replicates" else f"{count} {self.kind} of {self.history.name}"
        return f"{what}; lengths in {self.unit}"

    def conclusions(self) -> list[str]:
        """The answer, and each group's own unless they are times or too many."""
        own = [f"{name}: {text}" for name, text in zip(self.group, self.group_statement, strict=True)]
        return [self.statement, *own * (self.kind != "times" and len(own) <= _LISTED)]

    def summary(self) -> list[str]:
        """The same in fewer words."""
        ends = zip(self.group_r_infinity, self.group_r_infinity_low, self.group_r_infinity_high, strict=True)
        rows = zip(self.group, self.group_verdict, ends, strict=True)
        own = [f"{name}: {verdict}, R(∞) = {interval(*values)}" for name, verdict, values in rows]
        return [self.statement, *own * (len(own) <= _LISTED)]

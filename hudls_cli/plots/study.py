"""The figure of a study: each sample faint, and each group bold with its band."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hudls_cli.geometry.windows import Floats
from hudls_cli.plots.overlay import MOST_NAMED, looks, name_curves, shortened, without_folder
from hudls_cli.plots.style import GUIDE, POINTS, fit_log_y, log_x, panels
from hudls_cli.studies.permutation import LEVEL
from hudls_cli.studies.sentences import cautions_in, rounded, runs_of
from hudls_cli.studies.species import shared_at_random
from hudls_cli.studies.study import Study

Looks = list[dict[str, Any]]
_LIMIT, _EXPONENT = r"long-range limit  $R(\infty)$", r"exponent  $\alpha$"
_SHADE: dict[str, Any] = {"color": "0.9", "linewidth": 0, "zorder": 0}
# With more groups, their samples' curves would hide them.
_FEW = 4


def draw_study(study: Study, width: float) -> Figure:
    """Cautions go beneath it."""
    groups = len(study.group)
    count = 4 if study.kind == "times" or (study.kind == "replicates" and groups > 1) else 2
    figure, axes = panels(count, "", " ".join(cautions_in(study.history)), width)
    styles, names = looks(groups, study.kind == "times"), without_folder(study.group.tolist())
    if study.kind == "times":
        _draw_times(figure, axes, study)
        return figure
    lines = _draw_groups(axes[0], study, styles)
    if study.whole_ratio is not None:
        lines += axes[0].plot(study.L_units, study.whole_ratio, color="0.35", linewidth=2.5, zorder=1.5)
        _draw_correlation(axes[1], study, names)
        names = [*names, "all together"]
    else:
        if groups > 1:
            _draw_factors(axes[1], study, styles, names[0])
            errors = 2 * study.group_exponent_error
            _draw_values(
                axes[3],
                study,
                styles,
                "exponent",
                study.group_exponent - errors,
                study.group_exponent + errors,
            )
        _draw_values(
            axes[min(2, count - 1)],
            study,
            styles,
            "r_infinity",
            study.group_r_infinity_low,
            study.group_r_infinity_high,
        )
        names = [
            f"{shortened(name, 30)}  (n = {n})" if n > 1 else name
            for name, n in zip(names, study.members.sum(1), strict=True)
        ]
    columns = max(1, int(width / (0.55 + 0.066 * min(40, max(map(len, names))))))
    rows = math.ceil(min(len(names), MOST_NAMED) / columns)
    figure.set_figheight(figure.get_figheight() + 0.17 * rows - 0.2)
    name_curves(
        figure,
        lines,
        names,
        loc="outside upper center",
        ncols=math.ceil(min(len(names), MOST_NAMED) / rows),
        columnspacing=1.2,
    )
    return figure


def _against_length(axes: Axes, study: Study, label: str) -> None:
    log_x(axes)
    axes.set(xlabel=f"window length  $L$ ({study.unit})", ylabel=label)


def _draw_groups(axes: Axes, study: Study, styles: Looks) -> list[Any]:
    """A group's mean is drawn as far as half of its samples reach."""
    L, few, lines, shown = study.L_units, len(styles) <= _FEW, [], [np.array([0.7, 1.1])]
    axes.axhline(1, **GUIDE)
    for index, (rows, look) in enumerate(zip(study.members, styles, strict=True)):
        own = study.sample_ratio[rows]
        mean = np.where(np.isfinite(own).mean(0) >= 0.5, study.group_ratio[index], math.nan)
        error, colour = study.group_ratio_error[index], look["color"]
        if len(own) > 1:
            alpha = min(0.35, 1.2 / len(study.sample) ** 0.5)
            axes.plot(L, own.T, color=colour, linewidth=0.5, alpha=alpha, zorder=1)
        axes.fill_between(
            L, mean - error, mean + error, color=colour, alpha=0.25 if few else 0.15, linewidth=0
        )
        every = (index % 4, 4) if len(L) > 12 else 1
        lines += axes.plot(L, mean, linewidth=1.8 if few else 1.2, markevery=every, zorder=3, **look)
        shown += [mean, np.maximum(own, mean / 3).ravel()]
    fit_log_y(axes, *shown, () if study.whole_ratio is None else study.whole_ratio)
    _against_length(axes, study, "variance ratio  $R$")
    return lines


def _draw_factors(axes: Axes, study: Study, styles: Looks, first: str) -> None:
    L, shown = study.L_units, [np.array([0.8, 1.25])]
    reach = study.members @ (1 * np.isfinite(study.sample_ratio)) >= study.members.sum(1)[:, None] / 2
    axes.axhline(1, color=styles[0]["color"], linewidth=1)
    for index, look in enumerate(styles[1:], 1):
        factor = np.where(reach[0] & reach[index], study.group_factor[index], math.nan)
        low, high = (0 * factor + each[index] for each in (study.group_factor_low, study.group_factor_high))
        if len(styles) <= _FEW:
            axes.fill_between(L, low, high, color=look["color"], alpha=0.25, linewidth=0)
            shown += [np.maximum(low, factor / 2), np.minimum(high, factor * 2)]
        axes.plot(L, factor, linewidth=1.4, markevery=(index % 4, 4) if len(L) > 12 else 1, **look)
        shown.append(factor)
    edges = np.sqrt(np.append(L[0] / 1.1, L) * np.append(L, L[-1] * 1.1))
    for start, end in runs_of(study.length_p_value < LEVEL):
        axes.axvspan(edges[start], edges[end + 1], **_SHADE)
    if study.p_value > 0:
        end = edges[runs_of(np.isfinite(study.length_p_value))[-1][1] + 1]
        handles: list[Any] = [Patch(label="the groups differ", color="0.85")] * bool(study.p_value < LEVEL)
        handles.append(axes.axvline(end, color="0.4", linestyle=":", linewidth=1, label="tested up to here"))
        axes.legend(handles=handles, loc="best")
    axes.set_title(
        f"p = {rounded(study.p_value, 2)}" if study.p_value > 0 else "no replicates", loc="right", fontsize=9
    )
    fit_log_y(axes, *shown)
    _against_length(axes, study, "")
    axes.set_ylabel(f"R over that of {shortened(first, 22)}", parse_math=False)


def _draw_values(axes: Axes, study: Study, styles: Looks, key: str, low: Floats, high: Floats) -> None:
    """Each sample's own value, beside the group's pooled one with its 95% interval."""
    pooled, own = getattr(study, f"group_{key}"), getattr(study, f"sample_{key}")
    for place, (rows, look) in enumerate(zip(study.members, styles, strict=True)):
        if (count := int(rows.sum())) > 1:
            beside = place + np.linspace(-0.3, -0.1, count)
            axes.plot(
                beside, own[rows], "o", color=look["color"], markersize=2.5, alpha=0.45, markeredgewidth=0
            )
        at = place + 0.1 * (count > 1)
        axes.plot([at, at], [low[place], high[place]], color=look["color"], linewidth=1.4)
        axes.plot(at, pooled[place], clip_on=False, zorder=3, **look)[0].set(markersize=5.5, linestyle="")
    places = np.unique(np.linspace(0, len(styles) - 1, MOST_NAMED).round().astype(int))
    names = [shortened(name, 16) for name in np.array(without_folder(study.group.tolist()))[places]]
    turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(
        places, names, parse_math=False, **turned if len(names) * max(map(len, names)) > 34 else {}
    )
    axes.set_xlim(-0.6, len(styles) - 0.4)
    _finish(axes, key, pooled, own)


def _finish(axes: Axes, key: str, values: Floats, others: Floats) -> None:
    """A random pattern's value is marked. One wide interval must not flatten the rest."""
    known = np.append(values, others)
    if not np.isfinite(known).any():
        axes.text(
            0.5, 0.6, "the samples are too small to tell", ha="center", color="0.4", transform=axes.transAxes
        )
    if key == "exponent":
        axes.set_ylim(
            *np.clip(axes.get_ylim(), np.nanmin(known, initial=0) - 1, np.nanmax(known, initial=0) + 1)
        )
        axes.axhline(0, **GUIDE)
    else:
        axes.set_ylim(0, min(axes.get_ylim()[1], 3 * np.nanmax(known, initial=0) or math.inf))
        axes.axhline(1, **GUIDE)
    axes.set_ylabel(_EXPONENT if key == "exponent" else _LIMIT)


def _draw_correlation(axes: Axes, study: Study, names: list[str]) -> None:
    assert study.cross_correlation is not None and study.cross_correlation_error is not None
    pairs, lines = list(combinations(range(len(names)), 2)), []
    axes.axhline(0, **GUIDE)
    for (a, b), look in zip(pairs, looks(len(names) + len(pairs))[len(names) :], strict=True):
        value, error = study.cross_correlation[a, b], study.cross_correlation_error[a, b]
        lines += axes.plot(study.L_units, value, linewidth=1.4, markevery=4, **look)
        axes.fill_between(study.L_units, value - error, value + error, color=look["color"], alpha=0.2, lw=0)
    labels = [f"{shortened(names[a], 18)} with {shortened(names[b], 18)}" for a, b in pairs]
    if len(pairs) == 1 and study.whole_ratio is not None:
        shares = study.sample_measured_count / study.sample_measured_count.sum()
        lines += axes.plot(study.L_units, shared_at_random(study.whole_ratio, *shares), ":", color="0.35")
        labels.append("if shared out at random")
    if lines:
        name_curves(axes, lines, labels, loc="best", fontsize=8 if len(pairs) < 4 else 6)
    axes.set_ylim(-1.05, 1.05)
    _against_length(axes, study, "correlation of the windows' totals")


def _draw_times(figure: Figure, axes: list[Axes], study: Study) -> None:
    """R(∞) and α have their 95% intervals."""
    assert study.sample_time is not None
    times, by = study.sample_time, str(study.history.options("compare").get("by"))
    label = shortened("frame" if by.startswith("frame:") else by)
    scale = ScalarMappable(
        Normalize(times.min(), times.max()), ListedColormap([x["color"] for x in looks(256, True)])
    )
    axes[0].axhline(1, **GUIDE)
    for ratio, colour in zip(study.sample_ratio, scale.to_rgba(times), strict=True):
        axes[0].plot(study.L_units, ratio, color=colour, linewidth=1.2 if len(times) < 20 else 0.6)
    fit_log_y(axes[0], [0.7, 1.1], study.sample_ratio.ravel())
    _against_length(axes[0], study, "variance ratio  $R$")
    figure.colorbar(scale, ax=axes[0], location="top", aspect=30, pad=0.01).set_label(label, parse_math=False)
    limit, exponent, error = study.sample_r_infinity, study.sample_exponent, 2 * study.sample_exponent_error
    reach = np.abs([study.sample_r_infinity_low, study.sample_r_infinity_high] - limit)
    style: dict[str, Any] = POINTS | {"fmt": "o-", "elinewidth": 0.6}
    for panel, values, errors in zip(
        axes[1:], (limit, exponent, study.sample_measured_count), (reach, error, None), strict=True
    ):
        panel.errorbar(times, values, errors, **style)
        panel.set_xlabel(label, parse_math=False)
        panel.set_xlim(times.min() - 0.04 * np.ptp(times) - 1e-9, times.max() + 0.04 * np.ptp(times) + 1e-9)
    _finish(axes[1], "r_infinity", limit, limit)
    _finish(axes[2], "exponent", exponent, exponent)
    axes[3].set(
        ylabel="particles measured", ylim=(0, 1.1 * np.nanmax(study.sample_measured_count, initial=1))
    )

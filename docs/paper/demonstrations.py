"""Figures 6 to 9, and the vacancy lattice: patterns with hidden order."""

import math
from typing import Any

import numpy as np
from drawing import H_LABEL, R_LABEL, V_LABEL, panels, points, show
from matplotlib.figure import Figure
from runs import Arrays, Case, Runs
from table import Row, at, scatter

SIDE = 6000
SQUARE = "--shape square --width 15"
DISK = "--shape disk --width 17"
CENTRAL = SQUARE + " --central-pixel"
SHOWN = (0.02, 0.1, 0.2, 0.3, 0.45)
PHIS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, "max")
# The paper does not say where its data end.
FITTED_UP_TO = (0.3, 0.4)
SEEDS, MORE_SEEDS = 5, 8
EINSTEIN = "einstein --lattice triangular --spacing 30 --rms 90"


def rsa(runs: Runs, phi: float | str, particle: str, seed: int = 0) -> Case:
    # A seed of its own for each φ: with one seed, a dense pattern would start as the dilute one.
    seed += 100 * PHIS.index(phi)
    return Case(f"rsa --phi {phi}", particle, SIDE, seed, spectrum=f"--fit 45:{SIDE // 2 // runs.shrink}")


def _both_ways(runs: Runs) -> list[tuple[str, float, Arrays, Arrays]]:
    results = runs.spectra(rsa(runs, phi, particle) for phi in SHOWN for particle in (SQUARE, CENTRAL))
    return [(f"C{n}", phi, results[2 * n], results[2 * n + 1]) for n, phi in enumerate(SHOWN)]


def packed_variance(runs: Runs) -> tuple[Figure, list[Row]]:
    figure, (plot,) = panels("Non-overlapping 15×15 squares (dotted: central pixels)", V_LABEL)
    for colour, phi, extended, central in _both_ways(runs):
        plot.plot(extended["L"], extended["relative_variance"], color=colour, label=f"φ = {phi}")
        plot.plot(central["L"], central["relative_variance"], ":", color=colour)
        if phi in (SHOWN[0], SHOWN[-1]):
            points(plot, extended, "relative_variance", color=colour, marker="none")
    plot.plot(extended["L"], extended["prediction"], "k--", linewidth=1, label="random")
    plot.plot(central["L"], central["prediction"], "k--", linewidth=1)
    plot.legend(fontsize=8, loc="upper right")
    show(plot.inset_axes((0.02, 0.03, 0.4, 0.45)), runs.picture(f"rsa --phi 0.3 --size 600x600 {SQUARE}"))
    rows = []
    for phi in (0.1, 0.3, 0.5):
        repeats = runs.spectra(rsa(runs, phi, SQUARE, seed) for seed in range(SEEDS))
        ours = scatter([data["ratio"][0] for data in repeats], 4)
        rows.append(Row(f"Non-overlapping: R(1) at φ = {phi}", f"1 − φ = {1 - phi:g}", ours))
    return figure, rows


def packed_spectra(runs: Runs) -> tuple[Figure, list[Row]]:
    title = "Non-overlapping 15×15 squares (dotted: central pixels; circles: fitted R(∞))"
    figure, (ratio, length) = panels(title, R_LABEL, H_LABEL)
    for colour, phi, extended, central in _both_ways(runs):
        for plot, name in ((ratio, "ratio"), (length, "h")):
            plot.plot(extended["L"], extended[name], color=colour, label=f"φ = {phi}")
            plot.plot(central["L"], central[name], ":", color=colour)
        if phi in (0.2, SHOWN[-1]):
            points(ratio, extended, "ratio", color=colour, marker="none")
            length.vlines(extended["L"], extended["h_low"], extended["h_high"], colour, linewidth=0.5)
        ratio.plot(
            1, extended["r_infinity"], "o", color=colour, transform=ratio.get_yaxis_transform(), clip_on=False
        )
        if phi == 0.2:
            for data in (extended, central):
                L = data["L"][data["L"] >= data["fit_min"]]
                ratio.plot(L, data["r_infinity"] + data["r_coefficient"] / L, "k--", linewidth=0.8)
    length.plot(extended["L"], extended["L"] / 2, "k--", linewidth=1, label="$L/2$")
    ratio.set(yscale="linear", ylim=(0, 1.1))
    length.legend(fontsize=8)
    rows = []
    for name, particle, seeds in (("squares", SQUARE, MORE_SEEDS), ("their central pixels", CENTRAL, SEEDS)):
        repeats = runs.spectra(rsa(runs, 0.2, particle, seed) for seed in range(seeds))
        rows.append(
            Row(f"R(∞) at φ = 0.2: {name}", "0.41 ± 0.01", scatter([x["r_infinity"] for x in repeats], 3))
        )
    return figure, rows


def asymptotes(runs: Runs) -> tuple[Figure, list[Row]]:
    figure, plots = panels("Non-overlapping particles of area 225, up to saturation (filled)", *["R(∞)"] * 2)
    rows, curve = [], np.linspace(0, 0.6, 100)
    for colour, marker, name, particle, b in (
        ("C0", "s", "squares", SQUARE, 3.3),
        ("C3", "o", "disks", DISK, 5.1),
    ):
        results = runs.spectra(rsa(runs, phi, particle, seed) for phi in PHIS for seed in range(SEEDS))
        phi, R = (np.reshape([data[key] for data in results], (-1, SEEDS)) for key in ("phi", "r_infinity"))
        for plot in plots:
            style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": "none"}
            plot.errorbar(
                phi.mean(1), R.mean(1), R.std(1, ddof=1), markerfacecolor="none", label=name, **style
            )
            plot.plot(phi[-1].mean(), R[-1].mean(), **style)
            plot.plot(
                curve, np.exp(-3.7 * curve - b * curve**2), colour, linewidth=1, label=f"paper, b = {b}"
            )
        for top in FITTED_UP_TO:
            low = phi[:, 0] < top + 0.01
            x, y = phi[low], -np.log(R[low])
            fitted = ((y - 3.7 * x) * x**2).sum(0) / (x**4).sum(0)
            rows.append(Row(f"b in exp(−3.7φ − bφ²), φ ≤ {top}: {name}", str(b), scatter(fitted, 2)))
        slopes = np.linalg.lstsq(np.column_stack([x[:, 0], x[:, 0] ** 2]), y)[0][0]
        extrapolated = math.exp(-3.7 * phi[-1].mean() - b * phi[-1].mean() ** 2)
        rows += [
            Row(f"The 3.7, if fitted with b, φ ≤ {top}: {name}", "3.7", scatter(slopes, 2)),
            Row(f"φ at saturation: {name}", "not reached", scatter(phi[-1], 4)),
            Row(f"R(∞) at saturation: {name}", f"{extrapolated:.3f}, by its formula", scatter(R[-1], 3)),
        ]
    plots[0].plot(curve, 1 - 3.7 * curve, "k--", linewidth=1, label="1 − 3.7φ")
    plots[0].set(xscale="linear", yscale="linear", xlabel="area fraction φ", xlim=(0, 0.6), ylim=(0, 1))
    plots[1].set(xscale="linear", xlabel="area fraction φ", xlim=(0, 0.6))
    plots[0].legend(fontsize=8)
    return figure, rows


def einstein(runs: Runs) -> tuple[Figure, list[Row]]:
    low, high = 500 // runs.shrink, 1500 // runs.shrink

    def case(particle: str, seed: int = 0) -> Case:
        return Case(EINSTEIN, particle, SIDE, seed, spectrum=f"--fit {low}:{high}")

    kinds = {"square": SQUARE, "central pixel": CENTRAL, "disk": DISK, "sine²": "--shape sine2 --width 15"}
    title = "An Einstein pattern: triangular lattice of spacing 30, rms displacement 90"
    figure, (variance, ratio, length) = panels(title, V_LABEL, R_LABEL, H_LABEL)
    for n, (name, data) in enumerate(zip(kinds, runs.spectra(map(case, kinds.values())), strict=True)):
        style: dict[str, Any] = {"color": f"C{n}", "marker": "s.ox"[n], "label": name}
        points(variance, data, "relative_variance", **style)
        variance.plot(data["L"], data["prediction"], color=f"C{n}", linewidth=0.8)
        points(ratio, data, "ratio", **style)
        length.plot(data["L"], data["h"], linestyle="none", markersize=4, markerfacecolor="none", **style)
    L = data["L"]
    variance.plot(L[L > 40], (35 / L[L > 40]) ** 3, "k--", linewidth=1, label="$(35/L)^3$")
    ratio.plot(L[L > 150], 200 / L[L > 150], "k--", linewidth=1, label="$200/L$")
    length.plot(L[L < 300], L[L < 300] / 2, "k:", linewidth=1, label="$L/2$")
    length.axhline(50, color="k", linestyle="--", linewidth=1, label="50")
    variance.legend(fontsize=8, loc="lower left")
    ratio.legend(fontsize=8, loc="upper right")
    length.legend(fontsize=8, loc="lower right")
    ratio.set_ylim(0.02, 4)
    show(ratio.inset_axes((0.02, 0.03, 0.45, 0.5)), runs.picture(f"{EINSTEIN} --size 600x600 {SQUARE}"))

    repeats = runs.spectra(case(SQUARE, seed) for seed in range(MORE_SEEDS))
    far = (low <= L) & (high > L)
    where = f"L from {low} to {high}"
    slopes = np.array([at(x, "h", 10) / 10 for x in repeats])
    cubes = [np.mean((x["relative_variance"] * L**3)[far]) ** (1 / 3) for x in repeats]
    return figure, [
        Row("Einstein: φ", "0.29", f"{data['phi'][0]:.4f}"),
        Row(f"Einstein: c in (c/L)³, {where}", "35", scatter(cubes, 1)),
        Row(
            f"Einstein: c in R = c/L, {where}",
            "200",
            scatter([np.mean((x["ratio"] * L)[far]) for x in repeats], 0),
        ),
        Row(f"Einstein: plateau of h, {where}", "about 50", scatter([x["h_plateau"] for x in repeats], 1)),
        Row(
            "Einstein: h/L of squares at L = 10, where R < 1",
            "about 0.37",
            scatter(slopes[np.isfinite(slopes)], 3),
        ),
    ]


def vacancies(runs: Runs) -> tuple[Figure, list[Row]]:
    longest = 1500 // runs.shrink
    # Cube windows line up with a square lattice, whose own variance then vanishes only for whole cells.
    whole_cells = "--lengths " + ",".join(
        map(str, 6 * np.unique(np.geomspace(1, longest / 6, 30).astype(int)))
    )

    def repeats(f: float, lengths: str) -> list[Arrays]:
        pattern, particle = f"vacancy --spacing 6 --vacancies {f}", "--shape square --width 5"
        seeds = range(round(100 * f), round(100 * f) + SEEDS)
        return runs.spectra(
            Case(pattern, particle, SIDE, seed, lengths, f"--fit 30:{longest}") for seed in seeds
        )

    figure, (plot,) = panels("Square lattices of spacing 6 with a fraction f of vacancies", R_LABEL)
    rows = []
    for n, (f, lengths) in enumerate(((0.6, whole_cells), (0.3, whole_cells), (0.1, whole_cells), (0.1, ""))):
        results, name = repeats(f, lengths), f"f = {f}, {'L in whole cells' if lengths else 'any L'}"
        points(plot, results[0], "ratio", color=f"C{n}", marker="o" if lengths else ".", label=name)
        plot.axhline(f, color="k", linewidth=0.5)
        rows.append(Row(f"Vacancies: R(∞) at {name}", str(f), scatter([x["r_infinity"] for x in results], 3)))
    plot.set(yscale="linear", ylim=(0, 1))
    plot.legend(fontsize=8)
    return figure, rows

"""Figures 1 to 5: random patterns agree with the prediction. Each function gives a figure and table rows."""

import numpy as np
from drawing import V_LABEL, panels, points, show
from matplotlib.figure import Figure
from runs import Case, Runs
from table import Row, at, scatter

SIDE = 3000
AS_IN_THE_PAPER = {"variance": "--errors paper", "spectrum": "--no-finite-size"}
SHAPES = {
    "square": "--shape square --width 25",
    "disk": "--shape disk --width 28",
    "diamond": "--shape diamond --width 35",
    "5×125": "--shape rect --width 5x125",
    "sine²": "--shape sine2 --width 25",
    "Gaussian": "--shape gaussian --width 25",
}


def poisson(phi: float, particle: str, seed: int, side: int = SIDE) -> Case:
    return Case(f"poisson --phi {phi}", particle, side, seed, **AS_IN_THE_PAPER)


def particles(runs: Runs) -> tuple[Figure, list[Row]]:
    figure = Figure((7.5, 5.6), layout="constrained")
    figure.suptitle("Poisson patterns at φ = 1, 200 × 200 pixels", fontsize=11)
    for plot, letter, (name, particle) in zip(
        figure.subplots(2, 3).flat, "abcdef", SHAPES.items(), strict=True
    ):
        show(plot, runs.picture(f"poisson --phi 1 --size 200x200 {particle}"), top=4)
        plot.set_title(f"({letter}) {name}", fontsize=10)
        if name in ("sine²", "Gaussian"):
            alone = runs.picture(f"einstein --spacing 70 --rms 0 --size 70x70 {particle}")
            show(plot.inset_axes((0.65, 0, 0.35, 0.35)), alone, top=1)
    return figure, []


def collapse(runs: Runs) -> tuple[Figure, list[Row]]:
    widths, phis = (1, 3, 10, 30, 100), (0.02, 0.15, 1, 5)
    grid = [(width, phi) for width in widths for phi in phis]
    results = runs.spectra(poisson(phi, f"--shape square --width {p}", n) for n, (p, phi) in enumerate(grid))
    figure, (plot,) = panels("Poisson patterns of squares collapse over φ", V_LABEL)
    for (width, phi), data in zip(grid, results, strict=True):
        colour, n = f"C{widths.index(width)}", phis.index(phi)
        points(plot, data, "relative_variance", color=colour, marker="ooox"[n], markersize=(2, 4, 6, 4)[n])
        if n == 0:
            plot.plot(data["L"], data["prediction"], color=colour, linewidth=1, label=f"{width}×{width}")
    for n, phi in enumerate(phis):
        plot.plot(
            [], "ooox"[n], color="k", markerfacecolor="none", markersize=(2, 4, 6, 4)[n], label=f"φ = {phi}"
        )
    plot.set_ylim(3e-8, 3)
    plot.legend(ncols=2, fontsize=8, loc="lower left")

    rows = []
    for n, phi in enumerate(phis):
        seeds = (grid.index((10, phi)), *range(100 + 10 * n, 104 + 10 * n))
        repeats = runs.spectra(poisson(phi, "--shape square --width 10", seed) for seed in seeds)
        ours = scatter([at(data, "ratio", 10) for data in repeats], 3)
        rows.append(Row(f"Collapse: R(10) of 10×10 squares, φ = {phi}", "1", ours))
    return figure, rows


def shapes(runs: Runs) -> tuple[Figure, list[Row]]:
    kinds = SHAPES | {
        "5×125 and 125×5": "--shape rect --width 5x125,125x5 --weights 0.5,0.5",
        "central pixel": SHAPES["square"] + " --central-pixel",
    }
    results = runs.spectra(poisson(1, particle, seed) for seed, particle in enumerate(kinds.values()))
    figure, (plot,) = panels("Poisson patterns of particles of area 25², φ = 1", V_LABEL)
    for n, (name, data) in enumerate(zip(kinds, results, strict=True)):
        points(plot, data, "relative_variance", color=f"C{n}", marker="soD>x^v+"[n], label=name)
        plot.plot(data["L"], data["prediction"], color=f"C{n}", linewidth=0.8)
    plot.set_ylim(5e-5, 5)
    plot.legend(fontsize=8, loc="lower left")
    return figure, []


def intercepts(runs: Runs) -> tuple[Figure, list[Row]]:
    figure, (plot,) = panels("Pixelated and continuum particles at L = 1", V_LABEL + " at $L = 1$")
    plot.set(xlabel="particle width $p$ (pixels)", yscale="linear", ylim=(0, 1.05))
    widths, rows = np.geomspace(200, 1, 400), []
    for n, (name, shape, paper) in enumerate(
        (("square", "rect", 60), ("sine²", "sine2", 7), ("Gaussian", "gaussian", 6))
    ):
        # A continuum prediction depends only on L/p, so one particle serves every width.
        continuum = runs.prediction(f"--shape {shape} --width 1000 --continuum", 1000 / widths)
        (pixelated,) = runs.prediction(f"--shape {shape} --width 25", [1])
        plot.plot(widths, continuum, "--", color=f"C{n}", label=f"{name}, continuum")
        plot.axhline(pixelated, color=f"C{n}", linewidth=1, label=f"{name}, pixelated")
        shortfall = 1 - continuum / pixelated
        threshold = np.interp(0.01, shortfall, widths)
        plot.plot(threshold, 0.99 * pixelated, "k|", markersize=14)
        rows.append(Row(f"Continuum within 1% at L = 1: {name}", f"p > {paper}", f"p > {threshold:.1f}"))
    rows.append(
        Row(
            "Continuum Gaussian's shortfall at p = 2",
            "under 8%",
            f"{np.interp(2, widths[::-1], shortfall[::-1]):.1%}",
        )
    )
    rows.append(Row("Gaussian's intercept in 2D", "1/π² = 0.101", f"{pixelated:.4f} = 1/π"))
    simulated = (2, 3, 5, 8, 14, 25)
    results = runs.spectra(poisson(1, f"--shape gaussian --width {width}", 0) for width in simulated)
    values = [data["relative_variance"][0] for data in results]
    plot.plot(simulated, values, "o", color="C2", markerfacecolor="none", label="Gaussian, simulated")
    plot.plot([], "k|", markersize=10, label="1% apart")
    plot.legend(fontsize=8, loc="lower right", ncols=2)
    return figure, rows


def polydispersity(runs: Runs) -> tuple[Figure, list[Row]]:
    def mixture(weight: float) -> str:
        return f"--shape square --width 3,30 --weights {1 - weight:g},{weight:g}"

    weights = (1, 0.5, 0.25, 0.1, 0.05, 0)
    results = runs.spectra(poisson(1, mixture(weight), seed) for seed, weight in enumerate(weights))
    figure, (plot,) = panels("Poisson mixtures of 3×3 and 30×30 squares, φ = 1", V_LABEL)
    for n, (weight, data) in enumerate(zip(weights, results, strict=True)):
        points(plot, data, "relative_variance", color=f"C{n}", label=f"$W_{{30}}$ = {weight:g}")
        plot.plot(data["L"], data["prediction"], color=f"C{n}", linewidth=0.8)
    plot.set_ylim(1e-6, 2)
    plot.legend(fontsize=8, loc="upper right")
    show(
        plot.inset_axes((0.02, 0.03, 0.4, 0.45)),
        runs.picture(f"poisson --phi 1 --size 200x200 {mixture(0.5)}"),
        4,
    )
    return figure, []

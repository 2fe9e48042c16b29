"""The figure of one spectrum: relative variance, R, h and χ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hudls_cli.analysis.fits import plus_minus
from hudls_cli.analysis.long_waves import structure_factor
from hudls_cli.analysis.models import Waves
from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.analysis.whittle import Rings
from hudls_cli.data.particles import Patch
from hudls_cli.plots.outlines import draw_patch, legend_of
from hudls_cli.plots.style import DATA, FIT, GUIDE, OTHER_FIT, POINTS, fit_log_y, panels


def draw_spectrum(spectrum: Spectrum, width: float) -> Figure:
    """Four panels, with the verdict beneath. A patch of the particles found takes the variance's place."""
    m, patch = spectrum.measurement, spectrum.measurement.particle_info.preview
    size, unit, field = m.unit.size, m.unit.name, m.particle_info.is_field
    figure, axes = panels(2 if field else 4, spectrum.history.name, spectrum.judgement.statement, width)
    first, ratio, disorder, waves = (None, axes[0], None, axes[1]) if field else axes

    def against_length(axes: Axes, draw: Callable[[Axes, Spectrum, float], None], label: str) -> None:
        draw(axes, spectrum, size)
        axes.set(xscale="log", xlabel=f"window length  $L$ ({unit})", ylabel=label)
        axes.legend()

    if first is not None and patch is not None:
        _draw_preview(first, spectrum, patch)
    elif first is not None:
        against_length(first, _draw_variance, r"relative variance  $\sigma_\phi^2/\phi$")
    against_length(ratio, _draw_ratio, "variance ratio  $R$")
    if disorder is not None:
        against_length(disorder, _draw_disorder, f"disorder length  $h$ ({unit})")
    _draw_waves(waves, spectrum)
    return figure


def _draw_preview(axes: Axes, s: Spectrum, patch: Patch) -> None:
    draw_patch(axes, patch, 560, s.measurement.unit.size)
    axes.set_xlabel(f"$x$ ({s.measurement.unit.name})")
    title = f"(a) some of the {s.particle_count:,.0f} particles" + f", {patch.title}" * bool(patch.title)
    axes.set_title(title, loc="left", fontsize=9, parse_math=False)
    axes.legend(
        handles=legend_of([patch]),
        loc="lower right",
        frameon=True,
        fontsize=7,
        handlelength=1,
        facecolor="0.8",
    )


def _draw_waves(axes: Axes, s: Spectrum) -> None:
    """The tapered long waves that the verdict rests on, and then the untapered shells."""
    m, baseline, verdict = s.measurement, s.random.baseline, s.judgement
    frequency, power, noise = structure_factor(m, baseline)
    f, to_k = np.linalg.norm(frequency, axis=1), 2 * np.pi / m.unit.size
    shown: list[Any] = [[0.5, 1.5]]
    axes.axhline(1, label="peak" if m.particle_info.is_field else "random", **GUIDE)
    if len(f):
        rings = Rings.of(Waves(f / f[0], 0.0, len(m.shape)), power, noise, m.modes.samples)
        shown.append(rings.power - rings.noise)
        errors = rings.power / np.sqrt(rings.modes * m.modes.samples)
        axes.errorbar(
            rings.waves.k * f[0] * to_k, shown[-1], errors.clip(0, 0.8 * np.abs(shown[-1])), **POINTS
        )
    if m.shells is not None and baseline.central_pixel:
        beyond = m.shells.frequency > f.max(initial=0)
        shown.append(m.shells.power[beyond] / baseline.volume(m.window.aspect))
        axes.plot(m.shells.frequency[beyond] * to_k, shown[-1], color=DATA, linewidth=1)
        shown[-1] = shown[-1][shown[-1] > 1e-4]
    if verdict.exponent_min > 0:
        span = 1 / np.array([verdict.exponent_max, verdict.exponent_min])
        label = f"$k^\\alpha$, α = {plus_minus(verdict.exponent, verdict.exponent_error)}"
        axes.plot(
            span * to_k, verdict.exponent_amplitude * span**verdict.exponent, color=FIT, zorder=3, label=label
        )
    if m.doubt is not None and m.doubt.floor > min(min(each, default=1) for each in shown) / 10:
        shown.append([m.doubt.floor])
        axes.axhline(
            m.doubt.floor, color=FIT, linestyle=":", linewidth=1, label="errors in finding particles"
        )
    fit_log_y(axes, *shown)
    over = "its peak" if m.particle_info.is_field else "its random value"
    axes.set(
        xscale="log",
        xlabel=f"wave number  $k$ (radians per {m.unit.name.rstrip('s')})",
        ylabel=f"$\\chi(k)$ over {over}",
    )
    axes.legend()


def _draw_variance(axes: Axes, s: Spectrum, size: float) -> None:
    corrected = s.ratio * s.prediction
    axes.plot(s.L * size, s.prediction, label="same particles, at random", **GUIDE)
    if s.finite_size.any():
        raw = s.measurement.relative_variance
        axes.plot(
            s.L * size, raw, ":", color=POINTS["color"], linewidth=1, label="before finite-size correction"
        )
    label = f"measured, $\\phi$ = {s.measurement.phi.mean():.3g}"
    axes.errorbar(s.L * size, corrected, s.ratio_error * s.prediction, label=label, **POINTS)
    fit_log_y(axes, corrected, s.prediction)


def _draw_ratio(axes: Axes, s: Spectrum, size: float) -> None:
    fits, labels = s.fits, s.fits.labels()
    axes.axhline(
        1,
        label="white noise at the peak's power" if s.measurement.particle_info.is_field else "random",
        **GUIDE,
    )
    if (s.ratio_min < s.ratio_max).any():
        band: dict[str, Any] = {
            "color": FIT,
            "alpha": 0.2,
            "linewidth": 0,
            "label": "doubt in finding particles",
        }
        axes.fill_between(s.L * size, s.ratio_min, s.ratio_max, **band)
    axes.errorbar(s.L * size, s.ratio, s.ratio_error, **POINTS)
    if labels:
        first, last = (fits.fit_min, fits.fit_max) if fits.fit_min > 0 else (s.L[-1] / 2, s.L[-1])
        L = np.geomspace(first, last, 50)
        curve = fits.r_infinity + np.nan_to_num(fits.r_coefficient) / L
        axes.plot(L * size, curve, color=FIT, zorder=3, label=labels["r_infinity"])
        # A liquid's ε is the long waves' α, and belongs to their panel.
        if "epsilon" in labels and fits.epsilon != s.judgement.exponent:
            curve = fits.epsilon_amplitude * L**-fits.epsilon
            axes.plot(L * size, curve, ":", color=OTHER_FIT, zorder=4, label=labels["epsilon"])
    fit_log_y(
        axes,
        s.ratio,
        s.ratio_max,
        np.maximum(s.ratio_min, s.ratio / 2),
        [0.5, 1.2, max(fits.r_infinity, s.ratio.min() / 2)],
    )


def _draw_disorder(axes: Axes, s: Spectrum, size: float) -> None:
    L, h, fits = s.L * size, s.h * size, s.fits
    axes.plot(L, L / 2, label="$L/2$, random", **GUIDE)
    band = {"color": POINTS["color"], "alpha": 0.18, "linewidth": 0}
    axes.fill_between(L, s.h_low * size, s.h_high * size, **band)
    axes.errorbar(L, h, **POINTS)
    if (above := s.ratio > 1).any():
        axes.plot(L[above], L[above] / 2, "x", color=FIT, markersize=3.5, label="$R > 1$: no $h$")
    if label := fits.labels(s.measurement.pixel_size[-1], s.measurement.particle_info.scale).get("h_plateau"):
        span = np.array([fits.fit_min, fits.fit_max]) * size
        axes.plot(span, [fits.h_plateau * size] * 2, color=FIT, zorder=3, label=label)
    fit_log_y(axes, h, L / 2)

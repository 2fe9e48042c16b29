"""The figure of one spectrum: relative variance, R, h and χ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hudls_cli.analysis.fits import plus_minus
from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.data.particles import Patch
from hudls_cli.plots.outlines import draw_patch, legend_of
from hudls_cli.plots.overview import draw_overview
from hudls_cli.plots.style import DATA, FIT, GUIDE, OTHER_FIT, POINTS, fit_log_y, log_x, panels

_SHADE: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}


def draw_spectrum(spectrum: Spectrum, width: float) -> Figure:
    """Four panels, with the verdict beneath. A patch of the particles found takes the variance's place.

    A pattern has a map of its whole field before those.
    """
    m, patch = spectrum.measurement, spectrum.measurement.particle_info.preview
    size, unit, field = m.unit.size, m.unit.name, m.particle_info.is_field
    overview = m.particle_info.overview
    count = 2 if field else 4 if overview is None else 5
    figure, axes = panels(count, spectrum.history.name, spectrum.judgement.statement, width)
    if overview is not None:
        draw_overview(axes.pop(0), overview, m.unit)
    first, ratio, disorder, waves = (None, axes[0], None, axes[1]) if field else axes

    def against_length(axes: Axes, draw: Callable[[Axes, Spectrum, float], None], label: str) -> None:
        draw(axes, spectrum, size)
        log_x(axes)
        axes.set(xlabel=f"window length  $L$ ({unit})", ylabel=label)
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
    draw_patch(axes, patch, 420, s.measurement.unit.size)
    axes.set_xlabel(f"$x$ ({s.measurement.unit.name})")
    title = f"{axes.get_title('left')} some of the {s.particle_count:,.0f} particles"
    title += f", {patch.title}" * bool(patch.title)
    axes.set_title(title, loc="left", fontsize=9, parse_math=False)
    axes.legend(
        handles=legend_of([patch]),
        loc="lower right",
        frameon=True,
        fontsize=7,
        handlelength=1,
        facecolor="0.8",
    )


def _draw_limit(axes: Axes, s: Spectrum, span: Any, named: bool = True) -> list[float]:
    """R(∞) and its interval, across this span of x. Gives the values that the axis should reach."""
    verdict = s.judgement
    if not verdict.r_infinity >= 0:
        return []
    low, high = np.fmax(verdict.r_infinity_low, 0), np.fmax(verdict.r_infinity_high, verdict.r_infinity)
    label = verdict.limit_text.replace(" (", "\n(") if named else "R(∞)"
    axes.fill_between(span, max(low, 1e-30), high, color=FIT, label=label, **_SHADE)
    if verdict.r_infinity:
        axes.plot(span, [verdict.r_infinity] * 2, color=FIT, zorder=3)
    return [high, high / 2, verdict.r_infinity, max(low, verdict.r_infinity / 3)]


def _draw_waves(axes: Axes, s: Spectrum) -> None:
    """S(k), and over the waves that the verdict rests on, its power law or else its limit."""
    m, verdict, size = s.measurement, s.judgement, s.measurement.unit.size
    shown: list[Any] = [[0.5, 1.5]]
    axes.axhline(1, label="peak" if m.particle_info.is_field else "random", **GUIDE)
    if s.k is not None and s.structure_factor is not None and s.structure_factor_error is not None:
        k, S, errors = s.k / size, s.structure_factor, s.structure_factor_error
        # Beyond the modes, the shells are many and sure. A field's fall off without end.
        long = s.k <= 2 * np.pi * np.linalg.norm(m.modes.frequency / m.window.aspect, axis=1).max()
        axes.errorbar(k[long], S[long], errors.clip(0, 0.8 * np.abs(S))[long], **POINTS)
        axes.plot(k[~long], S[~long], color=DATA, linewidth=1)
        shown.append(S[long | (S > 1e-4)])
    if verdict.verdict in ("hyperuniform", "clustered") and verdict.exponent_min > 0:
        span = 1 / np.array([verdict.exponent_max, verdict.exponent_min])
        law = verdict.exponent_amplitude * span**verdict.exponent
        label = f"$k^\\alpha$, α = {plus_minus(verdict.exponent, verdict.exponent_error)}"
        axes.plot(2 * np.pi * span / size, law, color=FIT, zorder=3, label=label)
    else:
        shown.append(_draw_limit(axes, s, 2 * np.pi / size / verdict.verdict_max * np.array([0.7, 2]), False))
    if m.doubt is not None and m.doubt.floor > min(min(each, default=1) for each in shown) / 10:
        shown.append([m.doubt.floor])
        axes.axhline(m.doubt.floor, color=OTHER_FIT, linestyle=":", linewidth=1, label="finding errors")
    fit_log_y(axes, *shown)
    over = "its peak" if m.particle_info.is_field else "its random value"
    log_x(axes)
    axes.set(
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
        axes.fill_between(
            s.L * size,
            s.ratio_min,
            s.ratio_max,
            color=OTHER_FIT,
            label="doubt in finding particles",
            **_SHADE,
        )
    axes.errorbar(s.L * size, s.ratio, s.ratio_error, **POINTS)
    shown = [0.5, 1.2]
    if s.history.options("spectrum").get("fit") and fits.fit_min > 0:
        L = np.geomspace(fits.fit_min, fits.fit_max, 50)
        curve = fits.r_infinity + fits.r_coefficient / L
        axes.plot(L * size, curve, color=FIT, zorder=3, label=f"fit: {labels['r_infinity']}")
        if "epsilon" in labels:
            curve = fits.epsilon_amplitude * L**-fits.epsilon
            axes.plot(L * size, curve, ":", color=OTHER_FIT, zorder=4, label=labels["epsilon"])
    else:
        # R(∞) lies beyond the last length, and R may be far above it still.
        shown += _draw_limit(axes, s, s.L[-1] * size * np.array([1.15, 1.8]))
    fit_log_y(axes, s.ratio, s.ratio_max, np.maximum(s.ratio_min, s.ratio / 2), shown)


def _draw_disorder(axes: Axes, s: Spectrum, size: float) -> None:
    L, h, fits = s.L * size, s.h * size, s.fits
    axes.plot(L, L / 2, label="$L/2$, random", **GUIDE)
    axes.fill_between(L, s.h_low * size, s.h_high * size, color=DATA, **_SHADE)
    axes.errorbar(L, h, **POINTS)
    if (above := s.ratio > 1).any():
        axes.plot(L[above], L[above] / 2, "x", color=FIT, markersize=3.5, label="$R > 1$: no $h$")
    if label := fits.labels(s.measurement.pixel_size[-1], s.measurement.particle_info.scale).get("h_plateau"):
        span = np.array([fits.fit_min, fits.fit_max]) * size
        axes.plot(span, [fits.h_plateau * size] * 2, color=FIT, zorder=3, label=label)
    fit_log_y(axes, h, L / 2)

"""Results as columns of numbers, and as text for people."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hudls_cli.data.stack import Stack, size_text
from hudls_cli.formats.tables.columns import aligned
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.results import kinds
from hudls_cli.results.kinds import Result
from hudls_cli.results.records import history_of, summary_of

# How the names of a spectrum's single lengths end.
_SINGLE_LENGTHS = ("_min", "_max", "_length", "crossover", "h_plateau", "h_plateau_error")


def columns_of(result: Result, *, by_frame: bool = False) -> dict[str, Any]:
    """A row for each length or wave number or, `by_frame`, for each frame and length."""
    if isinstance(result, kinds.Study):
        return result.columns()
    if isinstance(result, kinds.Prediction):
        return {"L": result.L, "prediction": result.prediction}
    if isinstance(result, kinds.Density):
        names = ["q", "density", "density_error", "mode_count"]
        names += [] if result.prediction is None else ["prediction", "ratio", "ratio_error"]
        return {name: getattr(result, name) for name in names} | in_units(result)
    if isinstance(result, Stack):
        return _particle_columns(result)
    m = measurement_of(result)
    columns: dict[str, Any] = {"L": m.L}
    if by_frame:
        columns = {
            "frame": np.arange(len(m.phi))[:, None],
            **columns,
            "phi": m.phi[:, None],
            "variance": m.variance,
        }
        columns |= {
            "relative_variance": m.variance / m.phi[:, None],
            "relative_variance_error": m.frame_error,
        }
    else:
        columns |= {"phi": m.phi.mean(), "variance": m.variance.mean(0)}
        columns |= {name: getattr(m, name) for name in ("relative_variance", "relative_variance_error")}
    if isinstance(result, tuple):
        columns["prediction"] = result[1].prediction
    if isinstance(result, kinds.Spectrum):
        columns["prediction"] = result.prediction
        if by_frame:
            columns |= {name: getattr(result, f"{name}_by_frame") for name in ("ratio", "ratio_error", "h")}
        else:
            names = ["finite_size", "ratio", "ratio_error", "h", "h_low", "h_high"]
            columns |= {name: getattr(result, name) for name in names}
    columns |= _in_micrometres(columns, m.pixel_size[-1])
    if isinstance(result, kinds.Spectrum) and not by_frame:
        columns |= {"ratio_min": result.ratio_min, "ratio_max": result.ratio_max}
    if m.unit.of_table:
        columns |= {f"{name}_units": columns[name] * m.unit.size for name in ("L", "h") if name in columns}
    return {name: c.ravel() for name, c in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)}


def _particle_columns(stack: Stack) -> dict[str, Any]:
    """A row for each particle that `segment` found."""
    found = stack.particles
    assert found is not None
    rows, frame = found.counted, found.frame[found.counted]
    columns = dict(zip("xyz", found.centres[rows].T[::-1], strict=False)) | {"frame": frame}
    columns["volume" if stack.dim == 3 else "area"] = found.volumes[rows]
    columns["diameter"] = found.diameters(aspect_of(stack.pixel_size))[rows]
    columns["number"] = np.arange(len(frame)) - np.searchsorted(frame, frame) + 1
    return columns | {"confidence": found.confidence[rows], "measured": found.inside(stack.mask)[rows] * 1}


def measurement_of(
    result: kinds.Measurement | tuple[kinds.Measurement, kinds.Prediction] | kinds.Spectrum,
) -> kinds.Measurement:
    if isinstance(result, kinds.Spectrum):
        return result.measurement
    return result[0] if isinstance(result, tuple) else result


def _unit_of(result: Result) -> Unit:
    if isinstance(result, Stack | kinds.Prediction | kinds.Study):
        return Unit()
    return (
        Unit.of(result.pixel_size[-1], result.scale)
        if isinstance(result, kinds.Density)
        else measurement_of(result).unit
    )


def _in_micrometres(columns: dict[str, Any], size: float) -> dict[str, Any]:
    return {f"{name}_um": columns[name] * size for name in ("L", "h") if name in columns and size > 0}


def in_units(result: Result) -> dict[str, Any]:
    """The keys that a known pixel size, or a table's unit, adds."""
    if isinstance(result, kinds.Density):
        columns = {"q_per_um": result.q / result.pixel_size[-1]} if result.pixel_size[-1] > 0 else {}
        return columns | ({"q_per_unit": result.q * result.scale} if result.scale else {})
    if isinstance(result, Stack | kinds.Prediction | kinds.Study):
        return {}
    keys = {name: column for name, column in columns_of(result).items() if name.endswith(("_um", "_units"))}
    m, single = measurement_of(result), summary_of(result) if isinstance(result, kinds.Spectrum) else {}
    sizes = {"um": m.pixel_size[-1], "units": m.unit.size if m.unit.of_table else math.nan}
    if isinstance(result, kinds.Spectrum) and result.k is not None:
        keys |= {f"k_per_{end.rstrip('s')}": result.k / size for end, size in sizes.items() if size > 0}
    lengths = [name for name in single if name.endswith(_SINGLE_LENGTHS)]
    return keys | {
        f"{name}_{end}": single[name] * size for end, size in sizes.items() if size > 0 for name in lengths
    }


def _sample(shape: tuple[int, ...], frames: int, pixel_size: tuple[float, ...]) -> str:
    text = f"{size_text(shape)} pixels"
    if pixel_size[-1] > 0:
        sizes = pixel_size[-1:] if len(set(pixel_size)) == 1 else pixel_size[::-1]
        text += f" of {' x '.join(f'{size:.5g}' if size > 0 else '?' for size in sizes)} µm"
    return text + (f", {frames} frames" if frames > 1 else "")


def headline(result: Result) -> str:
    """One line on what was measured, and how."""
    name = history_of(result).name
    if isinstance(result, kinds.Study):
        return result.headline
    if isinstance(result, Stack):
        extras = [f"noise {result.noise:.4g}", *["periodic"] * result.periodic]
        if result.particle_info.count is not None:
            extras.append(f"{result.particle_info.count:,} particles")
        if result.mask is not None:
            extras.append(f"{result.mask.mean():.1%} inside the mask")
        return f"{name}: {_sample(result.shape, result.count, result.pixel_size)}, {', '.join(extras)}"
    if isinstance(result, kinds.Prediction):
        return f"random prediction for {result.window.kind} windows in {result.window.dim}D"
    if isinstance(result, kinds.Density):
        unit = _unit_of(result).name.rstrip("s") if result.scale else "pixel"
        return f"{name}: φ = {result.phi.mean():.5g}; q in radians per {unit}"
    m = measurement_of(result)
    windows = f"{m.window.kind} windows, {m.boundary} boundary" + f", binned by {m.window.bin}" * (
        m.window.bin > 1
    )
    if m.unit.of_table:
        sides = " x ".join(f"{side * m.unit.size:.5g}" for side in reversed(m.shape))
        frames = f", {len(m.phi)} frames" * (len(m.phi) > 1)
        return f"{name}: a field of {sides} {m.unit.name}{frames}; {windows}; lengths in {m.unit.name}"
    return f"{name}: {_sample(m.shape, len(m.phi), m.pixel_size)}, φ = {m.phi.mean():.5g}; {windows}"


def conclusions(spectrum: kinds.Spectrum | kinds.Study) -> list[str]:
    """The verdict, the exponent and the fits, a line each."""
    if isinstance(spectrum, kinds.Study):
        return spectrum.conclusions()
    from hudls_cli.analysis.fits import plus_minus

    fits, verdict, m = spectrum.fits, spectrum.judgement, spectrum.measurement
    labels = fits.labels(m.pixel_size[-1], m.particle_info.scale)
    if not spectrum.history.options("spectrum").get("fit"):
        labels.pop("r_infinity", None)
    if fits.epsilon == verdict.exponent:
        labels.pop("epsilon")
    found = ", ".join(labels.values())
    span = (
        m.unit.span(fits.fit_min, fits.fit_max)
        if m.unit.of_table
        else f"{fits.fit_min:g} to {fits.fit_max:g}"
    )
    lines = [f"Fits for L from {span}: {found}."] * bool(found)
    if math.isfinite(verdict.exponent):
        waves = [f"α = {plus_minus(verdict.exponent, verdict.exponent_error)}"]
        waves += [f"H = {verdict.hyperuniformity_index:.2g}"] * (verdict.hyperuniformity_index > 0)
        waves += [f"ΔN ∝ N^{verdict.number_fluctuation_exponent:.2f}"] * (verdict.verdict == "clustered")
        lines.append(
            f"Waves from {m.unit.span(verdict.exponent_min, verdict.exponent_max)}: {', '.join(waves)}."
        )
    return [verdict.statement, *lines[::-1]]


def _in_table_units(columns: dict[str, Any], unit: Unit) -> dict[str, Any]:
    """For a terminal: a table's lengths in its own unit, in place of pixels."""
    if not unit.of_table:
        return columns
    factors = dict.fromkeys(["L", "h", "h_low", "h_high"], unit.size) | {"q": 1 / unit.size}
    kept = {name: column for name, column in columns.items() if not name.endswith(("_um", "_units"))}
    return {name: column * factors[name] if name in factors else column for name, column in kept.items()}


def text_of(result: Result, *, by_frame: bool = False) -> str:
    """What a terminal gets."""
    if isinstance(result, Stack):
        return f"{headline(result)}\n{_levels(result)}"
    if isinstance(result, kinds.Study):
        tables = [aligned(columns) for columns in result.tables()]
        return "\n\n".join(["\n".join(conclusions(result)), headline(result), *tables])
    columns = _in_table_units(columns_of(result, by_frame=by_frame), _unit_of(result))
    if isinstance(result, kinds.Spectrum):
        hidden = {"variance", "relative_variance_error", "finite_size", *["phi"] * (not by_frame)}
        if (result.ratio_min == result.ratio_max).all():
            hidden |= {"ratio_min", "ratio_max"}
        table = aligned({name: column for name, column in columns.items() if name not in hidden})
        warnings = [f"Warning: {line}." for line in result.warnings]
        return "\n".join([*conclusions(result), *warnings, "", headline(result), table])
    if not by_frame:
        columns.pop("phi", None)
    return f"{headline(result)}\n\n{aligned(columns)}"


def _levels(stack: Stack) -> str:
    total, low, high = 0.0, math.inf, -math.inf
    for band in stack.bands():
        total, low, high = total + band.sum(dtype=float), min(low, band.min()), max(high, band.max())
    pixels = math.prod(stack.shape) if stack.mask is None else np.count_nonzero(stack.mask)
    return f"φ = {total / max(1, pixels * stack.count):.5g}; values from {low:.5g} to {high:.5g}"

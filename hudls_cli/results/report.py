"""One HTML file that a colleague can open offline. `report.html` has its words and its look."""

import base64
import io
import math
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any, BinaryIO

import jinja2
import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.report import progress
from hudls_cli.base.version import __version__
from hudls_cli.plots.sample import draw_sample
from hudls_cli.plots.style import in_style, printable
from hudls_cli.results.views import headline
from hudls_cli.studies.permutation import LEVEL, PERMUTATIONS
from hudls_cli.studies.sentences import interval, rounded
from hudls_cli.studies.study import ESTIMATES, Study

_IN_A_PLANE = {"cube": "square", "sphere": "circular"}


def _embedded(draw: Callable[[], Any], format: str, dpi: int) -> str:
    with in_style():
        draw().savefig(
            file := io.BytesIO(),
            format=format,
            dpi=dpi,
            pil_kwargs={"quality": 85, "subsampling": 0} if format == "jpeg" else None,
        )
    return f"data:image/{format};base64,{base64.b64encode(file.getvalue()).decode()}"


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _details(spectrum: Spectrum, pictured: bool) -> dict[str, Any]:
    """What only a sample's own spectrum knows."""
    m, history = spectrum.measurement, spectrum.history
    steps = {step["command"]: step["options"] for step in history.steps if step["command"] != "batch"}
    found = steps.get("segment") or steps.get("coordinates") or {}
    route = "field" if m.particle_info.is_field else "table" if "coordinates" in steps else "grey"
    if "segment" in steps:
        route = "labels" if found.get("labels") else "found"
    weight = found.get("weight", "")
    pictured = pictured and bool(m.particle_info.preview or m.particle_info.overview)
    return {
        "headline": headline(spectrum).removeprefix(f"{history.name}: "),
        "picture": _embedded(partial(draw_sample, m), "jpeg", 150) if pictured else None,
        "region": m.region_volume * m.unit.size**m.window.dim,
        "region_unit": m.unit.name + ["", "²", "³"][m.window.dim - 1],
        "warnings": [line.text for line in spectrum.warnings],
        "route": route,
        "weight": {"volume": ["length", "area", "volume"][m.window.dim - 1]}.get(weight, weight),
        "window": _IN_A_PLANE.get(m.window.kind, m.window.kind) if m.window.dim == 2 else m.window.kind,
        "boundary": m.boundary,
        "dim": m.window.dim,
        "corrected": bool(spectrum.finite_size.any()),
        "steps": {
            name: {k: v for k, v in given.items() if v is not None and v is not False}
            for name, given in steps.items()
        },
    }


def write_report(
    result: Spectrum | Study, draw: Callable[[], Any], file: BinaryIO, command: str | None
) -> None:
    """`draw` gives the result's figure, and `command` is the line that was typed, if one was."""
    page: dict[str, Any] = {"result": result, "command": command, "version": __version__}
    if isinstance(result, Study):
        samples, spectra = _rows(result.columns()), result.spectra
        page |= {"groups": _rows(result.group_columns() | {"statement": result.group_statement})}
        pairs = zip(*np.nonzero(np.triu(np.isfinite(result.pair_p_value), 1)), strict=True)
        page["pairs"] = [(result.group[a], result.group[b], result.pair_p_value[a, b]) for a, b in pairs]
        own = {line for each in spectra for line in each.warnings}
        page |= {
            "study": result,
            "unit": result.unit,
            "warnings": [x for x in result.warnings if x not in own],
        }
    else:
        names = (*ESTIMATES, "statement", "measured_count", "number_density")
        samples = [{"sample": result.history.name} | {name: getattr(result, name) for name in names}]
        spectra, page = [result], page | {"study": None, "unit": result.measurement.unit.name}
        page["warnings"] = [line.text for line in result.warnings]
    for row, spectrum in progress(zip(samples, spectra, strict=False), len(spectra), "picture"):
        # One sample's own figure has its pictures.
        row |= _details(spectrum, isinstance(result, Study))
    environment = jinja2.Environment(
        autoescape=True,
        finalize=lambda value: (
            printable(value) if type(value) in (str, np.str_) and not value.isprintable() else value
        ),
    )
    environment.filters["rounded"], environment.tests["known"] = rounded, math.isfinite
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    page |= {"samples": samples, "figure": _embedded(draw, "png", 220), "interval": interval}
    template.stream(page, level=LEVEL, permutations=PERMUTATIONS).dump(file, "utf-8", "xmlcharrefreplace")  # type: ignore[arg-type]

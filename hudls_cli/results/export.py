"""Writing any result in any of its formats."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import UsageError
from hudls_cli.data.stack import Stack
from hudls_cli.formats.npz import Image, write_npz
from hudls_cli.formats.safe import StrPath, check_writable, format_of, write_files
from hudls_cli.formats.tables.columns import write_csv
from hudls_cli.results import kinds
from hudls_cli.results.kinds import Result
from hudls_cli.results.records import FORMAT, arrays_of, history_of, meta_of
from hudls_cli.results.views import columns_of, in_units, text_of


def write(
    result: Result,
    format: str,
    file: BinaryIO,
    *,
    by_frame: bool = False,
    width: float | None = None,
    command: str | None = None,
) -> None:
    """Write `result` as `format`: a file suffix without its dot, or `table`. `width` is a plot's.

    A report quotes the `command`.
    """
    if format == "npz":
        meta = json.dumps(_strict(meta_of(history_of(result))))
        image = Image((result.count, *result.shape), result.bands) if isinstance(result, Stack) else None
        with report.collecting() as raised:
            arrays = {"format": FORMAT, "meta": meta} | arrays_of(result)
            write_npz(file, arrays, image, lambda: _warnings(result, raised))
    elif format == "table":
        file.write(f"{text_of(result, by_frame=by_frame)}\n".encode("utf-8", "backslashreplace"))
    elif format in ("png", "pdf", "svg") and (draw := drawing_of(result, width)):
        from hudls_cli.plots.style import save_figure

        save_figure(draw, format, file)
    elif (
        format == "html"
        and isinstance(result, kinds.Spectrum | kinds.Study)
        and (draw := drawing_of(result, width))
    ):
        from hudls_cli.results.report import write_report

        write_report(result, draw, file, command)
    elif isinstance(result, Stack) and format in ("tif", "png"):
        from hudls_cli.results.pictures import write_png, write_tiff

        (write_tiff if format == "tif" else write_png)(result, file)
    elif format == "csv" and not (isinstance(result, Stack) and result.particles is None):
        write_csv(columns_of(result, by_frame=by_frame), file)
    elif format == "json" and not isinstance(result, Stack):
        arrays = arrays_of(result, for_json=True) | in_units(result) | _warnings(result)
        write_json({"format": FORMAT, "meta": meta_of(history_of(result))} | arrays, file)
    else:
        raise UsageError(f"a {type(result).__name__} cannot be written as .{format}; .npz holds anything")


def drawing_of(result: Result, width: float | None) -> Callable[[], Any] | None:
    """What draws a result's figure, if it has one."""
    if isinstance(result, Stack) and result.particle_info.preview:
        from hudls_cli.plots.outlines import draw_outlines

        return partial(draw_outlines, result)
    if not isinstance(result, kinds.Spectrum | kinds.Density | kinds.Study):
        return None
    from hudls_cli.plots.density import draw_density
    from hudls_cli.plots.spectrum import draw_spectrum
    from hudls_cli.plots.study import draw_study
    from hudls_cli.plots.style import TWO_COLUMNS

    draw: Any = {kinds.Spectrum: draw_spectrum, kinds.Density: draw_density, kinds.Study: draw_study}[
        type(result)
    ]
    return partial(draw, result, width or TWO_COLUMNS)


def _warnings(result: Result, more: Sequence[report.Message] = ()) -> dict[str, Any]:
    lines = list(dict.fromkeys([*history_of(result).warnings, *more]))
    return {"warnings": np.array(lines, str), "warning_codes": np.array([line.code for line in lines], str)}


def write_json(record: dict[str, Any], file: BinaryIO) -> None:
    """Strict JSON, a key to a line."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(_strict(value), allow_nan=False)}" for key, value in record.items()
    )
    file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _strict(value: Any) -> Any:
    """In JSON's own types, with null for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save(result: Result, *paths: StrPath, by_frame: bool = False, width: float | None = None) -> None:
    """Write a result to each path, in the format that its suffix names. All appear whole, or none does.

    Parameters
    ----------
    result
        Of any step.
    *paths
        Ending in .npz, .csv, .json, .png, .pdf, .svg, .html or .tif, as far as the result has that form.
    by_frame, width
        Give a CSV a row for each frame and length, and a plot this width in inches.

    Examples
    --------
    >>> hudls.save(hudls.predict(hudls.Mixture.of("pixel"), lengths=[1, 2]), "pixels.csv")
    >>> print(Path("pixels.csv").read_text().splitlines()[0])
    L,prediction
    """
    for path in paths:
        check_writable(path, history_of(result).sources if format_of(path) != "npz" else ())
    write_files(
        [(path, partial(write, result, format_of(path), by_frame=by_frame, width=width)) for path in paths]
    )

"""A batch's table and figure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.report import warn
from hudls_cli.formats.tables.columns import aligned, write_csv
from hudls_cli.plots.overlay import Curve, draw_overlay
from hudls_cli.plots.style import save_figure
from hudls_cli.results.export import write_json
from hudls_cli.results.records import summary_of

_FITS = [name + end for name in ("r_infinity", "epsilon", "h_plateau") for end in ("", "_error")]
_NUMBERS = ["frames", "phi", *_FITS, "fit_min", "fit_max", "pixel_size_um", "h_plateau_um"]
_FIRST_RELEASE = ["file", "result", "status", *_NUMBERS, "verdict", "statement", "message"]
# A new column goes last, so that every release's header begins this one.
_COLUMNS = [*_FIRST_RELEASE, "particle_count", "scale", "exponent", "exponent_error", "hyperuniform_class"]
_COLUMNS += ["hyperuniformity_index", "crossover", "number_fluctuation_exponent"]
_COLUMNS += ["measured_count", "number_density", "warning_codes", "r_infinity_low", "r_infinity_high"]
_COLUMNS += ["r_infinity_fit", "r_infinity_fit_error", "p_random", "ratio_least", "ratio_least_length"]
_TEXT = ["file", "result", "status", "verdict", "statement", "message", "hyperuniform_class", "warning_codes"]
_SIGNATURE = "Summary of a hudls batch"
_ON_A_TERMINAL = ["file", "status", "phi", *_FITS, "exponent", "verdict"]


@dataclass(frozen=True)
class Row:
    """One input's line of the table and, unless it failed, its curves."""

    values: dict[str, Any]
    curve: Curve | None = None

    @classmethod
    def of(cls, name: str, result: Path, found: Spectrum | str) -> "Row":
        if isinstance(found, str):
            warn("failed", f"failed: {found}")
            return cls({"file": name, "status": "failed", "message": found})
        phi, size = found.measurement.phi, found.measurement.pixel_size[-1]
        row = {
            "file": name,
            "result": result.name,
            "status": "ok",
            "frames": len(phi),
            "phi": float(phi.mean()),
        }
        row |= {"pixel_size_um": size, "h_plateau_um": found.fits.h_plateau * size}
        row |= {"message": " | ".join(found.warnings), "warning_codes": " ".join(found.warning_codes)}
        return cls(row | summary_of(found), Curve.of(name, found))


def check_replaceable(folder: Path) -> None:
    """Refuse to replace a summary.csv or summary.png that no batch wrote."""

    def head(path: Path) -> bytes:
        with path.open("rb") as file:
            return file.read(1024)

    table, figure = folder / "summary.csv", folder / "summary.png"
    columns = head(table).split(b"\n")[0].decode("latin-1").split(",") if table.is_file() else []
    # The first release did not sign its figure.
    signature = b"Matplotlib" if columns == _FIRST_RELEASE else _SIGNATURE.encode()
    ours = {table: len(columns) >= len(_FIRST_RELEASE) and columns == _COLUMNS[: len(columns)]}
    ours[figure] = figure.is_file() and signature in head(figure)
    for path, own in ours.items():
        if path.exists() and not own:
            raise HudlsError(
                f"{path} was not written by a batch, or has been changed; move it, or use another --out-dir"
            )


def write_summary(rows: Sequence[Row], format: str, file: BinaryIO) -> None:
    """Write the table, or the figure, in this format."""
    columns = {
        name: [row.values.get(name, "" if name in _TEXT else math.nan) for row in rows] for name in _COLUMNS
    }
    if format == "csv":
        write_csv(columns, file)
    elif format == "json":
        write_json(columns, file)
    elif format == "table":
        table = aligned({name: columns[name] for name in _ON_A_TERMINAL})
        file.write(f"{table}\n".encode("utf-8", "backslashreplace"))
    else:
        save_figure(
            partial(draw_overlay, [row.curve for row in rows if row.curve]),
            format,
            file,
            _SIGNATURE,
        )

"""The files that `run`'s arguments stand for: images, or else tables."""

from collections.abc import Sequence
from glob import glob
from pathlib import Path

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import expand
from hudls_cli.formats.images.paths import natural_key
from hudls_cli.formats.tables.formats import has_table_suffix
from hudls_cli.formats.tables.options import TableOptions


def _tables_in(name: str) -> list[str]:
    """Of a folder or a pattern. The summary of an earlier batch is none."""
    if Path(name).is_file():
        return []
    found = map(str, Path(name).iterdir()) if Path(name).is_dir() else glob(name)  # noqa: PTH207
    names = (path for path in found if has_table_suffix(path) and not Path(path).name.startswith("."))
    return sorted((path for path in names if Path(path).name != "summary.csv"), key=natural_key)


def _images_and_tables(name: str, mixed: bool) -> tuple[list[str], list[str]]:
    tables = _tables_in(name)
    try:
        images = [path for path in expand([name], mixed=mixed) if path not in tables]
    except HudlsError:
        if not tables:
            raise
        images = []
    return [] if tables and all(Path(path).name == "summary.png" for path in images) else images, tables


def inputs_of(names: Sequence[str]) -> list[str]:
    """The frames of one sample. A folder stands for its images or, if it has none, for its tables."""
    paths: list[str] = []
    for name in names:
        images, tables = _images_and_tables(name, False)
        if images and tables:
            report.note("took its images and not its tables; name those to analyse them", name)
        paths += images or tables
    # Only names that are expanded together are put in the order of their numbers.
    return expand(names) if paths == list(names) else paths


def _has_coordinates(path: str, options: TableOptions) -> bool:
    from hudls_cli.formats.tables.reading import read_table

    try:
        with report.reporting(report.Recorder()):
            next(read_table(path, options))
    except HudlsError as error:
        report.note(f"left out a table: {error}")
        return False
    return True


def samples_of(name: str, options: TableOptions | None) -> list[str]:
    """Every sample in a folder, of any format. Beside images, a table counts if `options` can read it."""
    images, tables = _images_and_tables(name, True)
    if images:
        tables = [path for path in tables if options is not None and _has_coordinates(path, options)]
    return sorted(images + tables, key=natural_key)

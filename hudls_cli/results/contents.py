"""What a file holds, for `hudls info`."""

import textwrap
from typing import Any, BinaryIO

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.data.region import Region
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images import describe_image
from hudls_cli.formats.npz import is_npz, read_npz
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.results.archives import kind_of
from hudls_cli.results.export import write_json
from hudls_cli.results.records import meta_in, result_in
from hudls_cli.results.views import conclusions, headline, text_of
from hudls_cli.studies.study import Study


def describe_file(path: str) -> dict[str, Any]:
    """Facts about an image, a table or an archive. A stack's frames are read, and so checked."""
    if not is_npz(path):
        return _describe_table(path) if is_table(path) else describe_image(path)
    archive = read_npz(path)
    result, meta = result_in(archive), meta_in(archive)
    summary = text_of(result).splitlines() if isinstance(result, Stack) else [headline(result)]
    shapes = {key: array.shape for key, array in archive.arrays.items() if key not in ("format", "meta")}
    return {
        "file": archive.name,
        "holds": kind_of(result),
        "summary": summary + (conclusions(result) if isinstance(result, Spectrum | Study) else []),
        "format": int(archive.arrays["format"]),
        "version": meta.get("version"),
        "sources": meta["sources"],
        "steps": meta["steps"],
        "warnings": [str(line) for line in archive.arrays.get("warnings", np.empty(0)).ravel()],
        "arrays": ({"image": archive.image.shape} if archive.image else {}) | shapes,
    }


def _describe_table(path: str) -> dict[str, Any]:
    from hudls_cli.formats.tables.reading import read_table

    frames = (frame for part in read_table(path) for frame in part.by_frame() if len(frame))
    if (first := next(frames, None)) is None:
        return {"format": "table", "frames": 0, "particles": 0}
    counts = [len(first), *map(len, frames)]
    facts = {"format": "table", "frames": len(counts), "particles": sum(counts), "holds": first.form}
    facts |= {"unit": first.unit or None, "extent": Region(first.centres.min(0), first.centres.max(0)).ranges}
    box = first.region
    return facts | ({} if box is None else {"box": box.ranges, "periodic": box.periodic})


def write_description(facts: dict[str, Any], format: str, file: BinaryIO) -> None:
    """Write those facts as JSON, or for people."""
    if format == "json":
        write_json(facts, file)
        return
    width = max(map(len, facts)) + 2
    for key, value in facts.items():
        for index, line in enumerate(_lines(key, value)):
            label = "" if index else key.replace("_", " ")
            file.write(f"{label:{width}}{line}\n".encode("utf-8", "backslashreplace"))


def _lines(key: str, value: Any) -> list[str]:
    if key == "steps":
        return [f"{step['command']}: {_settings(step['options'])}" for step in value]
    if key == "arrays":
        return textwrap.wrap(
            ", ".join(name + (str(list(s)).replace(" ", "") if s else "") for name, s in value.items()), 90
        )
    if key == "pixel_size_um" and any(value):
        return [", ".join(f"{axis} {size or 'unknown'}" for axis, size in zip("xyz", value, strict=False))]
    if key == "pixel_size_um" or value is None:
        return ["unknown"]
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


def _settings(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items() if value is not None)

"""The two kinds of EMD, both HDF5: Thermo Fisher's Velox, and Berkeley's open layout."""

import json
import math
import re
from typing import Any

import numpy as np

from hudls_cli.base.units import microns
from hudls_cli.formats.images.arrays import Axis, letter_of
from hudls_cli.formats.images.hdf5_datasets import Datasets, text_of
from hudls_cli.formats.images.source import File, Source

_VELOX_IMAGE = re.compile(r"Data/Image/[^/]+/Data")
_DISPLAY = re.compile(r"(Presentation/)?Displays/ImageDisplay/[^/]+")


def _is_velox(paths: list[str]) -> bool:
    return "Version" in paths and any(re.fullmatch(r"Data/[^/]+/[^/]+/Data", path) for path in paths)


def _berkeley(root: Any, paths: list[str]) -> list[str]:
    """The arrays in groups that are marked as data, without the vectors that describe their axes."""
    marked = (path for path in paths if root[path].parent.attrs.get("emd_group_type") in (1, "1", "array"))
    return [path for path in marked if not re.search(r"(^|/)dim\d+$", path)]


def is_emd(root: Any, paths: list[str]) -> bool:
    return _is_velox(paths) or bool(_berkeley(root, paths))


def emd_sources(file: File, root: Any, paths: list[str]) -> list[Source]:
    """An image for each detector or map, less spectra and Fourier transforms."""
    velox, reader, sources = _is_velox(paths), Datasets(file), []
    labels = _labels(root, paths) if velox else {}
    for path in filter(_VELOX_IMAGE.fullmatch, paths) if velox else _berkeley(root, paths):
        dataset = root[path]
        if dataset.dtype.kind not in "buif" or dataset.ndim < 2:
            continue
        axes, name = _velox_axes(dataset) if velox else _berkeley_axes(dataset)
        if any(axis.letter == "X" for axis in axes):
            format = "EMD (Velox)" if velox else "EMD (Berkeley)"
            sources += reader.sources(format, dataset, axes, name=labels.get(dataset.parent.name) or name)
    return sources


def _labels(root: Any, paths: list[str]) -> dict[str, str]:
    """What Velox shows over each image, by its group. A map of an element has no other name."""
    labels = {}
    for path in filter(_DISPLAY.fullmatch, paths):
        try:
            shown = json.loads(root[path][0])
            data = json.loads(root[shown["data"]][0]) if "data" in shown else shown
            labels[data["dataPath"]] = str(shown["id"] if "data" in shown else shown["display"]["label"])
        except (KeyError, ValueError, TypeError):
            continue
    return labels


def _velox_axes(dataset: Any) -> tuple[list[Axis], str]:
    """Frames are the last axis, and each has a column of JSON."""
    text = dataset.parent["Metadata"][:, 0].tobytes().partition(b"\0")[0]
    record = json.loads(text).get("BinaryResult", {})
    axes = [
        Axis(at, size, float(record.get("PixelSize", {}).get(side, math.nan)), record.get(f"PixelUnit{at}"))
        for at, side, size in zip("YXT", ("height", "width", ""), dataset.shape, strict=True)
    ]
    return axes, record.get("Detector", "")


def _berkeley_axes(dataset: Any) -> tuple[list[Axis], str]:
    """Each axis has a vector of its positions, with a name and a unit such as [n_m]."""
    group = dataset.parent
    vectors = [group.get(f"dim{at + ('dim0' not in group)}") for at in range(dataset.ndim)]
    records: list[Any] = [{} if each is None else each.attrs for each in vectors]
    units = [re.sub(r"[\[\]_]", "", text_of(record.get("units", ""))) for record in records]
    letters = [letter_of(text_of(each.get("name")), unit) for each, unit in zip(records, units, strict=True)]
    free = [at for at, letter in enumerate(letters) if letter not in "ETC"]
    if len(free) < 2:
        return [], ""
    if not (letters.count("X") == letters.count("Y") == 1 and len(free) < 4):
        # HyperSpy writes its arrays transposed, in this group. A plane's two axes share their unit.
        free = free[:: -1 if group.name.startswith("/signals/") else 1]
        paired = [at for at in free if [units[other] for other in free].count(units[at]) > 1]
        for at in free:
            letters[at] = "Q"
        rows, columns = (paired or free)[-2:]
        letters[rows], letters[columns] = "Y", "X"
    if len(free) == 3:
        letters = [
            "Z" if at == "Q" and microns(unit) > 0 else at for at, unit in zip(letters, units, strict=True)
        ]
    parts = zip(letters, dataset.shape, map(_step, vectors), units, strict=True)
    return [Axis(*part) for part in parts], group.name.rpartition("/")[2]


def _step(vector: Any) -> float:
    """The distance between positions, if they are evenly spaced."""
    if vector is None or vector.ndim != 1 or len(vector) < 2 or vector.dtype.kind not in "uif":
        return math.nan
    steps = np.diff(vector[: 2**16].astype(float))
    return float(f"{steps.mean():.7g}") if np.allclose(steps, steps.mean(), rtol=0.01, atol=0) else math.nan

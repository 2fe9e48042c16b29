"""What the formats built on HDF5 share: datasets that are known to be in the file, and whole."""

import importlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.chunks import absent_chunks, grid_of
from hudls_cli.formats.images.extras import needing
from hudls_cli.formats.images.links import leads_out
from hudls_cli.formats.images.source import File, Handle, Source, damaged


def own_datasets(name: str, root: Any) -> list[str]:
    """The paths of all datasets. Nothing may be read before this has found no way out of the file."""
    links: list[tuple[bytes, int]] = []
    root.id.links.visit(lambda path, link: links.append((path, link.type)), info=True)
    paths = []
    for path, kind in links:
        text = path.decode(errors="replace")
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            raise leads_out(name, f"{text} is an external link")
        if kind == h5py.h5l.TYPE_HARD and isinstance(
            item := h5py.h5o.open(root.id, path), h5py.h5d.DatasetID
        ):
            storage = item.get_create_plist()
            if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
                raise leads_out(name, f"{text} is a virtual dataset, or has external storage")
            paths.append(text)
    return paths


def text_of(value: Any) -> str:
    """An attribute as text. Imaris stores it as an array of single characters."""
    if isinstance(value, np.ndarray):
        parts = [b"".join(value.flat)] if value.dtype.kind == "S" else value.tolist()
        return "".join(map(text_of, parts))
    return value.decode(errors="replace").strip("\0") if isinstance(value, bytes) else str(value)


def chunks_of(dataset: Any) -> Sequence[int]:
    """How many values are read together along each axis. Unchunked, that is a run along the last."""
    return dataset.chunks or (*[1] * (dataset.ndim - 1), dataset.shape[-1])


def check_stored(name: str, dataset: Any, axes: Sequence[Axis]) -> tuple[str, ...]:
    """Refuse a dataset with planes that were never written, and warn of smaller gaps."""
    storage = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(storage.get_filter(at)[0]) for at in range(storage.get_nfilters())):
        with needing("hdf5", name):
            importlib.import_module("hdf5plugin")
    if dataset.chunks is None:
        if dataset.id.get_storage_size() < dataset.nbytes:
            raise damaged(name, f"the pixels of {dataset.name} are missing")
        return ()
    if dataset.id.get_num_chunks() == math.prod(grid_of(dataset.shape, dataset.chunks)):
        return ()
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    corners = [each for each in corners if all(at < axis.size for at, axis in zip(each, axes, strict=True))]
    grid = grid_of([axis.size for axis in axes], dataset.chunks)
    across = [at for at, axis in enumerate(axes) if axis.letter not in "XY"]
    if len({tuple(corner[at] for at in across) for corner in corners}) < math.prod(grid[at] for at in across):
        raise damaged(name, f"some planes of {dataset.name} are missing")
    return absent_chunks(name, len(corners), math.prod(grid), dataset.fillvalue)


class Datasets:
    """Reads the datasets of one file, and keeps the latest open, with its cache of chunks."""

    def __init__(self, file: File) -> None:
        self._file, self._handle = file, Handle(file, lambda: h5py.File(file.path, "r"))
        self._latest: tuple[str, Any] = ("", None)

    def read(self, path: str, box: Box) -> NDArray[Any]:
        with self._handle.use() as root:
            if self._latest[0] != path or not self._latest[1]:
                self._latest = (path, root[path])
            return self._latest[1][box]

    def sources(self, format: str, dataset: Any, axes: Sequence[Axis], **facts: Any) -> list[Source]:
        """The images in a dataset that has just these axes."""
        axes = [replace(axis, chunk=chunk) for axis, chunk in zip(axes, chunks_of(dataset), strict=True)]
        facts["warnings"] = check_stored(self._file.name, dataset, axes)
        fetch, codec = partial(self.read, dataset.name), dataset.compression or "none"
        return array_sources(self._file, format, axes, dataset.dtype, fetch, compression=codec, **facts)

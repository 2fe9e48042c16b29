"""The files of a Zarr, in a folder or a zip: which there are, and whether the chunks among them are whole."""

import bisect
import json
import math
import operator
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import zarr
from zarr.storage import LocalStore, WrapperStore, ZipStore

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.formats.images.chunks import absent_chunks, grid_of
from hudls_cli.formats.images.links import files_in, leads_out
from hudls_cli.formats.images.registry import ZARR_MARKS
from hudls_cli.formats.images.source import File, damaged

_NO_CHUNK = 2**64 - 1


def attributes_of(record: Callable[..., dict[str, Any]]) -> dict[str, Any]:
    """A group's OME metadata, which version 0.5 nests under `ome`. `record` reads one of its files."""
    found = record("zarr.json").get("attributes") or record(".zattrs")
    return dict(found.get("ome", found))


class Tree:
    """An open Zarr. Paths run from its top, and `root` is its first group, as a zip may hold a folder."""

    def __init__(self, file: File, stack: ExitStack) -> None:
        self.file = file
        self._zip = None if Path(file.path).is_dir() else stack.enter_context(zipfile.ZipFile(file.path))
        self._keys = sorted(set(self._zip.namelist())) if self._zip else files_in(Path(file.path), file.name)
        self._store: Any = (
            ZipStore(file.path, mode="r") if self._zip else LocalStore(file.path, read_only=True)
        )
        marked = [key.rpartition("/")[0] for key in self._keys if key.rpartition("/")[2] in ZARR_MARKS]
        if not marked:
            raise damaged(file.name, "it has no zarr.json or .zattrs")
        self.root = min(marked, key=len) if self._zip else ""
        self._marked = set(marked)
        self._arrays: dict[str, Any] = {}

    def join(self, folder: str, path: str) -> str:
        """A path that the metadata give, from `folder`."""
        if ".." in re.split(r"[/\\]", path) or path.startswith(("/", "\\")) or ":" in path:
            raise leads_out(self.file.name, path)
        return "/".join(part for part in f"{folder}/{path}".split("/") if part not in ("", "."))

    def groups_in(self, folder: str) -> list[str]:
        """The groups and arrays one level down, with 2 before 10."""
        children = (path for path in self._marked if path and path.rpartition("/")[0] == folder)
        return sorted(children, key=lambda path: (len(path), path))

    def _below(self, prefix: str) -> list[str]:
        start, stop = (bisect.bisect_left(self._keys, prefix + end) for end in ("", "\U0010ffff"))
        return self._keys[start:stop]

    def _open(self, key: str) -> IO[bytes]:
        return self._zip.open(key) if self._zip else Path(self.file.path, key).open("rb")

    def _size(self, key: str) -> int:
        return self._zip.getinfo(key).file_size if self._zip else Path(self.file.path, key).stat().st_size

    def record(self, folder: str, name: str) -> dict[str, Any]:
        """A file of JSON; empty if there is none."""
        key = self.join(folder, name)
        if key not in self._below(key):
            return {}
        require_memory(10 * self._size(key), f"the metadata of {self.file.name}", "check the file")
        with self._open(key) as stream:
            return dict(json.load(stream))

    def attributes(self, folder: str) -> dict[str, Any]:
        return attributes_of(partial(self.record, folder))

    def array_record(self, folder: str) -> dict[str, Any]:
        """An array's metadata; empty if there is no array."""
        record = self.record(folder, "zarr.json")
        return record if record.get("node_type") == "array" else self.record(folder, ".zarray")

    def array(self, folder: str) -> Any:
        if folder not in self._arrays:
            if not (record := self.array_record(folder)):
                raise damaged(self.file.name, f"its array {folder} is missing")
            codecs = [record.get(key) for key in ("filters", "compressor", "codecs")]
            if "pickle" in json.dumps(codecs).lower():
                raise HudlsError(
                    f"{self.file.name} is pickled, and loading it could run code; save it as numbers"
                )
            last = record.get("compressor") or record.get("codecs", [{}])[-1]
            store = (
                _WholeBlosc(self._store) if "blosc" in last.get("id", last.get("name", "")) else self._store
            )
            self._arrays[folder] = zarr.open_array(
                store, path=folder, mode="r", zarr_format=record["zarr_format"]
            )
        return self._arrays[folder]

    def close(self) -> None:
        # A store is opened with its first array, and a zip's cannot be closed before that.
        with suppress(AttributeError):
            self._store.close()

    def check_chunks(self, folder: str) -> tuple[str, ...]:
        """A warning that counts an array's missing chunks, also those within shards."""
        array, prefix = self.array(folder), f"{folder}/" if folder else ""
        files, grid = grid_of(array.shape, array.shards or array.chunks), grid_of(array.shape, array.chunks)
        held = 0
        for key in self._below(prefix):
            place = tuple(map(int, re.findall("[0-9]+", key[len(prefix) :])))
            inside = len(place) == len(files) and all(map(operator.lt, place, files))
            if inside and prefix + array.metadata.encode_chunk_key(place) == key:
                held += self._count_in_shard(array, key, place, grid) if array.shards else 1
        return absent_chunks(self.file.name, held, math.prod(grid), array.fill_value or 0)

    def _count_in_shard(self, array: Any, key: str, place: tuple[int, ...], grid: list[int]) -> int:
        """A shard's index has an offset and a length for each chunk, and may end in a checksum."""
        codec, size = array.metadata.codecs[0].to_dict()["configuration"], self._size(key)
        inner = grid_of(array.shards, array.chunks)
        length = 16 * math.prod(inner)
        whole = length + 4 * (len(codec["index_codecs"]) - 1)
        self.file.require(whole, size)
        with self._open(key) as stream:
            stream.seek(0 if codec["index_location"] == "start" else size - whole)
            index = np.frombuffer(stream.read(length), "<u8").reshape(*inner, 2)
        index = index[tuple(slice(side - at * n) for side, at, n in zip(grid, place, inner, strict=True))]
        stored = index[index[..., 0] != _NO_CHUNK]
        if (stored.astype(float).sum(axis=1) > size).any():
            raise damaged(self.file.name, f"its shard {key} is incomplete")
        return len(stored)


@contextmanager
def open_tree(file: File) -> Iterator[Tree]:
    with ExitStack() as stack, closing(Tree(file, stack)) as tree:
        yield tree


class _WholeBlosc(WrapperStore):
    """Blosc trusts the length in a chunk's header, and would read on past the end of a short one."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        stored = await super().get(key, prototype, byte_range)
        if stored is not None and byte_range is None and not key.endswith(ZARR_MARKS):
            claimed = int.from_bytes(stored[12:16].to_bytes(), "little")
            if len(stored) < max(16, claimed):
                raise ValueError(f"its chunk {key} is incomplete")
        return stored

"""Olympus FluoView's OIB: the files of an OIF, in one of Microsoft's compound files."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from oiffile import CompoundFile, OibFileSystem

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.oif import fluoview_sources
from hudls_cli.formats.images.source import File, Handle, Source, damaged


def open_oib(file: File) -> list[Source]:
    """The scan, and then any reference images."""
    with _Checked(file) as compound:
        if "OibInfo.txt" not in compound.files():
            raise HudlsError(
                f"{file.name} is an Office document or the like, not an OIB image; give an image"
            )
        compound.check_streams()
    handle = Handle(file, lambda: OibFileSystem(file.path))

    def load(name: str) -> bytes:
        with handle.use() as system, system.open_file(name) as stream:
            return bytes(stream.read())

    with handle.use() as system:
        settings, names = system.settings, list(system.files())
    return fluoview_sources(file, "OIB", settings, names, load)


class _Checked(CompoundFile):
    """oiffile would follow a looped chain of sectors for ever, and take missing sectors for short ones."""

    def __init__(self, file: File) -> None:
        self._file, self._held = file, file.size
        super().__init__(file.path)

    def _sec_chain(self, secid: int, /) -> Any:
        return map(self._sec_read, self._chain(self._fat, secid))

    def _chain(self, table: list[int], sector: int) -> Iterator[int]:
        for _ in range(len(table) + 1):
            if sector > self.MAXREGSECT:
                return
            yield sector
            sector = table[sector]
        raise damaged(self._file.name, "its sectors form a loop")

    def _sec_read(self, secid: int, /) -> bytes:
        self._file.require((max(self.fat_len, self.difat_len, secid) + 1) * self.sec_size, self._held)
        return bytes(super()._sec_read(secid))

    def check_streams(self) -> None:
        """Every sector in use is in the file, and every stream has enough of them."""
        used = np.flatnonzero(np.array(self._fat) != self.FREESECT)
        self._file.require((int(used[-1]) + 1) * self.sec_size + 1, self._held)
        for entry in map(self.direntry, self.files()):
            small = entry.stream_size < self.mini_stream_cutoff_size
            table, size = (self._minifat, self.short_sec_size) if small else (self._fat, self.sec_size)
            sectors = sum(1 for _ in self._chain(table, entry.sector_start))
            self._file.require(entry.stream_size, sectors * size)

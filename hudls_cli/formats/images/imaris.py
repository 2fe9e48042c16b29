"""Imaris files: HDF5 with a padded volume for each time and channel."""

import math
from typing import Any

from numpy.typing import NDArray

from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.hdf5_datasets import Datasets, check_stored, chunks_of, text_of
from hudls_cli.formats.images.source import Facts, File, Source, damaged

_FULL_SIZE = "ResolutionLevel 0"


def is_imaris(root: Any) -> bool:
    return "DataSetInfo" in root and "DataSet" in root


def imaris_sources(file: File, root: Any) -> list[Source]:
    """The images at full size. Those after the first are in DataSet1, DataSet2 and so on."""
    endings = [""]
    while f"DataSet{len(endings)}" in root:
        endings.append(str(len(endings)))
    reader = Datasets(file)
    pairs = ((root[f"DataSet{end}/{_FULL_SIZE}"], root[f"DataSetInfo{end}"]) for end in endings)
    return [source for level, info in pairs for source in _sources(file, level, info, reader)]


def _record(info: Any, key: str) -> dict[str, str]:
    return {name: text_of(value) for name, value in info[key].attrs.items()} if key in info else {}


def _name(record: dict[str, str]) -> str:
    return record.get("Name", "").replace("(name not specified)", "")


def _sources(file: File, level: Any, info: Any, reader: Datasets) -> list[Source]:
    image, clock = _record(info, "Image"), _record(info, "TimeInfo")
    times = max(len(level), int(clock.get("DatasetTimePoints", clock.get("DataSetTimePoints", 0))))
    channels = max(len(level["TimePoint 0"]), int(image.get("Noc", 0)))
    folder = level.name

    def path(time: int, channel: int) -> str:
        return f"{folder}/TimePoint {time}/Channel {channel}/Data"

    first = level[path(0, 0)]
    axes = []
    for letter, index, chunk in zip("ZYX", "210", chunks_of(first), strict=True):
        size = int(image[letter])
        extent = float(image.get(f"ExtMax{index}", math.nan)) - float(image.get(f"ExtMin{index}", math.nan))
        axes.append(Axis(letter, size, extent / size, image.get("Unit", "um"), chunk))
    warnings: tuple[str, ...] = ()
    for time in range(times):
        for channel in range(channels):
            volume = level.get(path(time, channel))
            if volume is None:
                raise damaged(file.name, f"channel {channel} of time point {time} is missing")
            if volume.dtype != first.dtype or any(
                a.size > n for a, n in zip(axes, volume.shape, strict=True)
            ):
                raise damaged(file.name, f"time point {time} is not of the size and type described")
            gaps = check_stored(file.name, volume, axes)
            warnings = warnings or tuple(f"at time point {time}, {gap}" for gap in gaps)

    def fetch(box: Box) -> NDArray[Any]:
        return reader.read(path(box[0].start, box[1].start), box[2:])[None, None]

    names = tuple(_name(_record(info, f"Channel {channel}")) for channel in range(channels))
    facts: Facts = {"name": _name(image), "channel_names": names, "compression": first.compression or "none"}
    every = [Axis("T", times), Axis("C", channels), *axes]
    return array_sources(file, "Imaris", every, first.dtype, fetch, warnings=warnings, **facts)

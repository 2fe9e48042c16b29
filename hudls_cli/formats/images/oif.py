"""Olympus FluoView's OIF: a file of settings, and a folder with a TIFF for each plane."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import tifffile
from numpy.typing import NDArray
from oiffile import SettingsFile

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.links import files_in, leads_out
from hudls_cli.formats.images.source import File, Source, damaged

# Such as s_C001Z004T012.tif. A reference image, on which regions were drawn, ends in -R001.
_PLANE = re.compile(r"s_((?:[A-Z]\d+)+)(-R\d+)?\.tif")
_LETTERS = {"C": "C", "Z": "Z", "T": "T", "L": "E", "A": "A"}
Load = Callable[[str], bytes]


def open_oif(file: File) -> list[Source]:
    """The planes are found by their names in the folder, whatever paths the settings give."""
    settings = SettingsFile(file.path)
    if "ProfileSaveInfo" not in settings:
        raise damaged(file.name, "it lacks the settings of an OIF file")
    folder = Path(f"{file.path}.files")
    if folder.is_symlink() and folder.resolve().parent != Path(file.path).resolve().parent:
        raise leads_out(file.name, folder.name)
    if not folder.is_dir():
        raise HudlsError(f"{file.name} lacks the folder of its planes, {folder.name}; copy that beside it")
    names = files_in(folder, file.name)
    return fluoview_sources(file, "OIF", settings, names, lambda name: (folder / name).read_bytes())


def fluoview_sources(
    file: File, format: str, settings: Any, names: Iterable[str], load: Load
) -> list[Source]:
    """The scan, and then any reference images. `load` gives the bytes of the file with one of these names."""
    planes: dict[tuple[int, ...], str] = {}
    references, orders = defaultdict(list), set()
    for name in names:
        if match := _PLANE.fullmatch(re.split(r"[/\\]", name)[-1]):
            if match[2]:
                references[match[2]].append(name)
            else:
                planes[tuple(map(int, re.findall(r"\d+", match[1])))] = name
                orders.add(re.sub(r"\d", "", match[1]))
    if len(orders) != 1:
        raise damaged(file.name, "its planes are not of one scan" if orders else "all its planes are missing")
    order = orders.pop()
    sections = (settings.get(f"Axis {index} Parameters Common", {}) for index in range(9))
    described = {section.get("AxisCode"): section for section in sections}
    scanned = settings["Axis Parameter Common"]["AxisOrder"]
    indices = [sorted({place[at] for place in planes}) for at in range(len(order))]

    def axis(code: str, size: int, chunk: int = 1) -> Axis:
        record = described.get(code, {})
        step = float(record.get("Interval", math.nan))
        return Axis(_LETTERS.get(code, "Q"), size, step, record.get("PixUnit"), chunk)

    axes = []
    for code, found in zip(order, indices, strict=True):
        # Channels that were switched off leave gaps in the numbers.
        count = len(found) if code == "C" else found[-1] - found[0] + 1
        axes.append(axis(code, max(int(described.get(code, {}).get("MaxSize", 0)), count)))
    if (count := math.prod(axis.size for axis in axes)) != len(planes):
        raise damaged(file.name, f"{count - len(planes):,} of its {count:,} planes are missing")

    image = settings["Reference Image Parameter"]
    first = _plane(file, load, next(iter(planes.values())))
    # A line scan's planes have z or time down their rows.
    across = [code for code in scanned if code not in order and int(described[code]["MaxSize"]) > 1]
    if len(across) > 2 or (across[1:] == ["Y"] and first.shape[0] != int(described["Y"]["MaxSize"])):
        raise damaged(file.name, f"its planes do not fill its axes {scanned}")
    down = across[1] if len(across) == 2 else "Y"
    rows = Axis("Y", len(first), float(image["HeightConvertValue"]), image["HeightUnit"], len(first))
    if down != "Y":
        rows = axis(down, len(first), len(first))
    axes += [rows, Axis("X", first.shape[1], float(image["WidthConvertValue"]), image["WidthUnit"])]
    form = first.shape, first.dtype

    def fetch(box: Box) -> NDArray[Any]:
        name = planes[tuple(found[side.start] for found, side in zip(indices, box, strict=False))]
        pixels = _plane(file, load, name)
        if (pixels.shape, pixels.dtype) != form:
            raise damaged(file.name, f"{name} is not like the other planes")
        return pixels[(None,) * len(order) + box[-2:]]

    count = axes[order.index("C")].size if "C" in order else 0
    dyes = tuple(_channel_name(settings.get(f"Channel {at + 1} Parameters", {})) for at in range(count))
    bits = int(image.get("ValidBitCounts", 0)) or None
    sources = array_sources(file, format, axes, first.dtype, fetch, bits=bits, channel_names=dyes)
    for key in sorted(references):
        sources += _reference(file, format, sorted(references[key]), load)
    return sources


def _reference(file: File, format: str, names: list[str], load: Load) -> list[Source]:
    first = _plane(file, load, names[0])
    axes = [Axis("C", len(names)), Axis("Y", len(first), chunk=len(first)), Axis("X", first.shape[1])]

    def fetch(box: Box) -> NDArray[Any]:
        return _plane(file, load, names[box[0].start])[None, box[1], box[2]]

    return array_sources(file, format, axes, first.dtype, fetch, name="reference image", auxiliary=True)


def _channel_name(channel: dict[str, Any]) -> str:
    dye = str(channel.get("DyeName", "None"))
    return str(channel.get("CH Name", "")) if dye in ("None", "(null)", "") else dye


def _plane(file: File, load: Load, member: str) -> NDArray[Any]:
    stored = load(member)
    with tifffile.TiffFile(io.BytesIO(stored)) as tif:
        page = tif.pages.first
        if len(page.shape) != 2 or not all(page.databytecounts):
            raise damaged(file.name, f"{member} is not a whole grey plane")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        file.require(max(page.nbytes * (page.compression == 1), *ends), len(stored))
        require_memory(page.nbytes, f"a plane of {file.name}", "check the file")
        return page.asarray()

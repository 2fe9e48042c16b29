"""MRC and CCP4 maps. mrcfile defines the header, and the pixels follow it uncompressed."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import dtypes, utils

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, array_sources
from hudls_cli.formats.images.raw import c_strides, read_box, require_bytes
from hudls_cli.formats.images.source import File, SizeAdvice, Source, damaged

_HEADER_BYTES = 1024
_REAL_MODES, _OTHER_MODES = (0, 1, 2, 6, 12), (3, 4, 16, 101)
# IMOD's mark is at this offset, and the lowest bit after it says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817


def open_mrc(file: File) -> list[Source]:
    """The map with its axes put in the order z, y, x."""
    with Path(file.path).open("rb") as stream:
        head = stream.read(_HEADER_BYTES)
    require_bytes(file.name, _HEADER_BYTES, len(head))
    header, order = _header(file.name, head)
    dtype = utils.dtype_from_mode(int(header["mode"])).newbyteorder(order)
    stamp, flags = np.frombuffer(head, f"{order}i4", 2, _IMOD_OFFSET)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    shape = [int(header[key]) for key in ("nz", "ny", "nx")]
    offset = _HEADER_BYTES + int(header["nsymbt"])
    require_bytes(file.name, offset + math.prod(shape) * dtype.itemsize, Path(file.path).stat().st_size)

    along = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    if any(along) and sorted(along) != [1, 2, 3]:
        raise damaged(file.name, f"its axes are numbered {along}")
    letters = ["XYZ"[index - 1] for index in along] if any(along) else list("ZYX")
    steps = {axis: _step(header, axis.lower()) for axis in "XYZ"}
    notes: tuple[str, ...] = ()
    if steps["X"] == steps["Y"] == 1:
        notes = (
            SizeAdvice(
                "its pixel size is exactly 1 Å, which programs write when they know none; give --pixel-size"
            ),
        )
        steps = dict.fromkeys(steps, math.nan)
    group, depth = int(header["ispg"]), int(header["mz"])
    # The sections of a stack lie side by side along z only if the cell is as deep as the stack.
    if group == 0 and depth != shape[0]:
        steps["Z"] = math.nan
    axes = [
        Axis("I" if letter == "Z" and group == 0 else letter, size, steps[letter], "Å")
        for letter, size in zip(letters, shape, strict=True)
    ]
    if utils.spacegroup_is_volume_stack(group):
        if depth < 1 or shape[0] % depth:
            raise damaged(file.name, f"its {shape[0]} sections do not make volumes of {depth}")
        axes[:1] = Axis("T", shape[0] // depth), Axis(letters[0], depth, steps[letters[0]], "Å")
    # Where z runs along the rows, each plane is spread over the whole file.
    axes[-1] = Axis(axes[-1].letter, shape[2], axes[-1].step, "Å", shape[2] if letters[2] == "Z" else 1)

    angles = [float(angle) for angle in header["cellb"].tolist()]
    oblique = any(angle and abs(angle - 90) > 0.01 for angle in angles)
    warning = f"its axes meet at {', '.join(f'{angle:.4g}°' for angle in angles)}, and are read as square"
    fetch = partial(read_box, file, offset, c_strides([axis.size for axis in axes], dtype), dtype)
    return array_sources(file, "MRC", axes, dtype, fetch, notes=notes, warnings=(warning,) * oblique)


def _header(name: str, head: bytes) -> tuple[Any, str]:
    """The header and its byte order. Old files have no stamp for that, so the numbers must tell."""
    sound = []
    for order in "<>":
        header = np.frombuffer(head, dtypes.HEADER_DTYPE.newbyteorder(order))[0]
        sides = [int(header[key]) for key in ("nx", "ny", "nz")]
        if header["mode"] in _REAL_MODES + _OTHER_MODES and min(sides) > 0 and header["nsymbt"] >= 0:
            sound.append((math.prod(sides), order, header))
    if not sound:
        raise damaged(name, "its header is not that of an MRC file")
    _, order, header = min(sound, key=lambda each: each[0])
    if header["mode"] in _OTHER_MODES:
        raise HudlsError(f"{name} holds complex, colour or 4-bit values; save it in MRC mode 0, 1, 2 or 6")
    return header, order


def _step(header: Any, axis: str) -> float:
    """Å between samples: the cell's side over their number, to the digits that a float32 holds."""
    count = int(header[f"m{axis}"])
    return float(f"{max(0.0, float(header['cella'][axis])) / count:.7g}") if count > 0 else math.nan

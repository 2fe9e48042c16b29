"""MRC and CCP4 maps. mrcfile defines the header, and the pixels follow it uncompressed."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mrcfile import dtypes, utils

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, array_sources
from hudls_cli.formats.images.raw import c_strides, read_box
from hudls_cli.formats.images.source import File, SizeAdvice, Source, damaged

_HEADER_BYTES = 1024
_REAL_MODES, _OTHER_MODES = (0, 1, 2, 6, 12), (3, 4, 16, 101)
# IMOD's mark is at this offset, and the lowest bit after it says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
# DeltaVision's (Priism's) header, in 16-bit words: its mark; its times, order and channels; its type.
_PRIISM_WORD, _PRIISM_ID, _PRIISM_AXES = 48, -16224, [90, 91, 98]
_PRIISM_ORDERS, _PRIISM_TYPE, _PRIISM_EM = ("CTZ", "TZC", "TCZ"), 80, 5
_ONE = "its pixel size is exactly 1 Å, which programs write when they know none; give --pixel-size"


def open_mrc(file: File) -> list[Source]:
    """The map with its axes put in the order z, y, x."""
    with file.open() as stream:
        head = stream.read(_HEADER_BYTES)
    file.require(_HEADER_BYTES, len(head))
    header, order = _header(file.name, head)
    words = np.frombuffer(head, f"{order}i2")
    priism = words[_PRIISM_WORD] == _PRIISM_ID
    dtype = _dtype(header, np.frombuffer(head, f"{order}i4", 2, _IMOD_OFFSET), priism).newbyteorder(order)
    shape = [int(header[key]) for key in ("nz", "ny", "nx")]
    offset = _HEADER_BYTES + int(header["nsymbt"])
    file.require(offset + math.prod(shape) * dtype.itemsize)

    # Rows run from the bottom up, unless their axis is given as −2.
    along = [int(header["maps"]), abs(int(header["mapr"])), int(header["mapc"])]
    if any(along) and sorted(along) != [1, 2, 3]:
        raise damaged(file.name, f"its axes are numbered {along}")
    letters = ["XYZ"[index - 1] for index in along] if any(along) else list("ZYX")
    steps = {axis: _step(header, axis.lower()) for axis in "XYZ"}
    unit = "um" if priism and words[_PRIISM_TYPE] != _PRIISM_EM else "Å"
    if unknown := steps["X"] == steps["Y"] == 1 and unit == "Å":
        unit = ""
    group, depth = int(header["ispg"]), int(header["mz"])
    # The sections of a stack lie side by side along z only if the cell is as deep as the stack.
    if group == 0 and depth != shape[0] and not priism:
        steps["Z"] = math.nan
    axes = [
        Axis("I" if letter == "Z" and group == 0 else letter, size, steps[letter], unit)
        for letter, size in zip(letters, shape, strict=True)
    ]
    if priism:
        times, sequence, channels = words[_PRIISM_AXES].tolist()
        sizes = {"T": max(times, 1), "C": max(channels, 1)}
        sizes["Z"], spare = divmod(shape[0], sizes["T"] * sizes["C"])
        if spare or sequence not in range(3):
            raise damaged(
                file.name, f"its {shape[0]} sections do not make {times} times of {channels} channels"
            )
        named = {"T": "T", "C": "C", "Z": letters[0]}
        axes[:1] = (replace(axes[0], letter=named[at], size=sizes[at]) for at in _PRIISM_ORDERS[sequence])
    elif utils.spacegroup_is_volume_stack(group):
        if depth < 1 or shape[0] % depth:
            raise damaged(file.name, f"its {shape[0]} sections do not make volumes of {depth}")
        axes[:1] = Axis("T", shape[0] // depth), replace(axes[0], size=depth)
    # Where z runs along the rows, each plane is spread over the whole file.
    axes[-1] = replace(axes[-1], chunk=shape[2] if letters[2] == "Z" else 1)

    angles = [float(angle) for angle in header["cellb"].tolist()]
    oblique = any(angle and abs(angle - 90) > 0.01 for angle in angles)
    warning = f"its axes meet at {', '.join(f'{angle:.4g}°' for angle in angles)}, and are read as square"
    fetch = partial(read_box, file, offset, c_strides([axis.size for axis in axes], dtype), dtype)
    said: dict[str, Any] = {"notes": (SizeAdvice(_ONE),) * unknown, "warnings": (warning,) * oblique}
    return array_sources(file, "MRC", axes, dtype, fetch, bottom_up=bool(header["mapr"] >= 0), **said)


def _dtype(header: Any, imod: Any, priism: bool) -> Any:
    """Bytes are signed only since MRC2014, and before mode 6 unsigned words were saved as signed ones."""
    dtype, low, high = utils.dtype_from_mode(int(header["mode"])), header["dmin"], header["dmax"]
    if dtype == np.int8 and (priism or imod[0] == _IMOD_STAMP):
        unsigned = priism or not imod[1] & 1
    elif dtype.kind == "i" and low < high:
        unsigned = low >= 0 and high > np.iinfo(dtype).max
    else:
        unsigned = dtype == np.int8 and header["nversion"] // 10 != 2014
    return np.dtype(f"u{dtype.itemsize}") if unsigned else dtype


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

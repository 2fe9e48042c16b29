"""What only a simulation writes: a camera's TIFF, and the list of centres."""

from typing import BinaryIO

import numpy as np

from hudls_cli.base import report
from hudls_cli.data.stack import Stack, join_bands
from hudls_cli.results.pictures import write_pages
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.camera import Camera

_ROWS = 2**16


def write_camera_tiff(stack: Stack, camera: Camera, file: BinaryIO, *, compress: bool = False) -> None:
    """Write a stack from `camera.film` as 16-bit counts, a frame at a time."""
    bands = camera.counts(stack)
    frames = (join_bands(bands, stack.shape, "<u2") for _ in range(stack.count))
    plane = (1, *stack.shape)[-2:]
    pages = (page for frame in frames for page in frame.reshape(-1, *plane))
    write_pages(pages, "<u2", stack, file, compress=compress)
    # The camera reports any clipping when its stream runs out.
    next(bands, None)


def write_centres(arrangement: Arrangement, frames: int, file: BinaryIO) -> None:
    """Write a CSV with a row for each particle: x, y, z, frame, and its diameter or widths."""
    mixture = arrangement.mixture
    axes = list("xyz"[: mixture.dim])
    if mixture.shape in ("pixel", "template"):
        names, sizes = [], mixture.widths[:, :0]
    elif (mixture.widths == mixture.widths[:, :1]).all():
        names, sizes = ["diameter"], mixture.widths[:, :1]
    else:
        names, sizes = [f"width_{axis}" for axis in axes], mixture.widths[:, ::-1]
    file.write(",".join([*axes, "frame", *names]).encode() + b"\n")
    for frame in report.progress(range(frames), frames, "frame"):
        centres = arrangement.centres(frame)
        line = ",".join(["%r"] * len(axes) + [str(frame)] + ["%r"] * len(names)) + "\n"
        for start in range(0, len(centres.species), _ROWS):
            some = slice(start, start + _ROWS)
            rows = np.hstack([centres.positions[some, ::-1], sizes[centres.species[some]]])
            file.write((line * len(rows) % tuple(rows.ravel().tolist())).encode())

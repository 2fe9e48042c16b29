"""Recognising files of particles' outlines, which are neither images nor tables of centres."""

import re
from itertools import pairwise

from hudls_cli.base.errors import HudlsError

_ROI = re.compile(rb"Iout|PK\x03\x04.{26}[^\0]{1,200}?\.roi", re.DOTALL)
_GEOJSON = re.compile(rb'(\xef\xbb\xbf)?\s*[\[{].*"(Feature|FeatureCollection|geometry)"', re.DOTALL)
_PAIRS = re.compile(rb"(?:\d+,\d+(?:,|\r?\n)){8}")
_ROIS = "in Fiji's ROI Manager, Measure with Centroid and Area set and save that table, or draw a label image"


def check_not_outlines(name: str, head: bytes) -> None:
    """`head` is a file's first few hundred bytes."""
    if _ROI.match(head):
        kind, cure = "ImageJ's ROIs", _ROIS
    elif _GEOJSON.match(head):
        kind, cure = (
            "GeoJSON",
            "export a table of their centroids, as QuPath's measurements are, or a label image",
        )
    elif name.endswith("_cp_outlines.txt") or _is_traced(head):
        kind, cure = "Cellpose's text", "give its masks (cellpose --save_tif) with --labels"
    else:
        return
    raise HudlsError(f"{name} holds outlines, as {kind}, and hudls reads none; {cure}")


def _is_traced(head: bytes) -> bool:
    """Whether the first line is x, y, x, y and so on, from pixel to neighbouring pixel."""
    match = _PAIRS.match(head.partition(b"\n")[0] + b"\n")
    numbers = [int(number) for number in re.findall(rb"\d+", match[0])] if match else []
    return bool(numbers) and all(
        max(abs(x - u), abs(y - v)) == 1
        for (x, y), (u, v) in pairwise(zip(numbers[::2], numbers[1::2], strict=True))
    )

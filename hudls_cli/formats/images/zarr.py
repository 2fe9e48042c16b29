"""OME-Zarr 0.4 and 0.5, through zarr: images, plates, and the collections that bioformats2raw writes."""

import json
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, Box, array_sources, letter_of, with_plane
from hudls_cli.formats.images.source import File, Handle, Source, damaged
from hudls_cli.formats.images.zarr_store import Tree, attributes_of, open_tree

_BY_TYPE = {"time": "T", "channel": "C"}


def open_zarr(file: File) -> list[Source]:
    """Each image at full size, and after them all, their label images."""
    handle = Handle(file, lambda: open_tree(file))
    with handle.use() as tree:
        if tree.array_record(tree.root):
            return _sources(handle, tree, tree.root, *_in_parent(file), name="")
        groups = list(_images(tree, tree.root))
        if not groups:
            raise HudlsError(
                f"{file.name} has no OME metadata; name the folder of an image or an array in it"
            )
        labels = [
            tree.join(folder, name)
            for folder in (tree.join(group, "labels") for group in groups)
            for name in tree.attributes(folder).get("labels", ())
        ]
        sources = []
        for group in [*groups, *labels]:
            attributes = tree.attributes(group)
            if "multiscales" not in attributes and group in groups:
                raise damaged(file.name, f"its image {group} is missing")
            for pyramid in attributes.get("multiscales", ()):
                name = f"{group.removeprefix(tree.root).strip('/')} {pyramid.get('name') or ''}".strip()
                path = tree.join(group, pyramid["datasets"][0]["path"])
                sources += _sources(
                    handle, tree, path, pyramid, attributes, name=name, auxiliary=group in labels
                )
        return sources


def _in_parent(file: File) -> tuple[dict[str, Any], dict[str, Any]]:
    """For an array that is named by its own folder, the pyramid from it down and its group's attributes."""
    folder = Path(file.path).resolve()
    for parent in folder.parents[:2] if folder.is_dir() else ():
        attributes = attributes_of(partial(_record, parent))
        for pyramid in attributes.get("multiscales", ()):
            if own := [level for level in pyramid["datasets"] if parent / level["path"] == folder]:
                return pyramid | {"datasets": own}, attributes
    return {}, {}


def _record(folder: Path, name: str) -> dict[str, Any]:
    return json.loads((folder / name).read_bytes()) if (folder / name).is_file() else {}


def _images(tree: Tree, group: str) -> Iterator[str]:
    """The groups that the metadata say are images."""
    attributes = tree.attributes(group)
    if "multiscales" in attributes:
        yield group
    elif "plate" in attributes:
        for well in attributes["plate"]["wells"]:
            folder = tree.join(group, well["path"])
            if "well" not in (record := tree.attributes(folder)):
                raise damaged(tree.file.name, f"its well {folder} is missing")
            yield from (tree.join(folder, image["path"]) for image in record["well"]["images"])
    elif "well" in attributes:
        yield from (tree.join(group, image["path"]) for image in attributes["well"]["images"])
    elif listed := tree.attributes(tree.join(group, "OME")).get("series"):
        yield from (tree.join(group, path) for path in listed)
    else:
        yield from (child for child in tree.groups_in(group) if "multiscales" in tree.attributes(child))


def _sources(
    handle: Handle, tree: Tree, path: str, pyramid: dict[str, Any], attributes: dict[str, Any], **facts: Any
) -> list[Source]:
    array, file = tree.array(path), tree.file
    # Before 0.4 the axes are bare names, or are always these five.
    named = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    described = pyramid.get("axes") or ("tczyx" if pyramid else named)
    records = [axis if isinstance(axis, dict) else {"name": axis} for axis in described or [""] * array.ndim]
    if len(records) != array.ndim:
        raise damaged(file.name, f"it names {len(records)} axes, and its array has {array.ndim}")
    given = [_BY_TYPE.get(axis.get("type", ""), letter_of(axis.get("name"))) for axis in records]
    if "X" not in given and (spatial := sum(axis.get("type") == "space" for axis in records)):
        given[-spatial:] = "ZYX"[-spatial:]
    letters, notes = with_plane(given, array.shape)
    # The pyramid's own scale applies after that of its level.
    owners = [pyramid["datasets"][0], pyramid] if pyramid else []
    changes = [change for owner in owners for change in owner.get("coordinateTransformations") or ()]
    scales = [change.get("scale", [math.nan] * array.ndim) for change in changes if change["type"] == "scale"]
    steps = [math.prod(factors) for factors in zip(*scales, strict=True)] or [math.nan] * array.ndim
    units = (axis.get("unit") for axis in records)
    axes = [Axis(*part) for part in zip(letters, array.shape, steps, units, array.chunks, strict=True)]

    def fetch(box: Box) -> NDArray[Any]:
        with handle.use() as opened:
            return opened.array(path)[box]

    codecs = [
        codec.get_config()["id"] if hasattr(codec, "get_config") else codec.to_dict()["name"]
        for codec in array.compressors
    ]
    names = tuple(channel.get("label") or "" for channel in attributes.get("omero", {}).get("channels", ()))
    facts |= {"warnings": tree.check_chunks(path), "compression": " ".join(codecs) or "none", "notes": notes}
    format = "OME-Zarr" if pyramid else "Zarr"
    return array_sources(file, format, axes, array.dtype, fetch, channel_names=names, **facts)

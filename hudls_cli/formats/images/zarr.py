"""OME-Zarr 0.4 and 0.5, through zarr: images, plates, and the collections that bioformats2raw writes."""

import math
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, Box, array_sources, guess_letters
from hudls_cli.formats.images.source import File, Handle, Source, damaged
from hudls_cli.formats.images.zarr_store import Tree, open_tree

_BY_TYPE = {"time": "T", "channel": "C"}


def open_zarr(file: File) -> list[Source]:
    """Each image at full size, and after them all, their label images."""
    handle = Handle(file, lambda: open_tree(file))
    with handle.use() as tree:
        if tree.array_record(tree.root):
            return _sources(handle, tree, tree.root, {}, {}, name="")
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
    described = pyramid.get("axes") or (
        "tczyx" if pyramid else getattr(array.metadata, "dimension_names", None)
    )
    records = [axis if isinstance(axis, dict) else {"name": axis} for axis in described or [""] * array.ndim]
    if len(records) != array.ndim:
        raise damaged(file.name, f"it names {len(records)} axes, and its array has {array.ndim}")
    names = [str(axis.get("name")).upper() for axis in records]
    letters = "".join(
        _BY_TYPE.get(axis.get("type", ""), name if name in tuple("TCZYX") else "Q")
        for axis, name in zip(records, names, strict=True)
    )
    notes: tuple[str, ...] = ()
    if "X" not in letters:
        spatial = sum(axis.get("type") == "space" for axis in records)
        letters, notes = (
            (letters[:-spatial] + "ZYX"[-spatial:], ()) if spatial else guess_letters(array.shape)
        )
    # The pyramid's own scale applies after that of its level.
    owners = [pyramid["datasets"][0], pyramid] if pyramid else []
    changes = [change for owner in owners for change in owner.get("coordinateTransformations") or ()]
    scales = [change.get("scale", [math.nan] * array.ndim) for change in changes if change["type"] == "scale"]
    steps = [math.prod(factors) for factors in zip(*scales, strict=True)] or [math.nan] * array.ndim
    parts = zip(
        letters, array.shape, steps, (axis.get("unit") for axis in records), array.chunks, strict=True
    )

    def fetch(box: Box) -> NDArray[Any]:
        with handle.use() as opened:
            return opened.array(path)[box]

    codecs = [
        codec.get_config()["id"] if hasattr(codec, "get_config") else codec.to_dict()["name"]
        for codec in array.compressors
    ]
    channels = attributes.get("omero", {}).get("channels", ())
    return array_sources(
        file,
        "OME-Zarr" if pyramid else "Zarr",
        [Axis(*part) for part in parts],
        array.dtype,
        fetch,
        notes=notes,
        warnings=tree.check_chunks(path),
        compression=" ".join(codecs) or "none",
        channel_names=tuple(channel.get("label") or "" for channel in channels),
        **facts,
    )

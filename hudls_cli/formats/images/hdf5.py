"""HDF5, through h5py: plain arrays, as from ilastik or Fiji, and the way to Imaris and EMD."""

import json
import math
from typing import Any

import h5py
import numpy as np

from hudls_cli.formats.images.arrays import Axis, letter_of, with_plane
from hudls_cli.formats.images.emd import emd_sources, is_emd
from hudls_cli.formats.images.hdf5_datasets import Datasets, own_datasets, text_of
from hudls_cli.formats.images.imaris import imaris_sources, is_imaris
from hudls_cli.formats.images.source import File, Source, damaged

# The axes of a true-colour image by the HDF5 Image Specification.
_INTERLACE = {"INTERLACE_PIXEL": ("y", "x", "rgb"), "INTERLACE_PLANE": ("rgb", "y", "x")}


def open_hdf5(file: File) -> list[Source]:
    """Each array of real numbers with two axes or more, unless the file has a layout that says otherwise."""
    with h5py.File(file.path, "r") as root:
        paths = own_datasets(file.name, root)
        if is_imaris(root):
            return imaris_sources(file, root)
        if is_emd(root, paths):
            return emd_sources(file, root, paths)
        reader = Datasets(file)
        arrays = (root[path] for path in paths)
        images = (each for each in arrays if each.ndim > 1 and each.size and each.dtype.kind in "buif")
        return [source for image in images for source in _sources(file, image, reader)]


def _sources(file: File, dataset: Any, reader: Datasets) -> list[Source]:
    attributes, above = dataset.attrs, dataset.parent.attrs
    # An axis is named by its label or, as in netCDF, by its scale. NeXus lists the names in the group.
    labels: Any = [axis.label or (len(axis) and axis[0].name.rpartition("/")[2]) for axis in dataset.dims]
    listed = _INTERLACE.get(text_of(attributes.get("INTERLACE_MODE"))) or above.get("axes", ())
    if np.shape(listed) == (dataset.ndim,) and not any(labels):
        labels = map(text_of, listed)
    steps, unit = {}, ""
    if "axistags" in attributes:
        tags = json.loads(text_of(attributes["axistags"]))["axes"]
        if len(tags) != dataset.ndim:
            raise damaged(file.name, f"{dataset.name} has {dataset.ndim} axes, and {len(tags)} labels")
        labels = [tag["key"] for tag in tags]
        steps = {tag["key"].upper(): float(tag.get("resolution", 0)) for tag in tags}
    letters, notes = with_plane([*map(letter_of, labels)], dataset.shape)
    # ilastik's own resolution has no unit. Fiji's HDF5 plugins give µm along z, y and x.
    sizes = [float(size) for size in attributes.get("element_size_um", above.get("element_size_um", ()))]
    if set(sizes) - {1}:
        steps, unit = dict(zip("XYZ", reversed(sizes), strict=False)), "um"
    if "Z" in steps and "Z" not in letters and letters.count("Q") == 1:
        letters = letters.replace("Q", "Z")
    axes = [Axis(at, n, steps.get(at, math.nan), unit) for at, n in zip(letters, dataset.shape, strict=True)]
    return reader.sources("HDF5", dataset, axes, notes=notes, name=dataset.name.lstrip("/"))

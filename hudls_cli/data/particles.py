"""Particles as positions with sizes, and what later steps need to know about an image's particles."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.stored import Key, Part

Floats = NDArray[np.floating[Any]]
WEIGHTS = ("volume", "equal")
# A particle counts from this confidence up, and is doubtful below the next.
COUNTED, SURE = 0.5, 0.8
# Particles whose `overlap` is above this could be hiding all the order that is seen.
FREELY_OVERLAPPING = 0.25


@dataclass(frozen=True)
class Points:
    """One frame's centres, (n, dim), in pixels and inside the frame, and their weights."""

    centres: Floats
    weights: Floats

    def drawn(self, shape: tuple[int, ...]) -> NDArray[np.float32]:
        """The paper's central-pixel pattern: each weight in the pixel of its centre."""
        image = np.zeros(shape, np.float32)
        pixels = np.ravel_multi_index(tuple(self.centres.astype(np.intp).T), shape)
        np.add.at(image.reshape(-1), pixels, self.weights.astype(np.float32))
        return image

    def moved(self, origin: Any, factor: Any, shape: tuple[int, ...]) -> "Points":
        """Those that lie in a frame of this shape, which starts at `origin` and is `factor` times finer."""
        centres = (self.centres - origin) * factor
        inside = ((centres >= 0) & (centres < shape)).all(1)
        return Points(centres[inside], self.weights[inside])


@dataclass(frozen=True)
class Particles:
    """The particles of all frames of a stack, in the order of their frames.

    Attributes
    ----------
    centres : (p, dim)
        In pixels and in numpy's order. Pixel i covers [i, i + 1).
    volumes, volume_errors : (p)
        In pixels or voxels.
    confidence : (p)
        That each is one whole particle. Rows under `COUNTED` are candidates, which only widen the band of R.
    weight : {"volume", "equal"}
        What each puts at its centre.
    overlap
        How much they overlap in projection, over how much they would if they were placed at random.
    """

    centres: Annotated[Floats, Key("pd", rule="not negative")]
    volumes: Annotated[Floats, Key("p", rule="positive")]
    frame: Annotated[NDArray[np.integer[Any]], Key("p", "iu", "not negative")]
    confidence: Annotated[Floats, Key("p", rule="not negative")]
    volume_errors: Annotated[Floats, Key("p", rule="not negative")]
    weight: Annotated[str, Key(kinds="U")] = "volume"
    overlap: Annotated[float, Key(rule="not negative")] = 0.0

    @property
    def counted(self) -> NDArray[np.bool_]:
        return self.confidence >= COUNTED

    @property
    def weights(self) -> Floats:
        return self.volumes if self.weight == "volume" else np.ones(len(self.volumes))

    def diameters(self, aspect: tuple[float, ...]) -> Floats:
        """Of the disks or spheres with the same volumes, in pixels along x."""
        dim = len(aspect)
        return (self.volumes * math.prod(aspect) / (1, math.pi / 4, math.pi / 6)[dim - 1]) ** (1 / dim)

    def inside(self, mask: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        """Which are centred on a pixel that the mask keeps."""
        if mask is None:
            return np.ones(len(self.volumes), bool)
        return mask[tuple(self.centres.astype(np.intp).T)]

    def points(self, rows: NDArray[np.bool_], count: int) -> Iterator[Points]:
        """These rows, in each of `count` frames."""
        centres, weights = self.centres[rows], self.weights[rows]
        ends = np.searchsorted(self.frame[rows], np.arange(count + 1))
        return (Points(centres[a:b], weights[a:b]) for a, b in itertools.pairwise(ends))


@dataclass(frozen=True)
class Patch:
    """A part of one plane of the original image, to show what was counted.

    `labels` numbers its particles from 1, `confidence` has an entry for each number from 0, and `field` is
    true where centres count. `box` is its left, right, bottom and top, in the image's pixels.
    """

    image: Annotated[NDArray[np.uint8], Key("vu", "u")]
    labels: Annotated[NDArray[np.integer[Any]], Key("vu", "iu", "not negative")]
    field: Annotated[NDArray[np.bool_], Key("vu", "b")]
    confidence: Annotated[Floats, Key("q")]
    box: Annotated[tuple[float, ...], Key("b", rule="finite")]
    aspect: Annotated[float, Key(rule="positive")] = 1.0
    title: Annotated[str, Key(kinds="U")] = ""


def central_pixel_description(volume: float, width: float, dim: int, merged: float = 0.0) -> dict[str, Any]:
    """For weights w at centres, V is `volume` = ⟨w²⟩/⟨w⟩ over the window's (Durian 2017, Eq. 4)."""
    lags = np.full((1,) * dim, volume)
    return {"shape": "measured", "lags": lags, "width": width, "merged": merged, "central_pixel": True}


@dataclass(frozen=True)
class ParticleInfo:
    """What an image's maker knew of its particles. It travels on, so that no option is given twice.

    `description` has the `particle_*` keys of a prediction, less that prefix. It is empty if unknown.
    `scale` is the pixels in one of a table's units, and is None for an image.
    """

    count: Annotated[int | None, Key(name="own_count", kinds="iu", rule="not negative", in_json=False)] = None
    description: Annotated[dict[str, Any], Part("own_particle_", in_json=False)] = field(default_factory=dict)
    preview: Annotated[Patch | None, Part("preview_", in_json=False)] = None
    scale: Annotated[float | None, Key(name="own_scale", rule="positive", in_json=False)] = None

    @property
    def is_field(self) -> bool:
        """Whether the image has no particles at all."""
        return str(self.description.get("shape")) == "field"

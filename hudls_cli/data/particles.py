"""What later steps need to know about an image's particles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.stored import Key, Part
from hudls_cli.data.overview import Overview

Floats = NDArray[np.floating[Any]]
WEIGHTS = ("volume", "equal")
# A particle counts from this confidence up, and is doubtful below the next.
COUNTED, SURE = 0.5, 0.8
# Particles whose `overlap` is above this could be hiding all the order that is seen.
FREELY_OVERLAPPING = 0.25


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


@dataclass(frozen=True)
class ParticleInfo:
    """What an image's maker knew of its particles. It travels on, so that no option is given twice.

    `description` has the `particle_*` keys of a prediction, less that prefix. It is empty if unknown.
    `scale` is the pixels in one of a table's units, and is None for an image. Of the `count` particles,
    `measured` lie inside the region. `by_frame` is each frame's random baseline over the description's, if
    they differ.
    """

    count: Annotated[int | None, Key(name="own_count", kinds="iu", rule="not negative", in_json=False)] = None
    description: Annotated[dict[str, Any], Part("own_particle_", in_json=False)] = field(default_factory=dict)
    preview: Annotated[Patch | None, Part("preview_", in_json=False)] = None
    scale: Annotated[float | None, Key(name="own_scale", rule="positive", in_json=False)] = None
    measured: Annotated[int | None, Key("", "iu", "not negative", "own_measured", in_json=False)] = None
    by_frame: Annotated[Floats | None, Key("f", rule="positive", name="own_by_frame", in_json=False)] = None
    overview: Annotated[Overview | None, Part("overview_", in_json=False)] = None

    @property
    def is_field(self) -> bool:
        """Whether the image has no particles at all."""
        return str(self.description.get("shape")) == "field"


def check_steady(volumes: Sequence[Floats], name: str) -> None:
    """For particles that are drawn whole, whose frames share a baseline. These are each frame's volumes."""
    volumes = [each for each in volumes if len(each) > 1]
    if len(volumes) < 2:
        return
    own = np.array([each @ each / each.sum() for each in volumes])
    errors = np.array(
        [np.linalg.norm(v * (v - mean)) / v.sum() for v, mean in zip(volumes, own, strict=True)]
    )
    # A change of a fifth, beyond what the choice of particles explains in any of many frames.
    if (own - 4 * errors).max() > 1.2 * (own + 4 * errors).min():
        report.warn(
            "changing_sizes",
            f"the particles' volumes change {own.max() / own.min():.2g}-fold between frames, which share one "
            "random baseline; measure their centres, by `hudls run` with no --shape, or choose with --frames",
            name,
        )

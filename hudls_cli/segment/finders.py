"""Which way of finding particles serves a stack. It is set up once, so that all frames are read alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.threads import OrderedPool
from hudls_cli.segment.found import Found
from hudls_cli.segment.options import SegmentOptions

Mask = NDArray[np.bool_] | None


@dataclass(frozen=True)
class Finder:
    """`find` takes a frame. `dark` is the polarity that it looks for, if any."""

    find: Callable[[NDArray[Any], OrderedPool], Found]
    dark: bool | None = None


def no_particles(name: str, why: str = "found no particles") -> HudlsError:
    return HudlsError(
        f"{name}: {why}; check --channel and --crop, hint with --width and --dark-particles or "
        "--bright-particles, or bring --labels from another program"
    )


def finder_for(
    frame: NDArray[Any],
    mask: Mask,
    aspect: tuple[float, ...],
    name: str,
    options: SegmentOptions,
    pool: OrderedPool,
) -> Finder:
    """The finder for a stack of which this is a frame."""
    periodic, width = options.boundary == "periodic", None if options.width is None else float(options.width)
    if options.labels:
        from hudls_cli.segment.labels import from_labels

        return Finder(
            lambda frame, _: from_labels(frame, mask, name, aspect, periodic=periodic, dark=options.dark)
        )
    if frame.ndim == 3:
        from hudls_cli.segment.spheres import choose_spheres

        spheres = choose_spheres(frame, mask, aspect, width=width, dark=options.dark)
        if spheres is None:
            raise no_particles(name)
        return Finder(lambda frame, _: spheres.find(frame, mask, periodic), spheres.sign < 0)

    from hudls_cli.segment.network import View
    from hudls_cli.segment.scale import choose_scale
    from hudls_cli.segment.tiles import find_in_tiles

    best = choose_scale(frame, mask, aspect, pool, width=width, dark=options.dark)
    if not best.count:
        raise no_particles(name)

    def find(frame: NDArray[Any], pool: OrderedPool) -> Found:
        return find_in_tiles(View(frame, mask, best.zoom, aspect, periodic), best.sign, frame.shape, pool)

    return Finder(find, best.sign < 0)

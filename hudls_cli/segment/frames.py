"""The particles of each frame of a stack. Frames are read alike, for as long as they look alike."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.base.threads import OrderedPool
from hudls_cli.calibration.sample import constant_error, not_finite_error
from hudls_cli.data.particles import Floats, Patch
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import RawStack
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.segment.corrections import Corrections
from hudls_cli.segment.finders import Finder, Labels, Mask, no_particles
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.segment.own_labels import Restoring
from hudls_cli.segment.patches import patches_of

# Frames up to this size go one to a thread. Larger ones are each shared by all threads, in tiles.
_SMALL_FRAME = 2**20
# A frame looks different if its count changes by this share beyond chance, or its doubt grows by so much.
_CHANGE, _MORE_DOUBT = 0.2, 0.03
_NAMED = 5


@dataclass(frozen=True)
class Frame:
    """`reach` is how far each counted particle extends along each axis, and `labels` numbers them in order.

    `drift` is the rms of the relative drift that was taken out of their volumes.
    """

    finder: Finder
    particles: Pattern
    reach: Floats
    merged: float
    drift: float
    patches: list[tuple[Patch, tuple[Any, ...]]]
    labels: NDArray[np.int32] | None

    @property
    def count(self) -> int:
        return len(self.reach)

    @property
    def doubt(self) -> float:
        confidence = self.particles.confidence
        return float(np.minimum(confidence, 1 - confidence).sum() / max(self.count, 1))

    def is_like(self, model: "Frame") -> bool:
        steady = abs(self.count - model.count) <= _CHANGE * model.count + 3 * math.sqrt(model.count)
        return bool(self.count) and steady and self.doubt <= 2 * model.doubt + _MORE_DOUBT


@dataclass(frozen=True)
class _Reader:
    raw: RawStack
    mask: Mask
    options: SegmentOptions
    with_labels: bool
    own: Restoring | None
    corrections: Corrections | None

    def name(self, index: int) -> str:
        return History(self.raw.sources).name + f", frame {index}" * (self.raw.count > 1)

    def pixels(self, index: int) -> NDArray[Any] | None:
        """None for a frame of one value."""
        frame, mask = self.raw.frame(index), self.mask
        values = frame if mask is None else frame[mask]
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(high - low):
            raise not_finite_error(self.raw, mask)
        if low == high:
            if self.raw.count == 1:
                raise constant_error(self.name(index), low)
            return None
        return (
            frame if mask is None or frame.dtype.kind != "f" else np.where(mask, frame, frame.dtype.type(low))
        )

    def read(
        self, index: int, frame: NDArray[Any], finder: Finder, pool: OrderedPool, shown: bool = False
    ) -> Frame:
        options, aspect, drift, patches = self.options, aspect_of(self.raw.pixel_size), 0.0, []
        given = frame, self.mask, options.boundary == "periodic"
        find = partial(finder.find, *given, pool)
        found = find() if self.own is None else self.own.located(index, *given, find)
        if not options.labels and options.weight != "equal":
            from hudls_cli.segment.drift import evened

            volumes, drift = evened(found.particles, found.whole(frame.shape, self.mask), aspect)
            found = found.with_columns(volumes=volumes)
        if self.corrections is not None:
            found = self.corrections.applied(index, found, frame.shape, self.mask)
        counted = found.particles.counted
        if shown and counted.any():
            patches = patches_of(frame, found, aspect, flat=options.labels)
            if self.raw.count > 1:
                patches = [(replace(p, title=f"frame {index} {p.title}".strip()), at) for p, at in patches]
        labels = found.counted_outlines() if self.with_labels else None
        return Frame(finder, found.particles, found.reach[counted], found.merged, drift, patches, labels)

    def afresh(
        self, index: int, frame: NDArray[Any] | None, pool: OrderedPool, shown: bool = False
    ) -> Frame | None:
        """By the finder that suits this frame, if it has any particles."""
        if frame is None:
            return None
        options, aspect = self.options, aspect_of(self.raw.pixel_size)
        if options.labels:
            finder: Finder = Labels(History(self.raw.sources).name, aspect, options.dark)
        else:
            from hudls_cli.segment.choice import choose

            width = options.width if isinstance(options.width, float) else None
            if (choice := choose(frame, self.mask, aspect, pool, width=width, dark=options.dark)) is None:
                return None
            if choice.rival:
                report.warn(
                    "two_readings",
                    f"it reads nearly as well as {choice.rival}; look at the outlines, and choose with "
                    "--width and --dark-particles or --bright-particles",
                    self.name(index),
                )
            finder = choice.finder
        found = self.read(index, frame, finder, pool, shown)
        return found if found.count else None

    def frames(self, pool: OrderedPool) -> Iterator[Frame | None]:
        """None for a blank frame. The middle frame sets the way of reading, or else the nearest to an end."""
        count = self.raw.count
        for chosen in dict.fromkeys(np.multiply([0.5, 0, 0.999, 0.25, 0.75], count).astype(int).tolist()):
            if (model := self.afresh(chosen, self.pixels(chosen), pool, shown=True)) is not None:
                break
        else:
            raise no_particles(History(self.raw.sources).name)
        finder, models = model.finder, list[Frame]()

        def work(item: tuple[int, Any], pool: OrderedPool = OrderedPool()) -> tuple[int, Any, Frame | None]:  # noqa: B008
            return *item, None if item[1] is None else self.read(*item, finder, pool)

        items = ((index, None if index == chosen else self.pixels(index)) for index in range(count))
        small = math.prod(self.raw.shape) <= _SMALL_FRAME
        for index, frame, found in pool.stream(work, items) if small else (work(i, pool) for i in items):
            if index == chosen:
                yield model
            elif found is None or self.options.labels or found.is_like(model):
                yield found if found is not None and found.count else None
            elif models and (found := self.read(index, frame, models[-1].finder, pool)).is_like(models[-1]):
                yield found
            else:
                if (found := self.afresh(index, frame, pool)) is not None:
                    models[:] = [replace(found, labels=None)]
                yield found


def read_frames(
    raw: RawStack,
    mask: Mask,
    options: SegmentOptions,
    pool: OrderedPool,
    on_labels: Callable[[NDArray[np.int32]], object] | None,
    own: Restoring | None = None,
    corrections: Corrections | None = None,
) -> list[Frame]:
    """Those that have particles. `on_labels` is called with each frame's label image in turn."""
    frames, blank = [], []
    every = _Reader(raw, mask, options, on_labels is not None, own, corrections).frames(pool)
    for index, frame in enumerate(report.progress(every, raw.count, "frame") if raw.count > 1 else every):
        if on_labels is not None:
            on_labels(
                np.zeros(raw.shape, np.int32) if frame is None or frame.labels is None else frame.labels
            )
        if frame is None:
            blank.append(str(index))
        else:
            frames.append(replace(frame, labels=None))
    if blank:
        more = f" and {len(blank) - _NAMED:,} more" * (len(blank) > _NAMED)
        report.warn(
            "blank_frames",
            f"found no particles in frame{'s' * (len(blank) > 1)} {', '.join(blank[:_NAMED])}{more}, so "
            f"the other {len(frames):,} are measured and numbered afresh; choose others with --frames",
            History(raw.sources).name,
            undermines=False,
        )
    return frames

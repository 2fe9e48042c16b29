"""What is derived from a pattern: its raster, its count and its random baseline."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.history import History
from hudls_cli.base.stored import Part
from hudls_cli.data.overview import Tally
from hudls_cli.data.particles import SURE, ParticleInfo, Patch
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.region import Region
from hudls_cli.data.stack import Stack
from hudls_cli.geometry.windows import aspect_of

Frames = Callable[[], Iterator[Pattern]]


@dataclass(frozen=True)
class PatternStack(Stack):
    """A stack whose frames hold each particle's weight in the pixel of its centre.

    `points` gives each frame's pattern: the particles that are measured, in pixels. `particles` has all that
    were found, candidates too, and `patches` show them on the original image; a table has neither, so that a
    trajectory is never held whole. `stretch` is a pixel's true volume over what its `pixel_size` implies.
    """

    particles: Annotated[Pattern | None, Part("found_")] = None
    patches: tuple[Patch, ...] = ()
    points: Frames | None = None
    stretch: float = 1.0

    @classmethod
    def over(
        cls, region: Region, count: int, pixel_size: tuple[float, ...], history: History, **rest: Any
    ) -> "PatternStack":
        """Empty frames on the pixels of a region, for `of_points` or `of_particles` to fill."""
        rest |= {"history": history, "stretch": region.stretch}
        return cls(
            region.shape, count, lambda: iter(()), pixel_size, 0.0, region.mask, region.periodic, **rest
        )

    @property
    def region_volume(self) -> float:
        return super().region_volume * self.stretch

    def of_points(self, points: Frames, width: float | None = None) -> "PatternStack":
        """This stack with these frames. The particles' `width` is by default their spacing.

        For weights w at random centres, V is ⟨w²⟩/⟨w⟩ over the window's volume (Durian 2017, Eq. 4). Each
        frame has its own.
        """
        shape, old = self.shape, self.particle_info
        tally, sums = Tally(shape, aspect_of(self.pixel_size), self.mask), []
        for frame in points():
            tally.add(frame.centres, w := frame.weights)
            sums.append((len(w), w.sum(), w @ w))
        numbers, totals, squares = np.array(sums).T
        doubtful = None
        if (found := self.particles) is not None:
            found = found.subset((found.confidence < SURE) & found.inside(self.mask))
            doubtful = found.centres, found.weights
        overview = tally.overview(len(sums), doubtful, old.overview)
        number = int(numbers.sum())
        volume = squares.sum() / totals.sum() if number else 1.0
        own = np.divide(squares, totals * volume, out=np.ones(len(numbers)), where=numbers > 0)
        cells = math.prod(shape) if self.mask is None else np.count_nonzero(self.mask)
        description = {
            "shape": "measured",
            "lags": np.full((1,) * self.dim, volume),
            "width": width or (cells * len(numbers) / max(number, 1)) ** (1 / self.dim),
            "merged": old.description.get("merged", 0.0),
            "central_pixel": True,
        }
        by_frame = None if np.allclose(own, 1, rtol=1e-12, atol=0) else own
        return replace(
            self,
            count=len(numbers),
            bands=lambda: (band for frame in points() for band in frame.bands(shape)),
            points=points,
            particle_info=ParticleInfo(
                number, description, old.preview, old.scale, number, by_frame, overview
            ),
        )

    def of_particles(self, rows: NDArray[np.bool_] | None = None) -> "PatternStack":
        """The same for those of its `particles` that count, or for these `rows`, such as a species."""
        found = self.particles
        assert found is not None
        chosen = found.counted if rows is None else np.asarray(rows, bool)
        measured = found.subset(chosen & found.inside(self.mask))
        diameters = measured.diameters(aspect_of(self.pixel_size))
        width = float(np.average(diameters, weights=measured.weights)) if len(measured) else None
        stack = self.of_points(partial(measured.by_frame, self.count), width)
        # Of the rows that were left out, only candidates are still in doubt.
        particles = found if rows is None else found.subset(chosen | ~found.counted)
        info = replace(stack.particle_info, count=int(chosen.sum()))
        return replace(stack, particles=particles, particle_info=info)

    def where(self, keep: Callable[[Pattern], NDArray[np.bool_]]) -> "PatternStack":
        """The measured particles that `keep` chooses in each frame, in the same region and pixels."""
        points = self.points
        assert points is not None
        return replace(self, particles=None).of_points(lambda: (each.subset(keep(each)) for each in points()))

    def within(self, mask: NDArray[np.bool_]) -> "PatternStack":
        """The same particles, measured in this part of its region."""
        stack, points = replace(self, mask=mask), self.points
        assert points is not None
        if self.particles is not None:
            return stack.of_particles()
        stack = stack.of_points(lambda: (each.subset(each.inside(mask)) for each in points()))
        return replace(stack, particle_info=replace(stack.particle_info, count=self.particle_info.count))

    def regridded(self, origin: Any, factor: int, **changes: Any) -> "PatternStack":
        if (points := self.points) is None:
            return replace(self, **changes)
        cells = Region(np.zeros(self.dim) + origin, np.full(self.dim, np.inf))
        cells = replace(cells, scales=np.full(self.dim, 1 / factor), shape=changes["shape"])

        def moved(frame: Pattern) -> Pattern:
            return Pattern.at(frame.centres, frame.weights / factor**self.dim).on(cells)

        return replace(self, points=lambda: map(moved, points()), **changes)

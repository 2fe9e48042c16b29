"""Wide areas without particles: holes, and what lies beyond a raft's edge.

A void is a union of empty balls that are far larger than the pattern's own gaps. So a hole of ten sites is
one in a crystal, and none in a random pattern.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.cells import Cells, Floats
from hudls_cli.data.pattern import BALL, Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import aspect_of

Flags = NDArray[np.bool_]

# A void's balls have a volume beyond the gaps' 90th percentile, by so many times the step from their median
# to that. Among random points it is the room of 20 or so, which chance leaves empty once in e^20.
_BEYOND = {1: 11.0, 2: 8.0, 3: 7.0}
# And they have room for this many particles, which a few vacancies have not.
_FEWEST = 6.0
# In spacings: the least width of an empty strip along the edge. A lattice that is cut there leaves less.
_STRIP = 1.15
# In spacings: how far the filled region stays inside the outermost centres, whose row is uneven.
_INSET = 1.0
# A piece of the filled region with less than this share of the largest one's volume is stray particles.
_STRAY = 0.05
# Voids dominate if they more than double the fluctuations on their own scale.
_DOMINANT = 2.0
_MOST_CELLS, _LONGEST, _LEAST_COUNT, _FRAMES = 2**18, 2048, 50, 8


@dataclass(frozen=True)
class Voids:
    """On `cells`: the `region`, the part of it that is `empty`, and the part that is `filled` for sure."""

    cells: Cells
    region: Flags
    empty: Flags
    filled: Flags
    spacing: float

    @classmethod
    def of(
        cls,
        frame: Pattern,
        shape: tuple[int, ...],
        aspect: tuple[float, ...],
        mask: Flags | None,
        frames: int = 1,
    ) -> "Voids | None":
        """Of a pattern in pixels, which may be several `frames` at once. None if it has none."""
        if len(frame) < _LEAST_COUNT:
            return None
        dim, whole = len(shape), math.prod(shape) * math.prod(aspect)
        finest = max((whole / _MOST_CELLS) ** (1 / dim), max(np.multiply(shape, aspect)) / _LONGEST)
        spacing = (whole * frames / len(frame)) ** (1 / dim)
        # The spacing is that of the occupied part, in cells that chance seldom leaves empty.
        for _ in range(3):
            cells = Cells.over(shape, aspect, max(4 ** (1 / dim) * spacing, finest))
            occupied = cells.sums(frame.centres) > 0
            spacing = float(occupied.sum() * cells.sides.prod() * frames / len(frame)) ** (1 / dim)
            if occupied.mean() > 0.8:
                break
        cells = Cells.over(shape, aspect, max(spacing / 3, finest))
        return cls._on(cells, frame, cells.sampled(mask), spacing)

    @classmethod
    def _on(cls, cells: Cells, frame: Pattern, region: Flags, spacing: float) -> "Voids | None":
        from scipy import ndimage

        dim, sides = len(cells.shape), cells.sides

        def distance(to: Flags) -> Floats:
            return ndimage.distance_transform_edt(~to, sides)  # type: ignore[no-any-return]

        gaps = distance(taken := _covered(cells, frame, spacing))
        least = max(spacing * (_FEWEST / BALL[dim]) ** (1 / dim) / 2, 1.5 * sides.max())
        if not (region & (gaps > max(_STRIP * spacing, 1.5 * sides.max()))).any():
            return None
        rim = region & ~ndimage.minimum_filter(region, 3, mode="constant")
        peaks = gaps[
            (region if min(cells.shape) < 4 else region & ~rim) & (gaps == ndimage.maximum_filter(gaps, 3))
        ]
        # Where particles are closer than cells, most of their gaps are not seen.
        peaks = np.append(peaks, np.zeros(max(0, 1 + taken.sum() // 4 - len(peaks))))
        median, most = (np.quantile(peaks, [0.5, 0.9]) + sides.max() / 4) ** dim
        radius = max(least, (most + _BEYOND[dim] * (most - median)) ** (1 / dim))
        # A strip along the edge is as telling, though only half of a ball fits in it.
        shallow = max(_STRIP * spacing, 0.65 * radius, 1.5 * sides.max())
        strips, _ = ndimage.label(region & (gaps > shallow))
        long = np.bincount(strips[rim], minlength=strips.max() + 1) * sides.prod() / sides.max() > (
            4 * shallow
        ) ** (dim - 1)
        long[0] = False
        empty = np.zeros(cells.shape, bool)
        for middles, reach in ((region & (gaps > radius), radius), (long[strips] & (dim > 1), shallow)):
            if middles.any():
                empty |= region & ~taken & (distance(middles) < reach)
        if not empty.any():
            return None
        # A thread of particles is no sample to measure in.
        inner = region & (distance(empty) > max(_INSET * spacing, sides.max()) + sides.max() / 2)
        pieces, _ = ndimage.label(inner)
        sizes = np.bincount(pieces.ravel()) * (np.arange(pieces.max() + 1) > 0)
        return cls(cells, region, empty, inner & (sizes >= _STRAY * sizes.max())[pieces], spacing)

    def ratio(self, frame: Pattern, within: Flags, sigma: float) -> float:
        """R in Gaussian windows, roughly, if only this part is measured."""
        cells, weights = self.cells, frame.weights.astype(float)
        sums, squares = (cells.sums(frame.centres, w) * within for w in (weights, weights**2))
        onto = Cells.over(cells.frame, cells.aspect, max(sigma, cells.sides.max()))
        # The part fades out towards its edge, where a sharp cut would make fluctuations of its own.
        fade = (
            2 * cells.smoothed(within, self.spacing) / cells.smoothed(np.ones(cells.shape), self.spacing) - 1
        ).clip(0) * within
        if not (fade * sums).any():
            return math.inf
        windows = cells.smoothed(fade * (sums - np.sum(fade * sums) / fade.sum()), sigma, onto)
        return float(np.sum(windows**2) / cells.smoothed(fade**2 * squares, sigma / math.sqrt(2), onto).sum())


def _covered(cells: Cells, frame: Pattern, spacing: float) -> Flags:
    """The cells that hold a centre, or lie under a particle that is far wider than the others."""
    taken, sides = cells.sums(frame.centres) > 0, cells.sides
    radii = frame.diameters(cells.aspect) / 2
    large = np.flatnonzero(
        radii > max(0.75 * spacing, sides.max(), 1.5 * float(np.median(radii[:: 1 + len(radii) // 4096])))
    )
    for centre, radius in zip(frame.centres[large] * cells.aspect, radii[large], strict=True):
        box = [
            np.arange(max(0, int((x - radius) / side)), min(n, int((x + radius) / side) + 1))
            for x, side, n in zip(centre, sides, cells.shape, strict=True)
        ]
        squares = np.ix_(
            *(((i + 0.5) * side - x) ** 2 for i, side, x in zip(box, sides, centre, strict=True))
        )
        taken[np.ix_(*box)] |= sum(squares) < radius**2
    return taken


def _some_frames(stack: PatternStack, most: int) -> list[Pattern]:
    assert stack.points is not None
    step = math.ceil(stack.count / most)
    return [frame for index, frame in enumerate(stack.points()) if index % step == step // 2]


def filled(stack: PatternStack) -> PatternStack:
    """The stack without its voids. Frames share a region, so a void in one is left out of all."""
    aspect, name, mask = aspect_of(stack.pixel_size), stack.history.name, stack.mask
    frames = _some_frames(stack, _FRAMES)
    # A void that stays in its place shows better in all of them together.
    for frame, count in [(each, 1) for each in frames] + [(Pattern.joined(frames), len(frames))] * (
        len(frames) > 1
    ):
        if (voids := Voids.of(frame, stack.shape, aspect, stack.mask, count)) is not None:
            kept = voids.cells.enlarged(voids.filled | _beyond(voids))
            mask = kept if mask is None else mask & kept
    if mask is stack.mask or mask is None:
        report.note("no gap is far wider than its others, so --region filled leaves out nothing more", name)
        return stack
    steps = tuple(
        step | {"warnings": [line for line in step["warnings"] if line.code != "voids"]}
        if "warnings" in step
        else step
        for step in stack.history.steps
    )
    smaller = replace(stack.within(mask), history=replace(stack.history, steps=steps))
    if (smaller.particle_info.measured or 0) < max(
        _LEAST_COUNT // 2, 0.1 * (stack.particle_info.measured or 0)
    ):
        raise HudlsError(
            f"{name}: its particles lie in small clusters, and fill no wide area; drop --region filled"
        )
    share = 1 - smaller.region_volume / stack.region_volume
    report.note(
        f"left out wide areas without particles, {100 * share:.2g}% of the field; "
        f"{smaller.particle_info.measured:,} particles are measured",
        name,
    )
    return smaller


def _beyond(voids: Voids) -> Flags:
    """Cells on the region's own edge, which is finer than they are."""
    from scipy import ndimage

    return ~voids.region & ndimage.maximum_filter(voids.filled, 3)  # type: ignore[no-any-return]


def check_stack(stack: PatternStack, frame: Pattern) -> None:
    """Warn of voids that dominate R in this frame of the stack."""
    info = stack.particle_info
    origin = info.overview.origin if info.overview else (0.0,) * stack.dim
    unit = Unit.of(stack.pixel_size[-1], info.scale) if info.scale else Unit()
    check_voids(frame, stack.shape, aspect_of(stack.pixel_size), stack.mask, stack.history.name, origin, unit)


def check_voids(
    frame: Pattern,
    shape: tuple[int, ...],
    aspect: tuple[float, ...],
    mask: Flags | None,
    name: str,
    origin: Sequence[float] = (0.0,),
    unit: Unit = Unit(),  # noqa: B008
    cure: str = "--region filled",
) -> None:
    """Warn of voids that dominate R. Gaps between clusters do not count: what is left must be one sample."""
    from scipy import ndimage

    voids = Voids.of(frame, shape, aspect, mask)
    if voids is None or not voids.filled.any():
        return
    cells, dim = voids.cells, len(shape)
    close = cells.smoothed(voids.filled, voids.spacing)
    if cells.sums(frame.centres)[close > 0.02 * close.max()].sum() < 0.6 * len(frame):
        return
    pieces, count = ndimage.label(voids.empty)
    sizes = np.bincount(pieces.ravel())[1:]
    widths = (np.array([sizes.max(), voids.filled.sum()]) * cells.sides.prod() / BALL[dim]) ** (1 / dim)
    sigma = max(2 * voids.spacing, min(widths[0] / 2, widths[1] / 12))
    whole, rest = (voids.ratio(frame, part, sigma) for part in (voids.region, voids.filled))
    # Clusters are in many pieces, or go on in what is left.
    if ndimage.label(voids.filled)[1] > 2**dim or whole < _DOMINANT * rest * max(1, rest / 2):
        return
    largest = np.argwhere(pieces == sizes.argmax() + 1) + 0.5
    around = np.argwhere(voids.filled) + 0.5
    # A raft is located, and not what surrounds it.
    is_raft = (
        len(largest) > 0.1 * voids.region.sum()
        and np.mean(np.ptp(largest, axis=0) > 0.8 * np.ptp(around, axis=0)) > 0.5
        and dim > 1
    )
    places = ((around if is_raft else largest) * cells.sides / aspect + origin) * unit.size
    ends = zip("xyz", places.min(0)[::-1], places.max(0)[::-1], strict=False)
    where = ", ".join(f"{axis} = {_rounded(low, high)} to {_rounded(high, low)}" for axis, low, high in ends)
    where += f" {unit.name}" * (unit.name != "units")
    share = f"{100 * voids.empty.sum() / voids.region.sum():.2g}% of the field"
    if is_raft:
        cause = f"the empty {share} beyond the particles' edge dominates R: they lie within {where}"
    elif count == 1:
        cause = f"a void of {share} dominates R, at {where}"
    else:
        cause = f"{count} voids of {share} in all dominate R, the largest at {where}"
    report.warn("voids", f"{cause}; to measure only where there are particles, give {cure}", name)


def _rounded(value: float, other: float) -> str:
    """To the digits that tell it from the other end of its range."""
    digits = 1 - math.floor(math.log10(abs(value - other) or 1))
    return f"{round(value, digits) + 0.0:.{max(digits, 0)}f}"

"""Measuring one frame: the route depends on the window, the boundary and the mask."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import Frames, Stack, fill_frame, size_text, split_bands
from hudls_cli.geometry.windows import Floats, Window
from hudls_cli.measure.batch_means import sample_box
from hudls_cli.measure.convolution import Convolution
from hudls_cli.measure.exact_modes import ExactModes
from hudls_cli.measure.low_modes import LowModes
from hudls_cli.measure.modes import LOWEST, longest_waves
from hudls_cli.measure.periodic import PeriodicSums
from hudls_cli.measure.placements import Placement, placed_variance
from hudls_cli.measure.scratch import Scratch
from hudls_cli.measure.shells import Shells
from hudls_cli.measure.summed_area import box_variances
from hudls_cli.measure.taper import Taper
from hudls_cli.measure.transform import Transform
from hudls_cli.measure.uncertainty import Scatter

# In pixels. Planning takes about a second, and saves a few percent.
_WORTH_PLANNING = 2**31


@dataclass(frozen=True)
class FrameResult:
    """One frame's results. `wrapped` is the variance that a periodic boundary and no mask would give.

    `lowest` is the DFT at the first `LOWEST` `waves`, and `extra` at the extra ones. `low_power` is
    |FFT|²/cells at `waves`, tapered if the frame has edges. `wrapped_error` is that of `wrapped`/φ, from the
    `bins`. Only a few frames have `shells`, their variance in each shell, and a `sample`, a corner of it.
    """

    phi: float
    lowest: NDArray[np.complex128]
    extra: NDArray[np.complex128]
    variance: Floats
    wrapped: Floats
    low_power: Floats
    bins: Floats
    wrapped_error: Floats
    shells: Floats | None = None
    sample: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class Frame:
    """A frame's bands and any exact positions, and whether its result is to have shells and a sample."""

    bands: Iterable[NDArray[np.float32]]
    points: Pattern | None = None
    in_shells: bool = False
    sampled: bool = False


def _copying(
    bands: Iterable[NDArray[np.float32]], image: NDArray[np.float32]
) -> Iterator[NDArray[np.float32]]:
    """The same bands, kept in `image` as they pass, so that one thread reads while another transforms."""
    start = 0
    for band in bands:
        image[start : start + len(band)] = band
        start += len(band)
        yield band


class FrameVariance:
    """All that the frames of a stack have in common. Several threads may `read` at once."""

    def __init__(
        self,
        stack: Stack,
        window: Window,
        lengths: Sequence[int],
        placed: Sequence[Placement],
        periodic: bool,
        extra_waves: NDArray[np.int64],
        pool: OrderedPool,
    ) -> None:
        self._shape, self._mask = stack.shape, stack.mask
        self.window, self.placed = window, list(zip(lengths, placed, strict=True))
        exact = stack.points is not None
        points = (stack.particle_info.count or 0) * exact
        self.waves = longest_waves(stack.shape, window.aspect, points // stack.count)
        # Each sample of particles has a shape of its own, and planning it would outlast what that saves.
        planned = not exact or stack.count * math.prod(stack.shape) > _WORTH_PLANNING
        self._transform = Transform(
            stack.shape, pool.size, np.concatenate([self.waves, extra_waves]), planned
        )
        self.scatter = Scatter(stack.shape, window, lengths, self.waves[:LOWEST])
        self._frame, self.scratch = Scratch(), self._transform.scratch
        self._periodic_sums = PeriodicSums(window, lengths, stack.shape)
        self.taper = None if periodic and stack.mask is None else Taper.of(stack)
        self.exact = ExactModes(stack.shape, np.abs(self.waves).max(0), self.taper) if exact else None
        self._tapered = None if exact or self.taper is None else self.taper.low_modes(self.waves, pool)
        self.shells = Shells(stack.shape, window.aspect, pooled=True)
        self.sample_box = sample_box(stack.shape, stack.mask)
        self.cells = math.prod(stack.shape) if stack.mask is None else int(np.count_nonzero(stack.mask))
        # What unit white noise gives in each of those modes, once the mean of the kept cells is removed.
        self.white_power = np.full(len(self.waves), float(self.cells))
        if (mask := stack.mask) is not None:
            modes = LowModes(self.waves, [np.ones(side) for side in stack.shape])
            outline = modes(stack.shape, [lambda rows: mask[rows] - np.float32(0.5)], pool)[0, 1:]
            self.white_power -= np.abs(outline) ** 2 / self.cells

    def images(self, count: int) -> NDArray[np.float32]:
        """This thread's room for so many frames."""
        return self._frame.array((count, *self._shape), np.float32, f"a frame of {size_text(self._shape)}")

    # The caller refuses a frame that is not finite, by its results.
    @np.errstate(invalid="ignore", over="ignore", divide="ignore")
    def read(self, frames: Sequence[Frame], pool: OrderedPool) -> list[FrameResult]:
        """Measure a few frames. They share each call to numpy that they can, as threads queue for those."""
        corners: list[list[NDArray[np.float32]]] = [[] for _ in frames]
        streams = [
            self._keeping(f.bands, c) if f.sampled else f.bands for f, c in zip(frames, corners, strict=True)
        ]
        exact = [
            self.exact.power(f.points, self.waves) for f in frames if self.exact and f.points is not None
        ]
        images, means = [] if self.taper is None else list(self.images(len(frames))), []
        for index, image in enumerate(images):
            if self._mask is not None:
                means.append(self._fill_masked(image, streams[index], self._mask, pool))
                streams[index] = split_bands(image)
            elif self.window.is_box and isinstance(held := streams[index], list) and len(held) == 1:
                images[index] = held[0]
            else:
                streams[index] = _copying(streams[index], image)
        power = self._transform.power(streams, pool)
        phi = np.array(means) if means else power.mean
        if exact:
            low_power = np.array(exact)
        elif self._tapered is not None and self.taper is not None:
            low_power = np.abs(self._tapered(images, phi, pool)) ** 2 / self.taper.energy
        else:
            low_power = np.abs(power.amplitudes[:, : len(self.waves)]) ** 2 / self.cells
        variances = wrapped = self._periodic_sums(power.folded, pool)
        shells = [
            self.shells.sum(p, pool) if f.in_shells else None
            for f, p in zip(frames, power.folded, strict=True)
        ]
        bins = self.scatter.of_bins(power.folded, phi, pool)
        errors = np.sqrt(self.scatter.of_lengths(bins))
        if images:
            variances = inside_variances(images, phi, self.window, self.placed, wrapped, pool, self.scratch)
        samples = [np.concatenate(corner) if corner else None for corner in corners]
        longest, extra = np.split(power.amplitudes, [len(self.waves)], 1)
        # Copies, so that results that wait their turn do not hold every wave.
        kept = longest[:, :LOWEST].copy(), extra.copy()
        found = phi.tolist(), *kept, variances, wrapped, low_power, bins, errors, shells, samples
        return list(map(FrameResult, *found))

    def _fill_masked(
        self,
        image: NDArray[np.float32],
        bands: Iterable[NDArray[np.float32]],
        mask: NDArray[np.bool_],
        pool: OrderedPool,
    ) -> float:
        """Copy a frame into `image`, with its mean where the mask is false, and return that mean."""
        pairs = list(zip(split_bands(fill_frame(image, iter(bands))), split_bands(mask), strict=True))
        mean = sum(pool.map(lambda p: float(p[0].sum(where=p[1], dtype=float)), pairs)) / self.cells
        pool.map(lambda p: np.copyto(p[0], np.float32(mean), where=~p[1]), pairs)
        return mean

    def _keeping(
        self, bands: Iterable[NDArray[np.float32]], corner: list[NDArray[np.float32]]
    ) -> Iterator[NDArray[np.float32]]:
        """The same bands, with the part of them that lies in `sample_box` added to `corner`."""
        (rows, *others), start = self.sample_box, 0
        for band in bands:
            if len(part := band[(slice(max(0, rows.start - start), max(0, rows.stop - start)), *others)]):
                corner.append(part.copy())
            start += len(band)
            yield band


def inside_variances(
    frames: Frames,
    means: Floats,
    window: Window,
    placed: Sequence[tuple[int, Placement]],
    wrapped: Floats,
    pool: OrderedPool,
    scratch: Scratch,
) -> Floats:
    """The variance of the windows of each length that lie inside the frames and their mask."""
    if window.is_box:
        boxes = [window.sides(L) for L, _ in placed]
        return box_variances(frames, means, boxes, [each for _, each in placed], wrapped, pool, scratch)
    variances = []
    for frame, mean in zip(frames, means, strict=True):
        frame -= np.float32(mean)
        image = Convolution(frame, pool)
        variances.append([placed_variance(image, window, *pair) for pair in placed])
    return np.array(variances)

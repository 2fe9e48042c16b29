"""Measuring one frame: the route depends on the window, the boundary and the mask."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import Stack, fill_frame, size_text, split_bands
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

    `amplitudes` is the DFT at the longest `waves` and then at the extra ones. `low_power` is |FFT|²/cells at
    `waves`, tapered if the frame has edges. `wrapped_error` is that of `wrapped`/φ, from the `bins`.
    Only a few frames have `shells`, their variance in each shell, and a `sample`, a corner of the frame.
    """

    phi: float
    amplitudes: NDArray[np.complex128]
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
        if stack.mask is not None:
            modes = LowModes(self.waves, [np.ones(side) for side in stack.shape])
            outline = modes(stack.shape, lambda rows, mask=stack.mask: mask[rows] - np.float32(0.5), pool)[1:]  # type: ignore[misc]
            self.white_power -= np.abs(outline) ** 2 / self.cells

    def images(self, count: int) -> NDArray[np.float32]:
        """This thread's room for so many frames."""
        return self._frame.array((count, *self._shape), np.float32, f"a frame of {size_text(self._shape)}")

    # The caller refuses a frame that is not finite, by its results.
    @np.errstate(invalid="ignore", over="ignore", divide="ignore")
    def read(self, frames: Sequence[Frame], pool: OrderedPool) -> list[FrameResult]:
        """Measure a few frames."""
        if self.taper is None:
            return [self._spectral(frame, None, pool) for frame in frames]
        images = self.images(len(frames))
        results = [self._spectral(*pair, pool) for pair in zip(frames, images, strict=True)]
        means, wrapped = np.array([r.phi for r in results]), np.array([r.wrapped for r in results])
        variances = inside_variances(images, means, self.window, self.placed, wrapped, pool, self.scratch)
        return [replace(result, variance=own) for result, own in zip(results, variances, strict=True)]

    def _spectral(self, frame: Frame, image: NDArray[np.float32] | None, pool: OrderedPool) -> FrameResult:
        """All that comes from the frame's spectrum. A frame with edges is left in `image`."""
        corner: list[NDArray[np.float32]] = []
        bands = self._keeping(frame.bands, corner) if frame.sampled else frame.bands
        low_power = mean = None
        if self.exact is not None and frame.points is not None:
            low_power = self.exact.power(frame.points, self.waves)
        if image is not None and self._mask is not None:
            bands = split_bands(fill_frame(image, iter(bands)))
            pairs = list(zip(split_bands(image), split_bands(self._mask), strict=True))
            mean = sum(pool.map(lambda p: float(p[0].sum(where=p[1], dtype=float)), pairs)) / self.cells
            pool.map(lambda p: np.copyto(p[0], np.float32(mean or 0), where=~p[1]), pairs)
        elif image is not None:
            bands = _copying(bands, image)
        power = self._transform.power(bands, pool)
        power = power if mean is None else replace(power, mean=mean)
        if image is not None and self._tapered is not None and self.taper is not None:
            low_power = np.abs(self._tapered(image, power.mean, pool)) ** 2 / self.taper.energy
        if low_power is None:
            low_power = np.abs(power.amplitudes[: len(self.waves)]) ** 2 / self.cells
        wrapped = self._periodic_sums(power.folded, pool)
        shells = self.shells.sum(power.folded, pool) if frame.in_shells else None
        bins = self.scatter.of_bins(power.folded, power.mean, pool)
        error, sample = np.sqrt(self.scatter.of_lengths(bins)), np.concatenate(corner) if corner else None
        return FrameResult(
            power.mean, power.amplitudes, wrapped, wrapped, low_power, bins, error, shells, sample
        )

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
    frames: NDArray[np.float32],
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

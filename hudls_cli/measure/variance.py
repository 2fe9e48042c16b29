"""The variance of the volume fraction in windows of each length, for a whole stack."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, repeat
from operator import call
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import keeps_warnings
from hudls_cli.base.limits import require_memory
from hudls_cli.base.report import note, progress
from hudls_cli.base.threads import OrderedPool, thread_pool
from hudls_cli.base.units import in_pixels
from hudls_cli.data.stack import Stack, size_text
from hudls_cli.geometry.lengths import checked_lengths, default_lengths
from hudls_cli.geometry.windows import Floats, Window, aspect_of
from hudls_cli.measure.batch_means import FrameSample, crowding_factors
from hudls_cli.measure.binning import coarse_grain, trimmed
from hudls_cli.measure.checks import as_stack, check_film, check_frame, check_stack, is_periodic
from hudls_cli.measure.frame_variance import Frame, FrameResult, FrameVariance
from hudls_cli.measure.measurement import Measurement
from hudls_cli.measure.modes import LOWEST, Modes
from hudls_cli.measure.placements import Placement, placements
from hudls_cli.measure.shells import RadialPower
from hudls_cli.measure.summed_area import batch_size
from hudls_cli.measure.uncertainty import Persistence, Redundancy, paper_error

# Under a mask, the default lengths end where fewer than this part of its cells can hold a window.
_FEWEST_POSITIONS = 0.1
_FRAMES_IN_SHELLS, _FRAMES_SAMPLED = 16, 3
# Pixels that are read past a refused frame, since a reader that reaches its end can name the cause better.
_PAST_AN_ERROR = 2**26


@keeps_warnings
def variance(
    stack: Stack | ArrayLike,
    *,
    window: str = "cube",
    boundary: str | None = None,
    lengths: ArrayLike | None = None,
    errors: str = "spectral",
    bin: int = 1,
    threads: int | None = None,
) -> Measurement:
    """Measure σ_φ²(L), the population variance of the window means over every whole-pixel position.

    Parameters
    ----------
    stack
        A plain array is taken as a normalised image, or as frames of one.
    window : {"cube", "sphere", "gaussian", "lorentzian"}
    boundary : {"open", "periodic"}
        With an open one, only windows wholly inside the image count. The default is open, unless the stack
        is a periodic simulation.
    lengths
        In pixels along x, or with a unit, as "2um". The default is about 16 a decade, up to half the shortest
        side.
    errors : {"spectral", "paper"}
    bin
        Average blocks of this many pixels a side first. Lengths must be multiples of it.
    threads
        The default is one for each core. It does not change the numbers.

    Returns
    -------
    Measurement
        Its `relative_variance` is σ_φ²/φ (Durian 2017, Eq. 1).

    Examples
    --------
    Stripes one pixel wide vary from pixel to pixel, and not at all in windows of two:

    >>> stripes = np.indices((64, 64))[1] % 2
    >>> hudls.variance(stripes, lengths=[1, 2]).variance.round(6)
    array([[0.25, 0.  ]])
    """
    stack = as_stack(stack)
    periodic = is_periodic(stack, boundary)
    if errors not in ("spectral", "paper"):
        raise UsageError(f"--errors is spectral or paper, not {errors!r}")
    cells = coarse_grain(trimmed(stack, periodic), bin, periodic)
    if lengths is not None:
        lengths = [_whole(L, stack, bin) if isinstance(L, str) else L for L in np.array(lengths, object).flat]
    family = Window(window, aspect_of(stack.pixel_size), bin)
    _check_geometry(cells, family, periodic)
    redundancy = Redundancy(cells.shape, cells.count)
    own = np.ones(stack.count) if stack.particle_info.by_frame is None else stack.particle_info.by_frame
    with thread_pool(threads) as pool:
        chosen, placed = _choose_lengths(cells, stack.shape, family, lengths, periodic, pool)
        estimator = FrameVariance(cells, family, chosen, placed, periodic, redundancy.waves, pool)
        totals = _Totals.empty(own, len(chosen), len(estimator.waves))
        results = iter(progress(_results(cells, estimator, pool), cells.count, "frame"))
        smaller = np.sqrt([math.prod(cells.shape) / each.sample for each in placed])
        crowds: dict[int, partial[Floats]] = {}
        persistence = Persistence(len(estimator.waves))
        for index, result in enumerate(results):
            try:
                check_frame(stack, index, result.phi, float(result.wrapped.sum()))
            except HudlsError:
                deque(islice(results, _PAST_AN_ERROR // math.prod(stack.shape)), 0)
                raise
            totals.add(index, result, estimator)
            if result.sample is not None and errors == "spectral":
                spread = None if periodic else totals.lowest_power[index] / result.phi / estimator.cells
                crowd = FrameSample(result.sample, cells.shape, spread, stack.points is not None)
                relative = _quotient(totals.error[index] * smaller * result.phi, result.variance)
                crowds[index] = partial(crowding_factors, crowd, family, chosen, result.variance, relative)
            redundancy.add(result.extra, result.phi * own[index])
            persistence.add(result.low_power / (result.phi * own[index]))
        crowding = dict(zip(crowds, pool.map(call, crowds.values()), strict=True))
        covariance = estimator.scatter.covariance(totals.bins / cells.count, redundancy)
        doubt = None
        if stack.particles is not None and stack.particles.in_doubt:
            from hudls_cli.measure.doubt import doubt_of

            levels = totals.phi * own
            relative, lowest = (totals.variance / levels[:, None]).mean(0), (totals.lowest_power / own).mean()
            counted = relative, lowest, totals.low_power / cells.count
            doubt = doubt_of(stack, counted, levels, estimator, periodic, pool)
    check_film(stack, totals.phi)

    # Without wrapped windows the spectrum's relative error holds, for a sample smaller by those left out.
    size, voxels = math.prod(cells.shape), bin**stack.dim
    raw, factors = totals.variance / totals.phi[:, None], np.ones(totals.error.shape)
    if crowding:
        factors *= np.sqrt(np.mean(np.square(list(crowding.values())), 0))
        factors[list(crowding)] = list(crowding.values())
    levelled = raw / own[:, None]
    unwrapped = _quotient(levelled.sum(0), totals.wrapped)
    scale = smaller * unwrapped * np.sqrt(np.mean(factors**2, 0))
    if (factors < 1).any():
        # In a crowd, most of what the seam adds lies in a few long waves, which have more than their share of
        # the error.
        scale *= np.minimum(unwrapped, 1)
        factors *= np.where((factors < 1).any(1, keepdims=True), np.minimum(totals.unwrapped, 1), 1)
    scale = np.append(scale, voxels * size / estimator.white_power[:LOWEST].mean())
    covariance *= np.outer(scale, scale)
    if errors == "paper":
        frame_error = paper_error(raw, family, chosen, estimator.cells, 1)
        error = paper_error(levelled.mean(0), family, chosen, estimator.cells, cells.count)
    else:
        error, frame_error = np.sqrt(covariance.diagonal()[:-1]), totals.error * smaller * factors

    noise = cells.noise**2 * np.array([family.sum_of_squares(L, cells.shape) for L in chosen])
    taper, boundary = estimator.taper, "periodic" if periodic else "open"
    share = redundancy.share(np.linalg.norm(estimator.waves / cells.shape, axis=1))
    weight = 1 / np.maximum(share, persistence.share()) / (taper.overlap if taper else 1)
    modes = Modes(
        frequency=estimator.waves / cells.shape / bin,
        power=totals.low_power / cells.count * voxels,
        samples=float(weight[0]),
        spread=np.array(taper.spread) / bin**2 if taper else np.zeros(stack.dim),
        exact=stack.points is not None,
        weight=weight,
        gain=taper.gain(estimator.waves) if taper else None,
    )
    shells = estimator.shells
    radial = np.mean(totals.shells, 0) * size**2 / estimator.cells / shells.modes * voxels
    radial -= stack.noise**2 * np.mean(1 / totals.phi)
    return Measurement(
        L=np.array(chosen),
        phi=totals.phi,
        variance=totals.variance - noise,
        relative_variance_error=error,
        covariance=covariance,
        frame_error=frame_error,
        lowest_power=totals.lowest_power * voxels,
        zero_weight=np.array([placement.zero_weight for placement in placed]) / voxels,
        modes=modes,
        window=family,
        boundary=boundary,
        errors=errors,
        shape=tuple(side * bin for side in cells.shape),
        pixel_size=stack.pixel_size,
        noise=stack.noise,
        history=stack.history.then(
            "variance",
            window=window,
            boundary=boundary,
            lengths=None if lengths is None else chosen,
            errors=errors,
            bin=bin,
        ),
        particle_info=stack.particle_info,
        doubt=doubt,
        region_volume=stack.region_volume,
        shells=RadialPower(shells.frequency / bin, radial, shells.modes / 2),
    )


def _whole(length: str, stack: Stack, bin: int) -> float:
    """A length with a unit, as the nearest whole number of cells."""
    pixels = in_pixels(length, stack.pixel_size[-1], stack.particle_info.scale, "--lengths")
    if (whole := round(pixels / bin) * bin) < 1:
        raise HudlsError(f"{stack.history.name}: {length} is only {pixels:.2g} pixels; give longer --lengths")
    if not math.isclose(whole, pixels, rel_tol=1e-3):
        note(f"{length} is {pixels:.4g} pixels, and is rounded to {whole}", stack.history.name)
    return whole


def _check_geometry(stack: Stack, window: Window, periodic: bool) -> None:
    name = stack.history.name
    if window.kind == "lorentzian" and (not periodic or stack.mask is not None):
        raise UsageError(
            "a Lorentzian window's tails reach every edge: it needs --boundary periodic and no mask"
        )
    check_stack(stack)
    if set(window.aspect) != {1.0}:
        sizes = " x ".join(f"{size / window.bin:.4g}" for size in reversed(stack.pixel_size))
        note(f"pixels measure {sizes} µm; windows keep their shape in real space, and L is along x", name)
    elif stack.dim == 3 and math.isnan(stack.pixel_size[0]) and stack.history.options("normalize"):
        note("the z step is unknown and is taken to equal the pixel size; normalise with --pixel-size", name)


def _choose_lengths(
    stack: Stack,
    whole: tuple[int, ...],
    window: Window,
    asked: ArrayLike | None,
    periodic: bool,
    pool: OrderedPool,
) -> tuple[list[int], list[Placement]]:
    """`whole` is the image's shape before it was trimmed, so that images of one size share their lengths."""
    name, size = stack.history.name, size_text(side * window.bin for side in stack.shape)
    shortest = min(side * ratio for side, ratio in zip(stack.shape, window.aspect, strict=True))
    if asked is None:
        # A Gaussian's box is four times its length.
        reach = 2 if window.is_step or (periodic and stack.mask is None) else 8
        untrimmed = min(side // window.bin * ratio for side, ratio in zip(whole, window.aspect, strict=True))
        lengths = (default_lengths(max(1, int(untrimmed / reach))) * window.bin).tolist()
        if untrimmed > shortest:
            lengths = [L for L in lengths if window.bin * max(1, 1.5 * shortest / reach) >= L]
    else:
        lengths = [int(L) for L in checked_lengths(asked, whole=True)]
        if odd := [L for L in lengths if L % window.bin]:
            raise UsageError(f"with --bin {window.bin}, --lengths are multiples of it, and {odd[0]} is not")
        if lengths[-1] > shortest * window.bin:
            raise HudlsError(
                f"{name}: a window of length {lengths[-1]} is larger than the {size} image; shorten --lengths"
            )
    frame = math.prod(stack.shape)
    masked = 0 if stack.mask is None else frame * (len(lengths) / 8 if window.kind == "sphere" else 4)
    require_memory(
        masked + 32 * stack.count * len(lengths), f"{name}: the measurement", "use fewer --lengths"
    )
    fewest = 1.0
    if asked is None and stack.mask is not None:
        fewest = _FEWEST_POSITIONS * np.count_nonzero(stack.mask)
    placed = []
    found = placements(window, lengths, stack.shape, periodic, stack.mask, pool)
    for placement in progress(found, len(lengths), "length"):
        if placement.count < fewest:
            break
        placed.append(placement)
    if len(placed) < (1 if asked is None else len(lengths)):
        room = f"the {size} image" if stack.mask is None else "the mask"
        margin = "" if window.is_step else ", with its centre 2L from every edge"
        raise HudlsError(
            f"{name}: no window of length {lengths[len(placed)]} fits in {room}{margin}; shorten --lengths"
        )
    return lengths[: len(placed)], placed


def _results(stack: Stack, estimator: FrameVariance, pool: OrderedPool) -> Iterator[FrameResult]:
    """A few frames, evenly spread, also give shells and a sample."""
    most = batch_size(stack.shape)
    small = stack.count > 1 and most > 1
    points = repeat(None) if stack.points is None else stack.points()
    strides = [math.ceil(stack.count / few) for few in (_FRAMES_IN_SHELLS, _FRAMES_SAMPLED)]
    frames = (
        Frame(list(bands) if small else bands, next(points), *(not index % n for n in strides))
        for index, bands in enumerate(stack.banded_frames())
    )
    if not small:
        return (result for frame in frames for result in estimator.read([frame], pool))

    def batches() -> Iterator[list[Frame]]:
        """The last ones are smaller, so that the threads finish together."""
        left = stack.count
        while batch := list(islice(frames, min(most, left // pool.size + 1))):
            left -= len(batch)
            yield batch

    read = partial(estimator.read, pool=OrderedPool())
    return chain.from_iterable(pool.stream(read, batches()))


def _quotient(inside: NDArray[Any], wrapped: NDArray[Any]) -> NDArray[np.float64]:
    return np.divide(inside, wrapped, out=np.ones(len(inside)), where=wrapped > 0)


@dataclass
class _Totals:
    """What is kept of each frame, and sums over frames of quantities divided by φ and by its `baseline`."""

    baseline: Floats
    phi: NDArray[np.float64]
    variance: NDArray[np.float64]
    error: NDArray[np.float64]
    unwrapped: NDArray[np.float64]
    lowest_power: NDArray[np.float64]
    wrapped: NDArray[np.float64]
    low_power: NDArray[np.float64]
    bins: Any = 0
    shells: list[Floats] = field(default_factory=list)

    @classmethod
    def empty(cls, baseline: Floats, lengths: int, modes: int) -> "_Totals":
        frames = len(baseline)
        phi, variance, error, lowest = map(
            np.zeros, [(frames,), (frames, lengths), (frames, lengths), (frames,)]
        )
        return cls(baseline, phi, variance, error, error.copy(), lowest, np.zeros(lengths), np.zeros(modes))

    def add(self, index: int, result: FrameResult, estimator: FrameVariance) -> None:
        phi, lowest, white = result.phi, result.lowest, estimator.white_power[:LOWEST]
        self.phi[index], self.variance[index] = phi, result.variance
        self.lowest_power[index] = np.vdot(lowest, lowest).real / white.sum() / phi
        self.unwrapped[index] = _quotient(result.variance, result.wrapped)
        self.error[index] = result.wrapped_error * self.unwrapped[index]
        self.bins += result.bins / self.baseline[index] ** 2
        phi *= self.baseline[index]
        if result.shells is not None:
            self.shells.append(result.shells / phi)
        self.wrapped += result.wrapped / phi
        self.low_power += result.low_power / phi

"""Σ (each particle's autocorrelation) / Σ V_P over the frames of a stack."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.base.threads import OrderedPool, thread_pool
from hudls_cli.data.particles import check_steady
from hudls_cli.data.stack import Stack, size_text, split_bands
from hudls_cli.geometry.shapes import Floats
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.segment.regions import Ints, Regions, label
from hudls_cli.segment.skirts import add_skirts, apparent_noise, bright
from hudls_cli.segment.touching import SPOILED, merged_share
from hudls_cli.theory.autocorrelation import added, fold
from hudls_cli.theory.baseline import Measured

# A region with a larger box is no particle, and its autocorrelation would take gigabytes.
MAX_BOX = 2**22
_UNEXPLAINED = 0.05
_CHECKED_FRAMES = 8
_BATCH_PIXELS = 2**17
_CURE = "let `hudls segment` part them, or try a stricter --threshold, or give their --shape and --width"


@dataclass(frozen=True)
class _Found:
    """A frame's particles. `values` is the frame, or None where they all have the intensity `level`."""

    regions: Regions
    cores: Regions
    values: NDArray[np.float32] | None
    level: float = 1.0


def measure_particles(stack: Stack) -> Measured:
    """The particles of a normalised image, as a baseline: the paper's V(L) for exactly these particles.

    A particle is a group of face neighbours above zero. In a noisy frame, or where grey particles' skirts
    touch, it is a bright core and the skirt nearest to it. There is a warning when particles seem to touch
    enough to inflate the baseline.

    Parameters
    ----------
    stack
        From `normalize`.

    Returns
    -------
    Measured
        For `predict` and `density`.

    Examples
    --------
    >>> squares = hudls.simulate("vacancy", (60, 60), hudls.Mixture.of("rect", 6), spacing=12, vacancies=0)
    >>> hudls.measure_particles(squares).count
    25.0
    """
    name, aspect = stack.history.name, aspect_of(stack.pixel_size)
    require_memory(12 * math.prod(stack.shape), f"finding the particles of {name}", "use --crop")
    lags: Floats = np.zeros((1,) * stack.dim)
    volume, missed, count, sprawling = 0.0, 0.0, 0, False
    shares: list[float] = []
    masses: list[float] = []
    sizes: list[Floats] = []
    stride = math.ceil(stack.count / _CHECKED_FRAMES)
    with thread_pool(None) as pool:
        for index, frame in enumerate(report.progress(stack.frames(), stack.count, "frame")):
            if (found := _find(frame, stack, aspect)) is None:
                continue
            _check_size(found.regions, stack)
            part, own = _autocorrelations(found, pool)
            if found.values is not None:
                part.flat[0] -= stack.noise**2 * found.regions.length.sum()
            if found.cores is not found.regions:
                missed += float(frame.sum(dtype=np.float64)) - own
            sprawling |= found.cores.sprawl(stack.shape)
            if index % stride == 0 or not shares:
                shares.append(merged_share(found.cores, aspect))
                masses.append(abs(part.sum()))
                sizes.append(found.cores.sizes.astype(float))
            lags, volume, count = added(lags, part), volume + own, count + len(found.regions)
    if not (volume > 0 and lags.flat[0] > 0 and lags.sum() > 0):
        raise HudlsError(
            f"{name}: --shape measured finds no particles above the background; check the normalisation "
            "(--threshold, --offset, --noise, --dark-particles)"
        )
    lags /= volume
    width = float(lags.sum() / lags.flat[0] * math.prod(aspect)) ** (1 / stack.dim)
    report.note(f"measured {count:,} particle{'s' * (count > 1)}, typically {width:.3g} pixels wide")
    merged = 1.0 if sprawling else float(np.average(shares, weights=masses))
    with report.collecting() as raised:
        _warn(name, sprawling, merged, missed / volume)
        check_steady(sizes, name)
    return Measured(lags, width, float(count), merged * (merged > SPOILED), tuple(raised))


def _warn(name: str, sprawling: bool, merged: float, missed: float) -> None:
    if sprawling:
        report.warn(
            "touching",
            f"one region crosses most of the image; if it is particles that touch, R from "
            f"--shape measured is far too low; {_CURE}",
            name,
        )
    elif merged > SPOILED:
        report.warn(
            "touching",
            f"particles seem to touch, and --shape measured counts each clump as one, which lowers R "
            f"at large L by roughly {merged:.0%} or more; {_CURE}",
            name,
        )
    if abs(missed) > _UNEXPLAINED:
        report.warn(
            "uneven_background",
            f"the pixels outside the particles found add up to {missed:.0%} of those inside, so the "
            "background is not zero or faint particles were missed; check --offset and --flat, or use "
            "--threshold",
            name,
        )


def _find(frame: NDArray[np.float32], stack: Stack, aspect: tuple[float, ...]) -> _Found | None:
    periodic, top = stack.periodic, float(frame.max())
    if top <= 0:
        return None
    binary = all(((band == 0) | (band == top)).all() for band in split_bands(frame))
    if binary or (not stack.noise and frame.min() == 0):
        regions = Regions.of(label(frame > 0, periodic), periodic)
        assert regions is not None
        if binary:
            return _Found(regions, regions, None, top)
        # Noise that was clipped at zero leaves specks everywhere.
        specks = regions.length.sum() > 0.1 * frame.size and np.median(regions.sizes) <= 3
        apart = not regions.sprawl(stack.shape) and regions.boxes.prod(0).max() <= MAX_BOX
        if apart and not specks and merged_share(regions, aspect) < SPOILED / 2:
            return _Found(regions, regions, frame)
    noise = stack.noise or apparent_noise(frame)
    labels = label(bright(frame, noise, periodic), periodic)
    if (cores := Regions.of(labels, periodic)) is None:
        return None
    across = np.average(cores.boxes.min(0), weights=cores.sizes)
    add_skirts(labels, frame, noise, periodic, limit=min(100, round(6 + 1.5 * across)))
    return _Found(Regions.of(labels, periodic) or cores, cores, frame)


def _check_size(regions: Regions, stack: Stack) -> None:
    boxes = regions.boxes.prod(0)
    if boxes.max() > MAX_BOX or boxes.sum() > max(16 * MAX_BOX, 16 * math.prod(stack.shape)):
        largest = size_text(regions.boxes[:, boxes.argmax()].tolist())
        raise HudlsError(
            f"{stack.history.name}: particles touch, and form regions of up to {largest} pixels, too large "
            f"for --shape measured; {_CURE}"
        )


def _autocorrelations(found: _Found, pool: OrderedPool) -> tuple[Floats, float]:
    """The particles' folded autocorrelations, summed, and their total volume."""
    from scipy import fft

    regions = found.regions
    dim = len(regions.boxes)
    extent = regions.boxes.max(1)
    # Each thread has the largest regions in hand at worst, and several results wait to be added.
    largest = np.sort(regions.boxes.prod(0))[-4 * pool.size :].sum()
    require_memory(8 * math.prod(extent.tolist()) + 24 * 2**dim * largest, "the particles")
    total, volume = np.zeros(extent), 0.0
    for box, batches in regions.batches(_BATCH_PIXELS):
        period = [2 * side for side in box]
        power = np.zeros((*period[:-1], box[-1] + 1))
        for part, light in pool.stream(partial(_batch_power, found, box), batches):
            power += part.reshape(power.shape)
            volume += light
        total = added(total, fold(fft.irfftn(power, period), np.minimum(box, extent).tolist()))
    return total * found.level**2, volume * found.level


def _batch_power(found: _Found, box: list[int], members: Ints) -> tuple[Floats, float]:
    """The summed power of these particles, each padded to twice the box, and their total light."""
    from scipy import fft

    # One axis at a time, so that the padding is not transformed before it must be.
    modes = fft.rfft(found.regions.pictures(members, box, found.values), 2 * box[-1])
    for axis, side in enumerate(box[:-1]):
        modes = fft.fft(modes, 2 * side, axis + 1, overwrite_x=True)
    parts = modes.reshape(len(members), -1).view(np.float32)
    squares = np.einsum("pk,pk->k", parts, parts)
    return squares[::2] + squares[1::2], float(parts[:, 0].sum(dtype=np.float64))

"""What the doubt in finding particles could do to a measurement."""

from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.report import Recorder, reporting
from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import SURE
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.stack import Stack, fill_frame
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.band import Doubt
from hudls_cli.measure.binning import coarse_grain, trimmed
from hudls_cli.measure.frame_variance import FrameVariance, inside_variances
from hudls_cli.measure.low_modes import LowModes
from hudls_cli.measure.modes import LOWEST
from hudls_cli.measure.summed_area import batch_size, sampled_variances

# So many windows of each length tell how far a reading differs, to a few percent of R.
_WINDOWS = 2**18


def doubt_of(
    stack: Stack,
    counted: tuple[Floats, float, Floats],
    levels: Floats,
    estimator: FrameVariance,
    periodic: bool,
    pool: OrderedPool,
) -> Doubt:
    """`counted` has the three quantities for the counted particles, and `levels` what divides each frame's.

    The floor is Σ (q w² + δw²) / Σ w², for weights w ± δw, each wrongly in or out with the chance q. So
    missing a fraction f of equal particles adds f to R, as vacancies do to a lattice.
    """
    particles = stack.particles
    assert particles is not None and isinstance(stack, PatternStack)
    inside, power = particles.inside(stack.mask), particles.weights**2
    kept, sure = inside & particles.counted, inside & (particles.confidence >= SURE)
    total = power[kept].sum()

    readings = _Readings(stack, levels, estimator, periodic, pool)
    before = cache(lambda: readings.measure(stack)[0] if readings.step > 1 else counted[0])

    def reading(rows: NDArray[np.bool_]) -> tuple[Any, ...]:
        if not rows.any() or (rows == kept).all():
            return counted
        # A random pattern's power is proportional to Σw².
        after, *powers = (x * total / power[rows].sum() for x in readings.measure(stack.of_particles(rows)))
        # Sampled windows tell the change far better than the value. A fall is a factor, and stays positive.
        fall = np.divide(after, before(), out=np.ones(len(after)), where=after < before())
        return counted[0] * fall + np.maximum(after - before(), 0), *powers

    relative, lowest, modes = map(np.array, zip(reading(sure), reading(inside), strict=True))
    wrong = np.minimum(particles.confidence, 1 - particles.confidence)
    errors = particles.volume_errors[kept] * (particles.weight == "volume")
    floor, share = (
        (wrong[inside] @ power[inside] + errors @ errors) / total,
        power[inside & ~sure].sum() / total,
    )
    voxels = estimator.window.bin**stack.dim
    return Doubt(
        relative,
        lowest * voxels,
        modes * voxels,
        float(floor),
        float(share),
        particles.overlap,
        particles.jitter,
    )


class _Readings:
    """Measures other particles in a stack's windows: in a large sample, every `step`-th along each axis."""

    def __init__(
        self, stack: Stack, levels: Floats, estimator: FrameVariance, periodic: bool, pool: OrderedPool
    ) -> None:
        self._levels, self._estimator, self._periodic, self._pool = levels, estimator, periodic, pool
        step = int((stack.count * estimator.cells / _WINDOWS) ** (1 / stack.dim)) * estimator.window.is_box
        # An odd step seldom keeps time with a lattice.
        self.step = max(1, step - 1 + step % 2)

    def measure(self, stack: Stack) -> tuple[Floats, Floats, Floats]:
        """The means over frames of the variances, of the lowest power and of the modes' power."""
        with reporting(Recorder()):
            cells = coarse_grain(trimmed(stack, self._periodic), self._estimator.window.bin, self._periodic)
        assert cells.points is not None
        frames, size = zip(cells.points(), self._levels, strict=True), batch_size(cells.shape)
        batches = iter(lambda: list(islice(frames, size)), [])
        outer, inner = (self._pool, OrderedPool()) if size > 1 else (OrderedPool(), self._pool)
        total = sum(outer.stream(partial(self._sums, cells, inner), batches), np.zeros(1)) / cells.count
        count = len(self._estimator.placed)
        return total[:count], total[count], total[count + 1 :]

    def _sums(self, cells: Stack, pool: OrderedPool, batch: list[tuple[Pattern, float]]) -> Floats:
        estimator, shape, mask = self._estimator, cells.shape, cells.mask
        assert estimator.exact is not None
        longest = LowModes(estimator.waves[:LOWEST], [np.ones(side) for side in shape])
        images, powers = estimator.images(len(batch)), []
        for image, (frame, _) in zip(images, batch, strict=True):
            mean = frame.weights[frame.inside(mask)].sum() / estimator.cells
            fill_frame(image, frame.bands(shape))
            image -= np.float32(mean)
            if mask is not None:
                image *= mask
            waves = longest(shape, [image.__getitem__], pool)[0, 1:]
            modes = estimator.exact.power(frame, estimator.waves) if len(frame) else 0 * estimator.white_power
            powers.append(np.append(np.vdot(waves, waves).real / estimator.white_power[:LOWEST].sum(), modes))
        window, placed = estimator.window, estimator.placed
        if self.step > 1:
            variances = sampled_variances(
                images, [(window.sides(L), at) for L, at in placed], self.step, pool, estimator.scratch
            )
        else:
            means, unknown = np.zeros(len(batch)), np.full((len(batch), len(placed)), np.nan)
            variances = inside_variances(images, means, window, placed, unknown, pool, estimator.scratch)
        return np.reciprocal([level for _, level in batch]) @ np.hstack([variances, powers])

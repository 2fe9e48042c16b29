"""The spectral density χ(q), averaged over directions."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.base.presented import Presented
from hudls_cli.base.report import progress, recall
from hudls_cli.base.stored import Key
from hudls_cli.base.threads import thread_pool
from hudls_cli.data.stack import Stack
from hudls_cli.geometry.windows import Floats, aspect_of
from hudls_cli.measure.binning import trimmed
from hudls_cli.measure.checks import as_stack, check_film, check_frame, check_stack, is_periodic
from hudls_cli.measure.exact_modes import ExactModes
from hudls_cli.measure.isotropy import check_isotropy
from hudls_cli.measure.shells import Shells
from hudls_cli.measure.taper import Taper
from hudls_cli.measure.transform import Transform
from hudls_cli.measure.uncertainty import Redundancy
from hudls_cli.theory.baseline import Baseline, Description

# By dimension, the cycles along each axis that the plane shows, and those that come from exact positions.
_PLANE_CYCLES, _EXACT_CYCLES = {2: 128, 3: 64}, {1: 2**20, 2: 1024, 3: 64}


@dataclass(frozen=True, repr=False)
class Density(Presented):
    """χ(q) in shells of wave number q, in radians per pixel along x.

    `density` is |FFT(I − φ)|²/pixels less the camera's noise. `mode_count` is the number of modes in a shell,
    with ±k counted once. `prediction` is χ for the same particles at random, if they were given.
    `plane` is χ(q_y, q_x) at q_z = 0, with q = 0 in its middle and ±`plane_q` at its ends. `scale` is the
    pixels in one of a table's units.
    """

    q: Annotated[Floats, Key("n")]
    density: Annotated[Floats, Key("n")]
    density_error: Annotated[Floats, Key("n")]
    mode_count: Annotated[NDArray[np.int64], Key("n")]
    prediction: Annotated[Floats | None, Key("n")]
    phi: Annotated[Floats, Key("f")]
    pixel_size: Annotated[tuple[float, ...], Key("d", rule="positive or NaN")]
    history: History
    plane: Annotated[Floats | None, Key("vu", in_json=False)] = None
    plane_q: Annotated[Floats | None, Key("t", rule="not negative", in_json=False)] = None
    scale: Annotated[float | None, Key(rule="positive")] = None

    @property
    def ratio(self) -> Floats | None:
        """χ over its prediction: the structure factor, if the particles are all alike."""
        return self._over_prediction(self.density)

    @property
    def ratio_error(self) -> Floats | None:
        return self._over_prediction(self.density_error)

    def _over_prediction(self, values: Floats) -> Floats | None:
        return (
            None
            if self.prediction is None
            else values / np.where(self.prediction > 0, self.prediction, np.nan)
        )


@keeps_warnings
def density_of(
    stack: Stack | ArrayLike,
    particles: Description | None = None,
    *,
    boundary: str | None = None,
    threads: int | None = None,
) -> Density:
    """χ(q) of a stack, and its prediction for these `particles`, or else for the stack's own."""
    stack = as_stack(stack)
    periodic = is_periodic(stack, boundary)
    stack = trimmed(stack, periodic)
    shape, aspect = stack.shape, aspect_of(stack.pixel_size)
    check_stack(stack)
    if particles is None and stack.particle_info.description and not stack.particle_info.is_field:
        particles = Baseline.of_info(stack.particle_info, stack.history.name)
    baseline = None if particles is None else Baseline.of(particles)
    recall(baseline.warnings if baseline else ())
    if baseline is not None and baseline.dim != stack.dim:
        raise HudlsError(f"{stack.history.name} is {stack.dim}D and the particles are {baseline.dim}D")
    taper = None if periodic and stack.mask is None else Taper.of(stack)
    redundancy = Redundancy(shape, stack.count)
    frequencies = [np.fft.rfftfreq(side) for side in shape]
    shells, waves, pixels = Shells(shape, aspect), _plane_waves(shape), math.prod(shape)
    reach = np.minimum((np.array(shape) - 1) // 2, _EXACT_CYCLES[stack.dim])
    exact = None if stack.points is None else (ExactModes(shape, reach, taper), stack.points())
    plane, wanted = np.zeros(len(waves)), np.concatenate([waves, redundancy.waves])
    phi, sums, squares = np.zeros(stack.count), np.zeros(len(shells.modes)), np.zeros(len(shells.modes))
    with thread_pool(threads) as pool, np.errstate(invalid="ignore", over="ignore"):
        transform = Transform(shape, pool.size, wanted)
        for index, frame in enumerate(progress(stack.frames(), stack.count, "frame")):
            phi[index] = frame.mean(dtype=float, where=True if stack.mask is None else stack.mask)
            bands = [frame] if taper is None else taper.apply(frame, pool)
            power = transform.power([bands], pool)
            check_frame(stack, index, phi[index], float(power.folded.sum()))
            redundancy.add(power.amplitudes[0, len(waves) :], phi[index])
            folded, amplitudes = power.folded[0].astype(float), power.amplitudes[0, : len(waves)]
            if exact is not None:
                every = exact[0].amplitudes(next(exact[1]))
                amplitudes = exact[0].pick(every, waves)
                folded[tuple(map(slice, reach + 1))] = _folded(np.abs(every / pixels) ** 2)
            plane += np.abs(amplitudes) ** 2 / (taper.energy if taper else pixels) / stack.count
            sums, squares = (
                sums + shells.sum(folded),
                squares + shells.sum(folded**2 / (shells.mirrors / 2 + 1)),
            )
    check_film(stack, phi)

    scale = pixels**2 / (taper.energy if taper else pixels) / shells.modes / stack.count
    radius = shells.frequency
    correlation = stack.count * redundancy.share(radius)
    if taper is not None:
        # A taper ties each mode to its neighbours. In a thin shell, those along the radius lie outside it.
        correlation *= taper.overlap * (1 - (1 - taper.overlap ** (-1 / stack.dim)) / shells.thickness)
    prediction = None
    if baseline is not None:
        expected = baseline.power(frequencies, aspect, float(phi.mean()))
        prediction = phi.mean() * shells.sum(expected * shells.mirrors) / shells.modes
    plane_q = None
    if len(waves):
        frequency, samples = (
            waves / shape / aspect,
            1 / float(redundancy.share(0.0)) / (taper.overlap if taper else 1),
        )
        random = expected[tuple(np.abs(waves).T)] if baseline is not None else np.ones(len(waves))
        usable = (random > random.max() / 2) & ((waves[:, -1] > 0) | (waves[:, -2] > 0))
        peak = float(np.max(sums * scale)) / random.max()
        check_isotropy(
            stack.history.name, frequency[usable, -2:], plane[usable] / random[usable], samples, peak
        )
        half = plane.reshape(-1, waves[-1, -1] + 1) - stack.noise**2
        plane, plane_q = np.hstack([half[::-1, :0:-1], half]), 2 * np.pi * frequency[-1, -2:]
    return Density(
        q=2 * np.pi * radius,
        density=sums * scale - stack.noise**2,
        density_error=np.sqrt(squares * correlation) * scale,
        mode_count=np.ceil(shells.modes / 2).astype(np.int64),
        prediction=prediction,
        phi=phi,
        pixel_size=stack.pixel_size,
        history=stack.history.then("density", boundary="periodic" if periodic else "open"),
        plane=None if plane_q is None else plane.astype(np.float32),
        plane_q=plane_q,
        scale=stack.particle_info.scale,
    )


def _plane_waves(shape: tuple[int, ...]) -> NDArray[np.int64]:
    """The half of the plane k_z = 0 with no negative k along x, row by row. A line has no plane."""
    if len(shape) == 1:
        return np.zeros((0, 1), np.int64)
    rows, columns = (min(_PLANE_CYCLES[len(shape)], (side - 1) // 2) for side in shape[-2:])
    grid = np.mgrid[-rows : rows + 1, : columns + 1].reshape(2, -1).T
    return np.pad(grid, [(0, 0), (len(shape) - 2, 0)])


def _folded(power: Floats) -> Floats:
    """Power on a grid with k = 0 in the middle, added up over the signs of k."""
    for axis, side in enumerate(power.shape):
        lines, middle = power.swapaxes(0, axis), side // 2
        lines[middle + 1 :] += lines[:middle][::-1]
        power = lines[middle:].swapaxes(0, axis)
    return power

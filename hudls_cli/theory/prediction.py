"""V(L): the relative variance of the same particles placed at random."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.base.presented import Presented
from hudls_cli.base.stored import Key, Part
from hudls_cli.geometry.lengths import checked_lengths, default_lengths
from hudls_cli.geometry.windows import Floats, Window
from hudls_cli.theory.baseline import Baseline, Description, Measured

if TYPE_CHECKING:
    from hudls_cli.measure.measurement import Measurement

# With no measurement to set them, the lengths end here, by dimension.
_LONGEST = (1000, 1000, 100)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Presented):
    """V at each length `L`. The `baseline` travels with it, so that it serves other lengths too."""

    L: Annotated[NDArray[Any], Key("n", rule="positive")]
    prediction: Annotated[Floats, Key("n")]
    window: Annotated[Window, Part()]
    baseline: Baseline
    history: History


@keeps_warnings
def predict(
    particles: Description | None = None,
    *,
    measurement: "Measurement | None" = None,
    window: Window | str | None = None,
    lengths: ArrayLike | None = None,
    phi: float | None = None,
    files: dict[str, str] | None = None,
) -> Prediction:
    """V(L) = V_R⟨V_Q²⟩/(V_P V_Ω²) for particles placed at random (Durian 2017, Eq. 7).

    Parameters
    ----------
    particles
        A `Mixture`, the result of `measure_particles`, or a `Baseline` of either for other statistics. The
        default is the measurement's own, which it has after `segment`, `render` or `simulate`.
    measurement
        Sets the window, the lengths and φ. The prediction is then for exactly its grid window.
    window, lengths, phi
        Take its place. Continuum particles are then seen through the paper's continuum windows, whose lengths
        need not be whole. Only multinomial statistics need `phi`.
    files
        The files that the particles came from, by option, for the history.

    Returns
    -------
    Prediction

    Examples
    --------
    Single pixels in windows of 10 × 10 have V = 1/100:

    >>> hudls.predict(hudls.Mixture.of("pixel"), lengths=[10]).prediction.round(6)
    array([0.01])
    """
    if particles is not None:
        baseline = Baseline.of(particles)
    elif measurement is not None:
        baseline = own_baseline(measurement)
    else:
        raise UsageError("give the particles, or a measurement that knows its own")
    report.recall(baseline.warnings)
    L: NDArray[Any]
    if measurement is not None:
        if not (window is None and lengths is None and phi is None):
            raise UsageError("the measurement sets the window, the lengths and φ; give it or them, not both")
        grid, L, history = measurement.window, measurement.L, measurement.history
        values = baseline.relative_variance(grid, L, float(np.mean(measurement.phi)))
        ideal = False
    else:
        if phi is not None and baseline.statistics == "poisson":
            raise UsageError("--phi applies only to --statistics multinomial")
        if phi is not None and not phi > 0:
            raise UsageError("--phi must be positive")
        grid = window if isinstance(window, Window) else Window(window or "cube", (1.0,) * baseline.dim)
        ideal = baseline.continuum and grid == Window(grid.kind, (1.0,) * baseline.dim)
        wanted = default_lengths(_LONGEST[baseline.dim - 1]) if lengths is None else lengths
        L, history = checked_lengths(wanted, whole=not ideal), History()
        values = (
            baseline.ideal_variance(grid.kind, L, phi) if ideal else baseline.relative_variance(grid, L, phi)
        )
        L = L if (L % 1).any() else L.astype(np.int64)
    options = {**_described(baseline), **(files or {}), "window": grid.kind, "continuum_window": ideal}
    if phi is not None:
        options["phi"] = phi
    return Prediction(L, values, grid, baseline, history.then("predict", **options))


def own_baseline(measurement: "Measurement") -> Baseline:
    """The particles that a measurement knows. For a field, white noise as strong as its spectrum's peak."""
    if not (measurement.particle_info.is_field and measurement.shells):
        return Baseline.of_info(measurement.particle_info, measurement.history.name)
    frequency, power = measurement.shells.peak
    width = min(0.5 / frequency, min(measurement.shape) / 64)
    return Baseline(Measured(np.full((1,) * len(measurement.shape), power), width), central_pixel=True)


def _described(baseline: Baseline) -> dict[str, Any]:
    """The particles, in JSON's types. A long list of sizes is given by its typical width."""
    particles = baseline.particles
    options: dict[str, Any] = {"shape": "measured"}
    if not isinstance(particles, Measured):
        options = {name: getattr(particles, name) for name in ("shape", "intensity", "continuum", "blur")}
        if len(particles) <= 8 and particles.shape not in ("pixel", "template"):
            sizes = (row[:1] if len(set(row)) == 1 else row[::-1] for row in particles.widths.tolist())
            options["width"] = ",".join("x".join(f"{side:.12g}" for side in row) for row in sizes)
            options["weights"] = particles.weights.tolist()
    statistics = {"statistics": baseline.statistics, "central_pixel": baseline.central_pixel}
    return {**options, "typical_width": baseline.width, **statistics}

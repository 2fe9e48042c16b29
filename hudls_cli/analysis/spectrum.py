"""The variance ratio R(L) and the disorder length h(L)."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.finite_size import missing_variance
from hudls_cli.analysis.fits import Fits, fit_spectrum
from hudls_cli.analysis.long_waves import infer
from hudls_cli.analysis.verdict import Ratios, Verdict, verdict_of, with_cautions
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History
from hudls_cli.base.presented import Presented
from hudls_cli.base.report import collecting, warn
from hudls_cli.base.stored import Key, Part
from hudls_cli.base.units import in_pixels
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.isotropy import check_isotropy
from hudls_cli.measure.measurement import Measurement
from hudls_cli.measure.modes import LOWEST
from hudls_cli.measure.rings import Rings
from hudls_cli.theory.baseline import Baseline, Measured
from hudls_cli.theory.disorder import disorder_length
from hudls_cli.theory.prediction import Prediction
from hudls_cli.theory.waves import Waves, waves_of


@dataclass(frozen=True, repr=False)
class Spectrum(Presented):
    """A measurement compared with the same particles placed at random.

    Attributes
    ----------
    random
        The prediction, for the measurement's own windows.
    finite_size : (n)
        Added to the relative variance before it is divided by the prediction.
    ratio, ratio_error : (n)
        R(L).
    h, h_low, h_high : (n)
        h(L), NaN where R > 1, and its values at R ∓ its error, kept within 0 and L/2.
    ratio_by_frame, ratio_error_by_frame, h_by_frame : (frames, n)
    ratio_min, ratio_max : (n)
        The range of R that the doubt in finding the particles allows. Both are `ratio` where there is none.
    particle_count
        In all frames; NaN where it is not known.
    measured_count, number_density
        Those inside the region, and their number in a unit of area or volume: µm, a table's unit, or pixels.
    k, structure_factor, structure_factor_error : (r)
        χ over its random value in rings, at wave numbers in radians a pixel.
    scale
        The pixels in one of a table's units; 1 for an image.
    """

    measurement: Measurement
    random: Prediction
    finite_size: Annotated[Floats, Key("n")]
    ratio: Annotated[Floats, Key("n")]
    ratio_error: Annotated[Floats, Key("n")]
    h: Annotated[Floats, Key("n")]
    h_low: Annotated[Floats, Key("n")]
    h_high: Annotated[Floats, Key("n")]
    ratio_by_frame: Annotated[Floats, Key("fn")]
    ratio_error_by_frame: Annotated[Floats, Key("fn")]
    h_by_frame: Annotated[Floats, Key("fn")]
    fits: Annotated[Fits, Part()]
    judgement: Annotated[Verdict, Part()]
    history: History
    ratio_min: Annotated[Floats, Key("n", added=True)] = field(default_factory=lambda: np.empty(0))
    ratio_max: Annotated[Floats, Key("n", added=True)] = field(default_factory=lambda: np.empty(0))
    particle_count: Annotated[float, Key(added=True)] = math.nan
    scale: Annotated[float, Key(rule="positive", added=True)] = 1.0
    measured_count: Annotated[float, Key(added=True)] = math.nan
    number_density: Annotated[float, Key(added=True)] = math.nan
    k: Annotated[Floats | None, Key("r", rule="positive")] = None
    structure_factor: Annotated[Floats | None, Key("r")] = None
    structure_factor_error: Annotated[Floats | None, Key("r")] = None

    def __post_init__(self) -> None:
        for name in ("ratio_min", "ratio_max"):
            if not getattr(self, name).size:
                object.__setattr__(self, name, self.ratio)
        if self.k is None:
            for name, values in _structure_factor(waves_of(self.measurement, self.random.baseline)).items():
                object.__setattr__(self, name, values)

    @property
    def L(self) -> NDArray[np.int64]:
        return self.measurement.L

    @property
    def prediction(self) -> Floats:
        return self.random.prediction

    @property
    def verdict(self) -> str:
        """`hyperuniform`, `poissonian`, `clustered` or `undecided`."""
        return self.judgement.verdict

    @property
    def statement(self) -> str:
        """What the data show, and what they cannot, in plain words."""
        return self.judgement.statement

    @property
    def r_infinity(self) -> float:
        return self.fits.r_infinity

    @property
    def r_infinity_low(self) -> float:
        """With `r_infinity_high`, the 95% interval of R(∞)."""
        return self.judgement.r_infinity_low

    @property
    def r_infinity_high(self) -> float:
        return self.judgement.r_infinity_high

    @property
    def exponent(self) -> float:
        """α in χ ∝ k^α."""
        return self.judgement.exponent

    @property
    def exponent_error(self) -> float:
        return self.judgement.exponent_error

    @property
    def p_random(self) -> float:
        """The p-value of a test against the same particles placed at random."""
        return self.judgement.p_random

    @property
    def waves(self) -> Waves:
        """The modes in physical units, for pooling."""
        return waves_of(self.measurement, self.random.baseline).physical()


def spectrum(
    measurement: Measurement,
    prediction: Prediction,
    *,
    finite_size: bool = True,
    fit: tuple[Any, Any] | None = None,
) -> Spectrum:
    """R = (V_data + finite-size term)/V, and h from F(L − 2h) = (1 − R) F(L), with F = V V_Ω².

    These are Eqs. 37 to 39 of Durian (2017). The fits, the exponent and the verdict come with them.

    Parameters
    ----------
    prediction
        For the same kind of window and dimension. It is evaluated afresh at the measurement's lengths.
    finite_size
        Restore the fluctuation of the whole image, which subtracting its mean removed.
    fit
        The range of L for the fits, half-open, in pixels or as "2um".
        The default starts where R = R(∞)(1 + ap/L) begins to hold.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> points = hudls.simulate("stable", (1024, 1024), hudls.Mixture.of("pixel"), spacing=5, exponent=2)
    >>> measurement = hudls.variance(points)
    >>> result = hudls.spectrum(measurement, hudls.predict(measurement=measurement))
    >>> result.verdict, result.judgement.hyperuniform_class
    ('hyperuniform', 'I')
    """
    _check_match(measurement, prediction)
    if fit is not None:
        size, scale = measurement.pixel_size[-1], measurement.particle_info.scale
        fit = in_pixels(fit[0], size, scale, "--fit"), in_pixels(fit[1], size, scale, "--fit")
        if not 0 <= fit[0] < fit[1]:
            raise UsageError("--fit is empty; give MIN:MAX, with the shorter length first")
    L, window, baseline = measurement.L, measurement.window, prediction.baseline
    expected = baseline.relative_variance(window, L, float(measurement.phi.mean()))
    missing: Floats = np.zeros(measurement.variance.shape)
    weight: Floats = np.zeros(len(L))
    if finite_size:
        missing, weight = missing_variance(measurement, baseline)
    own = measurement.baseline_by_frame
    missing = missing / own
    by_frame = (measurement.variance / measurement.phi[:, None] / own + missing) / expected
    ratio = by_frame.mean(0)

    mixing = np.column_stack([np.eye(len(L)), weight]) / expected[:, None]
    covariance = mixing @ measurement.covariance @ mixing.T
    error = measurement.relative_variance_error / expected
    frame_error = measurement.frame_error / own / expected
    # The finite-size term adds to the errors. The paper's know nothing of it.
    if measurement.errors == "spectral":
        plain, error = error, np.sqrt(covariance.diagonal())
        frame_error = frame_error * np.divide(error, plain, out=np.ones(len(L)), where=plain > 0)
        # Where just one window fits, that term is all there is.
        frame_error = np.where(plain > 0, frame_error, np.abs(missing) / expected / np.sqrt(LOWEST))
    bounds = np.clip([ratio - error, ratio + error], 0, 1)
    h, h_low, h_high, *h_by_frame = disorder_length(baseline, window, L, np.vstack([ratio, bounds, by_frame]))
    waves = waves_of(measurement, baseline)
    if not waves.of_particles:
        h, h_low, h_high, *h_by_frame = np.full((3 + len(by_frame), len(L)), np.nan)

    predicted = History(
        measurement.history.sources, (*measurement.history.steps, *prediction.history.steps[-1:])
    )
    longest = min(side * size for side, size in zip(measurement.shape, window.aspect, strict=True)) / 4
    limit, name = infer([waves]), measurement.history.name
    with collecting() as raised:
        if waves.of_particles:
            _check_scale(measurement, ratio)
        check_isotropy(
            name, waves.frequency, waves.modes.power, measurement.modes.samples, np.fmax(waves.peak, 1)
        )
        if limit is not None and limit.trend:
            warn(
                "gradient",
                "a smooth gradient or a lens's distortion spans the field, so R(∞) leaves out the longest "
                f"waves; they have {limit.trend:.0f} times the power that others allow, and R(L) includes "
                "them: crop to an even part, or correct the light or the positions",
                name,
            )
        fits = fit_spectrum(
            L, ratio, covariance, h, width=baseline.width, limit=limit, longest=longest, between=fit
        )
    history = predicted.then("spectrum", finite_size=finite_size, fit=fit and list(fit)).warned(raised)
    readings, doubt = [ratio], measurement.doubt
    if doubt is not None:
        readings += list((doubt.relative_variance + np.outer(doubt.lowest_power, weight)) / expected)
        readings.append(doubt.without_jitter(np.min(readings, 0), L * 1.0, len(measurement.shape)))
    ratio_min, ratio_max = waves.band.around(np.min(readings, 0), np.max(readings, 0))
    surface = _surface(L, ratio - (limit.value if limit else 0), baseline.width, longest)
    verdict = verdict_of(limit, [waves], Ratios(L * 1.0, ratio, error, ratio_min, ratio_max), surface)
    if fit is None:
        fits = replace(fits, r_infinity=verdict.r_infinity, r_infinity_error=verdict.r_infinity_modes_error)
    count, volume = _count(measurement, baseline), measurement.region_volume * len(measurement.phi)
    # An older file does not say how many of its particles lay in the margin.
    measured = (measurement.particle_info.measured or count) if volume > 0 else math.nan
    return Spectrum(
        measurement=measurement,
        random=replace(prediction, L=L, prediction=expected, window=window, history=predicted),
        finite_size=missing.mean(0),
        ratio=ratio,
        ratio_error=error,
        h=h,
        h_low=h_low,
        h_high=h_high,
        ratio_by_frame=by_frame,
        ratio_error_by_frame=frame_error,
        h_by_frame=np.array(h_by_frame),
        fits=fits,
        judgement=with_cautions(verdict, history),
        history=history,
        ratio_min=ratio_min,
        ratio_max=ratio_max,
        particle_count=count,
        measured_count=measured,
        number_density=measured / (volume * measurement.unit.size**window.dim),
        scale=measurement.particle_info.scale or 1.0,
        **_structure_factor(waves),
    )


def _structure_factor(waves: Waves) -> dict[str, Any]:
    """The tapered long waves that the verdict rests on, and then the untapered shells."""
    if not len(rings := Rings.joined([waves.modes.binned(), waves.shells])):
        return {}
    error = np.abs(rings.power) / np.sqrt(rings.weight)
    return {"k": rings.k, "structure_factor": rings.power - rings.noise, "structure_factor_error": error}


def _surface(L: NDArray[np.int64], excess: Floats, width: float, longest: float) -> float:
    """c in R = R(∞) + c/L. A mean over the first decade beyond the particles evens out a lattice's swings."""
    chosen = (2 * width <= L) & (min(20 * width, longest) >= L)
    return float(np.mean((excess * L)[chosen])) if chosen.any() else math.nan


def _count(measurement: Measurement, baseline: Baseline) -> float:
    if measurement.particle_info.count is not None:
        return measurement.particle_info.count
    count = baseline.particles.count if isinstance(baseline.particles, Measured) else math.nan
    return int(count) if math.isfinite(count) else math.nan


def _check_match(measurement: Measurement, prediction: Prediction) -> None:
    ours, theirs = measurement.window, prediction.window
    if (ours.kind, ours.dim) != (theirs.kind, theirs.dim):
        raise HudlsError(
            f"{measurement.history.name} was measured with {ours.kind} windows in {ours.dim}D, but the "
            f"prediction is for {theirs.kind} windows in {theirs.dim}D; "
            "run `hudls predict` on the variance file"
        )


def _check_scale(measurement: Measurement, ratio: Floats) -> None:
    """In a single pixel the arrangement hardly matters: R is between 1 − φ and about 1."""
    least = 0.25 * (1 - measurement.phi.mean())
    if measurement.L[0] == 1 and not least <= ratio[0] <= 2.5:
        warn(
            "wrong_scale",
            f"R is {ratio[0]:.3g} at L = 1, far from 1, so the image and the "
            "particles are probably on different scales; normalise with --threshold, --alpha or --auto, "
            "or check --intensity and --noise",
            measurement.history.name,
        )

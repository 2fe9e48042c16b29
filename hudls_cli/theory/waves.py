"""A sample's modes over their random prediction: all that inference takes, so that samples can be pooled."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hudls_cli.data.particles import FREELY_OVERLAPPING
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.band import Band
from hudls_cli.measure.measurement import Measurement
from hudls_cli.measure.rings import Rings
from hudls_cli.measure.shells import RadialPower
from hudls_cli.theory.baseline import Baseline, Measured

# Definition: k times the particles' spacing at which the long waves end, well before S(k)'s first peak near
# 2π.
LONG = 2.5
# The kurtosis of a Tukey window's own spectrum, ∫t″²∫t²/(∫t′²)², when half of it is flat.
_KURTOSIS = 11
# Measured: clumps with no neck go unseen, so touching particles lower R by up to this many times the
# estimate.
_UNSEEN_CLUMPS = 3
# Measured: on drawn spots of 14 looks, the true jitter was at least this share of the finder's estimate.
_LEAST_JITTER = 0.78


@dataclass(frozen=True)
class Waves:
    """Lengths are in the `unit`'s pixels, and wave numbers in radians to one.

    Attributes
    ----------
    modes, shells
        The longest waves singly; and all shorter ones in shells, for points.
    cycles : (m, dim)
        Of each mode, across the field along each axis.
    frequency : (m, dim)
        The same in cycles to a unit of length.
    readings : (r, m)
        The modes' powers in other readings of the image, where particles were in doubt.
    spacing
        Of the particles. A field's is that at which its long waves end with its own structure.
    particles, count
        How many there are in all frames, and how many independent ones the modes rest on. A field has NaN.
    peak
        The highest S.
    resolution
        The least S that can be told from rounding, or from what a taper leaks out of a lattice's peaks.
    jitter
        The rms error that the image's noise gives each coordinate of a centre.
    """

    modes: Rings
    shells: Rings
    cycles: Floats
    frequency: Floats
    readings: Floats
    band: Band
    spacing: float
    particles: float
    count: float
    peak: float
    resolution: float
    unit: Unit
    jitter: float = 0.0

    @property
    def of_particles(self) -> bool:
        """Whether S = 1 is a random pattern's. A field's S is over its own peak."""
        return not math.isnan(self.count)

    def scaled(self, size: float, unit: Unit) -> "Waves":
        """With each length `size` times as large in number."""
        modes, shells = (replace(each, k=each.k / size) for each in (self.modes, self.shells))
        lengths = {"frequency": self.frequency / size, "spacing": self.spacing * size}
        lengths["jitter"] = self.jitter * size
        return replace(self, modes=modes, shells=shells, unit=unit, **lengths)  # type: ignore[arg-type]

    def with_jitter(self) -> Rings:
        """The modes, with the power k²σ² that errors of position add to an even pattern as their noise.

        To take out too much would make a floor look surer. So σ is the least that it may be, and its share of
        the long waves' power is held to a half.
        """
        modes, long = self.modes, self.modes.k <= LONG / self.spacing
        if not self.jitter or not long.any():
            return modes
        most = np.average(modes.power[long] / modes.k[long] ** 2, weights=modes.k[long] ** 2) / 2
        return replace(modes, noise=modes.noise + min((_LEAST_JITTER * self.jitter) ** 2, most) * modes.k**2)

    def physical(self) -> "Waves":
        """In µm or a table's unit, where there is one."""
        return self.scaled(self.unit.size, Unit(1.0, self.unit.name, True))


def random_power(measurement: Measurement, baseline: Baseline, frequency: Floats) -> Floats:
    """The power/φ that a random pattern would have at each of these (m, dim) frequencies."""
    axes, places = zip(*(np.unique(np.abs(f), return_inverse=True) for f in frequency.T), strict=True)
    return baseline.power(list(axes), measurement.window.aspect, float(measurement.phi.mean()))[places]


def waves_of(measurement: Measurement, baseline: Baseline) -> Waves:
    """A measurement's modes over the baseline's, in pixels along x."""
    m, aspect, doubt = measurement.modes, np.array(measurement.window.aspect), measurement.doubt
    at_zero, *others = random_power(measurement, baseline, np.vstack([0 * aspect, m.frequency]))
    # Waves as short as a particle say more about its shape than about the arrangement.
    kept = int(np.cumprod(np.array(others) > at_zero / 2).sum()) * bool(np.isfinite(m.power).all())
    expected, frequency = np.array(others[:kept]), m.frequency[:kept] / aspect
    gain, weight = (
        np.full(kept, usual) if x is None else x[:kept] for x, usual in ((m.gain, 1), (m.weight, m.samples))
    )
    # A taper's blur adds its moments to the mode's. What the mean takes from a mode is its longest part.
    spread = m.spread / aspect**2
    second = np.sum(frequency**2 + spread, 1)
    breadth = 1 + (4 * frequency**2 @ spread + (_KURTOSIS - 1) * spread @ spread) / second**2
    noise = measurement.noise**2 * np.mean(1 / measurement.phi) / expected
    modes = Rings(
        2 * np.pi * np.sqrt(second / gain), breadth, m.power[:kept] / expected / gain, noise, weight
    )
    readings = [
        p[:kept] / expected / gain
        for p in ([] if doubt is None else doubt.mode_power)
        if (p != m.power).any()
    ]

    volume, whole, shells = baseline.volume(measurement.window.aspect), measurement.shells, modes[:0]
    if whole is not None and baseline.central_pixel:
        f = whole.frequency
        shells = Rings(2 * np.pi * f, f**0, whole.power / volume, 0 * f, whole.count * min(m.samples, 1))
        shells = shells[shells.k > modes.k.max(initial=0)]
    sides, field = (
        aspect * np.array(measurement.shape),
        whole is not None and measurement.particle_info.is_field,
    )
    spacing = (volume * aspect.prod() / measurement.phi.mean()) ** (1 / len(sides))
    if field and whole is not None:
        spacing = LONG / (2 * np.pi * _field_frequency(whole))
    volume_measured = measurement.region_volume if measurement.region_volume > 0 else sides.prod()
    particles = math.nan if field else float(volume_measured / spacing ** len(sides))
    return Waves(
        modes=modes,
        shells=shells,
        cycles=np.rint(frequency * sides),
        frequency=frequency,
        readings=np.reshape(readings, (len(readings), kept)),
        band=_band(measurement, baseline),
        spacing=float(spacing),
        particles=measurement.particle_info.count or particles * len(measurement.phi),
        count=particles * m.samples,
        peak=math.nan if whole is None else whole.peak[1] / volume,
        resolution=_resolution(measurement, sides.min() / spacing, field),
        unit=measurement.unit,
        jitter=0.0 if doubt is None else doubt.jitter,
    )


def _band(measurement: Measurement, baseline: Baseline) -> Band:
    if (doubt := measurement.doubt) is not None:
        # Splits and merges leave the fluctuations at large L as they are, but change the prediction's Σw².
        factor = 1 + math.sqrt(doubt.floor)
        return Band(doubt.floor, factor, factor, doubt.overlap > FREELY_OVERLAPPING)
    lost = _UNSEEN_CLUMPS * baseline.particles.merged if isinstance(baseline.particles, Measured) else 0.0
    return Band(up=1 / max(1 - lost, 1 / _UNSEEN_CLUMPS), hidden=lost > 1 - 1 / _UNSEEN_CLUMPS)


def _field_frequency(shells: RadialPower) -> float:
    """The spectrum's first moment, as for the size of domains; or its peak, if that is clear and sooner."""
    peak, highest = shells.peak
    mean = float(np.average(shells.frequency, weights=shells.count * shells.power.clip(1e-30)))
    longer = shells.frequency < peak / 2
    clear = longer.sum() > 2 and np.average(shells.power[longer], weights=shells.count[longer]) < highest / 2
    return min(mean, peak) if clear else mean


def _resolution(measurement: Measurement, across: float, field: bool) -> float:
    """Measured on perfect lattices, so many spacings `across`."""
    exact, dim = measurement.modes.exact, len(measurement.shape)
    if not measurement.modes.spread.any():
        return 1e-13 if exact else 1e-10
    return 2 * across ** (dim - 6) if exact else across ** (min(dim, 3 - field) - 4) / 8

"""`normalize --auto`, `--flat smooth` and the trend warning, on simulated camera images."""

import itertools
import math

import numpy as np

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.calibration.normalize import normalize
from hudls_cli.data.stack import RawStack
from hudls_cli.geometry.particles import Mixture
from hudls_cli.measure.variance import variance
from hudls_cli.simulation.simulate import simulate
from validation.rows import Row

ALPHA = 3000
BRIGHT_OFFSET, DARK_OFFSET = 4000, 40000
TOLERANCE = 0.05


def as_raw(image):
    return RawStack.of(image, volume=image.ndim == 3)


def pattern(kind, shape, width, phi, seed, blur=0.0):
    """A crop of a larger pattern of disks, as a micrograph is."""
    disks = Mixture.of("disk", width, dim=len(shape), continuum=True, blur=blur)
    with reporting(Recorder()):
        whole = simulate(kind, tuple(side + side // 8 for side in shape), disks, phi=phi, seed=seed).image[0]
    return whole[tuple(map(slice, shape))]


def film(image, *, dark, contrast, seed, light=1.0):
    """16-bit counts, with α `contrast` times the noise."""
    counts = light * (DARK_OFFSET - ALPHA * image if dark else BRIGHT_OFFSET + ALPHA * image)
    noise = np.random.default_rng(seed).normal(0, ALPHA / contrast, image.shape)
    return np.rint(counts + noise).clip(0, 2**16 - 1).astype(np.uint16)


def spectrum(image, **options):
    """V_data from 1 to a quarter of the image, or None if refused, and the warnings."""
    lengths = np.unique(np.geomspace(1, min(image.shape) // 4, 8).round().astype(int))
    with reporting(Recorder()) as said:
        try:
            stack = normalize(as_raw(image), **options)
            return variance(stack, boundary="open", lengths=lengths).relative_variance, said.warnings
        except HudlsError as error:
            return None, [str(error)]


def trial(clean, *, dark, contrast, seed, light=1.0, **options):
    """Whether `--auto` said that it could not tell, and three worst relative errors of R over L.

    They are: `--auto` against the true calibration of the evenly lit image with the same noise; `--auto`
    against the clean image; and the true calibration against the clean image, which is the noise's own
    doing. All share one prediction, so a ratio of R is a ratio of V_data.
    """
    camera = {"dark": dark, "contrast": contrast, "seed": seed}
    found, warnings = spectrum(film(clean, light=light, **camera), auto=True, **options)
    if found is None:
        return True, math.nan, math.nan, math.nan
    true = {"alpha": -ALPHA, "offset": DARK_OFFSET} if dark else {"alpha": ALPHA, "offset": BRIGHT_OFFSET}
    best, ideal = spectrum(film(clean, **camera), noise=ALPHA / contrast, **true)[0], spectrum(clean)[0]
    errors = (np.abs(a / b - 1).max() for a, b in ((found, best), (found, ideal), (best, ideal)))
    return any("--auto cannot" in warning for warning in warnings), *errors


def summarise(case, trials, *, may_doubt):
    """No calibration may be wrong in silence. At most the share `may_doubt` may be doubted."""
    doubted, *errors = map(np.array, zip(*trials, strict=True))
    own, total, floor = (error[~doubted] for error in errors)
    figures = {"images": str(len(doubted)), "said it cannot tell": str(doubted.sum())}
    figures["worst R error from calibration"] = f"{own.max():.1%}" if len(own) else ""
    for label, error in (("within 5% of clean", total), ("the same, truly calibrated", floor)):
        figures[label] = f"{(error <= TOLERANCE).sum()} of {len(error)} (worst {error.max(initial=0):.1%})"
    return Row(case, figures, bool((own <= TOLERANCE).all() and doubted.mean() <= may_doubt))


def auto_rows(quick):
    seeds = itertools.count()
    widths = (6, 12) if quick else (4, 6, 8, 10, 16, 30)
    settings = (
        [(0.1, 1.5), (0.5, 0), (0.5, 1.5)]
        if quick
        else list(itertools.product((0.1, 0.3, 0.5), (0, 0.75, 1.5)))
    )
    cameras = [(False, 5), (True, 5)] if quick else [(False, 5), (True, 5), (False, 30), (True, 10)]
    for kind, width in itertools.product(("rsa", "poisson"), widths):
        side = 256 if quick or width < 10 else 384 if width < 30 else 512
        trials = []
        for phi, blur in settings:
            clean = pattern(kind, (side, side), width, phi, next(seeds), blur)
            for dark, contrast in cameras:
                trials.append(trial(clean, dark=dark, contrast=contrast, seed=next(seeds)))
        name = "non-overlapping" if kind == "rsa" else "overlapping"
        yield summarise(
            f"--auto, {name} disks {width} wide, {side}²",
            trials,
            may_doubt={4: 1, 6: 1 if quick else 0.75, 8: 0.3}.get(width, 0),
        )
    if quick:
        return
    for shape, name in (((48, 64, 64), "spheres"), ((2**16,), "rods")):
        trials = []
        for phi, blur, (dark, contrast) in itertools.product((0.1, 0.3), (0, 1.5), cameras[::3]):
            clean = pattern("rsa", shape, 12, phi, next(seeds), blur)
            trials.append(trial(clean, dark=dark, contrast=contrast, seed=next(seeds)))
        yield summarise(
            f"--auto, non-overlapping {name} 12 wide, {len(shape)}D", trials, may_doubt=0.5 * (name == "rods")
        )


def vignette(shape):
    """Off centre, and about 30% dimmer in the far corner."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij", sparse=True)
    return np.exp(-0.12 * ((x - 0.3) ** 2 + (y + 0.1) ** 2))


def flat_rows(quick):
    """Evenly lit images show whether the fit itself removes fluctuations."""
    seeds = itertools.count(10_000)
    shape = (384, 384) if quick else (512, 512)
    kinds = ("poisson",) if quick else ("poisson", "rsa", "einstein")
    for name, light in (("evenly lit", 1.0), ("vignetted", vignette(shape))):
        trials = []
        for kind, phi, dark in itertools.product(kinds, (0.3,) if quick else (0.1, 0.4), (False, True)):
            clean = pattern(kind, shape, 12, phi, next(seeds), blur=1.0)
            trials.append(trial(clean, dark=dark, contrast=20, seed=next(seeds), light=light, flat="smooth"))
        yield summarise(f"--flat smooth --auto, {name}, disks 12 wide, {shape[0]}²", trials, may_doubt=0)


def warns_of_trend(image):
    with reporting(Recorder()) as said:
        for _ in normalize(as_raw(image)).bands():
            pass
    return any("trend" in warning for warning in said.warnings)


def trend_rows(quick):
    count = 10 if quick else 300
    for kind in ("poisson", "rsa", "einstein"):
        # Small and large particles in a square, a strip, a slab and a line.
        cases = [((256, 256), 8), ((256, 256), 24), ((96, 640), 8), ((24, 64, 64), 8), ((8192,), 8)]
        alarms = sum(warns_of_trend(pattern(kind, *cases[seed % 5], 0.2, seed)) for seed in range(count))
        figures = {"images": str(count), "warned": str(alarms)}
        yield Row(f"trend warning, evenly lit {kind}, 1D to 3D", figures, alarms <= 0.01 * count)
    count = 5 if quick else 20
    for change in (0.5,) if quick else (0.1, 0.25, 0.5):
        ramp = np.linspace(1 - change / 2, 1 + change / 2, 512, dtype=np.float32)
        found = sum(
            warns_of_trend(pattern("poisson", (512, 512), 6, 0.3, seed) * ramp) for seed in range(count)
        )
        case = f"trend warning, a {change:.0%} ramp of the light on 2,800 random disks"
        yield Row(
            case, {"images": str(count), "warned": str(found)}, found == count if change == 0.5 else None
        )


def study(quick: bool) -> list[Row]:
    return [*auto_rows(quick), *flat_rows(quick), *trend_rows(quick)]

"""The general prediction against brute force, and its two numerical routes against each other."""

import io
import itertools
import math
import pickle
from functools import reduce

import numpy as np
import pytest
from scipy import signal

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.geometry import overlaps
from hudls_cli.geometry.particles import Mixture, Particle
from hudls_cli.geometry.shapes import PROFILES, SOLIDS
from hudls_cli.geometry.windows import Window
from hudls_cli.theory.autocorrelation import autocorrelate
from hudls_cli.theory.baseline import Baseline, Measured
from hudls_cli.theory.continuum_windows import ideal_variance

KINDS = ["cube", "sphere", "gaussian", "lorentzian"]
SHAPES = ["rect", "disk", "diamond", "sine2", "gaussian", "lorentzian"]


def window_picture(window, L, reach=6):
    """The window's weight on each original pixel, summing to 1."""
    if window.is_step:
        cells = window.cells(L).astype(float)
    else:
        offsets = [np.arange(-math.ceil(reach * w), math.ceil(reach * w) + 1) / w for w in window.widths(L)]
        cells = reduce(np.multiply.outer, map(PROFILES[window.kind].value, offsets))
    pixels = np.kron(cells, np.ones((window.bin,) * window.dim))
    return pixels / pixels.sum()


def brute_force(picture, weights):
    return (signal.fftconvolve(picture, weights) ** 2).sum() / picture.sum()


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("shape", SHAPES[:5])
@pytest.mark.parametrize(
    ("aspect", "bin"), [((1,), 1), ((1, 1), 1), ((1, 1), 3), ((0.8, 1), 2), ((1, 1, 1), 1), ((2.5, 1, 1), 1)]
)
def test_pixelated_particles_match_brute_force(shape, kind, aspect, bin):
    window, lengths = Window(kind, aspect, bin), bin * np.array([1, 2, 3, 6])
    picture = Particle(shape, tuple(5 / ratio for ratio in aspect), 1.5).pixels()
    expected = [brute_force(picture, window_picture(window, L, 3.5)) for L in lengths]
    baseline = Baseline(Mixture.of(shape, 5, dim=len(aspect), intensity=1.5))
    np.testing.assert_allclose(baseline.relative_variance(window, lengths), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("continuum", [False, True])
def test_variance_is_the_power_seen_through_the_window(shape, kind, continuum):
    """Parseval's sum, by a quadrature that is open at f = 0, where Lorentzians have a cusp."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    f, window = (nodes + 1) / 4, Window(kind, (1.5, 1))
    baseline = Baseline(Mixture.of(shape, [[3, 6], [6, 2]], weights=[1, 3], continuum=continuum))
    power = baseline.power([f, f], window.aspect)
    expected = [weights @ (power * window.transform(L, [f, f]) ** 2) @ weights / 4 for L in (1, 4, 15)]
    np.testing.assert_allclose(baseline.relative_variance(window, [1, 4, 15]), expected, rtol=3e-7)
    assert baseline.power([[0], [0]], window.aspect).item() == pytest.approx(baseline.volume(window.aspect))


@pytest.mark.parametrize(
    ("shape", "kind"), [("lorentzian", "cube"), ("rect", "lorentzian"), ("lorentzian",) * 2]
)
@pytest.mark.parametrize("bin", [1, 2])
def test_lorentzian_tails_match_brute_force(shape, kind, bin):
    """On a ring so long that the tails which wrap round it add nothing."""
    ring, baseline = 2**16, Baseline(Mixture.of(shape, 3, dim=1))
    picture = Particle(shape, (3,)).pixels((ring,))
    for L in (bin, 8):
        weights = Particle("rect" if kind == "cube" else kind, (L / bin,)).pixels((ring // bin,)).repeat(bin)
        means = np.fft.irfft(np.fft.rfft(picture, ring) * np.fft.rfft(weights / weights.sum(), ring))
        result = baseline.relative_variance(Window(kind, (1,), bin), L)
        assert result == pytest.approx((means**2).sum() / picture.sum(), rel=2e-7)


@pytest.mark.parametrize("aspect", [(1, 1), (1.7, 1), (1, 1, 1), (3, 0.9, 1)])
@pytest.mark.parametrize("L", [1, 2, 7, 24, 45])
@pytest.mark.parametrize("count", [2, 30])
def test_sphere_overlap_matches_brute_force(aspect, L, count):
    window = Window("sphere", aspect)
    weights = window_picture(window, L)
    whole = signal.fftconvolve(weights, weights)
    expected = whole[tuple(slice(side - 1, side - 1 + count) for side in weights.shape)]
    np.testing.assert_allclose(
        overlaps.sphere_overlap(window, L, [count] * len(aspect)), expected, atol=1e-15
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("widths", "blur"), [((0.3,) * 3, 0), ((9.1, 3.3, 5), 0), ((6.5,) * 3, 0.4)])
def test_whole_cubes_are_continuum_windows(shape, dim, widths, blur):
    """The grid route sums aliases in Fourier space; the other integrates in real space."""
    mixture, L = Mixture.of(shape, [widths[:dim]], continuum=True, blur=blur), np.array([1.0, 6, 100])
    on_grid = Baseline(mixture).relative_variance(Window("cube", (1,) * dim), L)
    np.testing.assert_allclose(on_grid, ideal_variance(mixture, "cube", L), rtol=5e-7)


def fourier_quadrature(mixture, kind, L, top):
    """∫|Î|²|Ĥ|² exp(−4π²σ²f²) df / V_P, on Gauss panels."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    step = top / 8
    f, df = ((np.arange(8)[:, None] + (nodes + 1) / 2) * step).ravel(), np.tile(weights * step, 8)
    axes = np.ix_(*[f] * mixture.dim)

    def transform(shape, widths):
        scaled = [x * width for x, width in zip(axes, widths, strict=True)]
        return (
            SOLIDS[shape].transform(scaled)
            if shape in SOLIDS
            else math.prod(map(PROFILES[shape].transform, scaled))
        )

    window = transform({"cube": "rect", "sphere": "disk"}.get(kind, kind), [L] * mixture.dim)
    damping = df * np.exp(-((2 * np.pi * mixture.blur * f) ** 2))
    terms = (transform(mixture.shape, mixture.widths[0]) * window) ** 2
    return mixture.volumes[0] * (terms * math.prod(np.ix_(*[damping] * mixture.dim))).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("widths", [(4, 2.5), (3, 3, 3)])
def test_blurred_continuum_windows_match_fourier_quadrature(shape, kind, widths):
    mixture = Mixture.of(shape, [widths], blur=0.5)
    expected = fourier_quadrature(mixture, kind, 3.7, 1.4)
    assert Baseline(mixture).ideal_variance(kind, 3.7) == pytest.approx(expected, rel=5e-7)


@pytest.mark.parametrize("kind", ["sphere", "gaussian"])
def test_continuum_particle_matches_a_finely_drawn_one(kind):
    """A camera's window is made of uniform pixels. Drawing 15 times finer converges as the square."""
    fine, window = 15, Window(kind)
    x = (np.arange(-8 * fine, 8 * fine) + 0.5) / fine
    picture = Particle("sine2", (4.3, 6.1)).profile(np.ix_(x, x))
    expected = brute_force(picture, np.kron(window_picture(window, 3), np.ones((fine, fine))) / fine**2)
    result = Baseline(Mixture.of("sine2", [[4.3, 6.1]])).relative_variance(window, 3)
    assert result == pytest.approx(expected, rel=2e-4)


def test_a_sphere_stays_a_sphere_among_long_voxels():
    baseline, L = Baseline(Mixture.of("disk", 7.3, dim=3, blur=0.8)), [3, 6, 30]
    long = baseline.relative_variance(Window("cube", (3, 1, 1)), L)
    np.testing.assert_allclose(long, baseline.relative_variance(Window("cube", (1, 1, 1)), L), rtol=5e-7)


def test_blurred_points_are_gaussians():
    spots = Baseline(Mixture.of("pixel", intensity=9, blur=1.5))
    gaussians = Baseline(Mixture.of("gaussian", 3, continuum=True))
    for kind in KINDS:
        np.testing.assert_allclose(*(b.relative_variance(Window(kind), [1, 8]) for b in (spots, gaussians)))
        np.testing.assert_allclose(*(b.ideal_variance(kind, [0.5, 8]) for b in (spots, gaussians)), rtol=1e-6)


def test_lopsided_template():
    picture = np.random.default_rng(1).random((4, 7)) * np.tri(4, 7, 2)
    baseline = Baseline(Mixture.of_template(picture, intensity=2))
    for kind in KINDS[:3]:
        expected = brute_force(2 * picture, window_picture(Window(kind), 5))
        assert baseline.relative_variance(Window(kind), 5) == pytest.approx(expected, rel=1e-10)
    power = np.abs(np.fft.fft2(2 * picture, (16, 16))) ** 2 / (2 * picture.sum())
    mirrored = (power[:9, :9] + power[-np.arange(9), :9]) / 2
    np.testing.assert_allclose(baseline.power([np.fft.rfftfreq(16)] * 2, (1, 1)), mirrored, atol=1e-12)


@pytest.mark.parametrize("shape", ["rect", "disk"])
def test_a_table_of_sizes_is_the_mean_by_volume(shape):
    sizes, L = np.random.default_rng(2).uniform(9.5, 11, 120), [1, 10, 11, 300]
    baseline = Baseline(Mixture.of(shape, sizes))
    each = [Baseline(Mixture.of(shape, size)).relative_variance(Window(), L) for size in sizes]
    assert len(baseline.particles) <= 16
    np.testing.assert_allclose(
        baseline.relative_variance(Window(), L), np.average(each, 0, sizes**2), rtol=1e-7
    )
    each = [Baseline(Mixture.of(shape, size)).ideal_variance("gaussian", 8.5) for size in sizes]
    assert baseline.ideal_variance("gaussian", 8.5) == pytest.approx(np.average(each, 0, sizes**2), rel=1e-7)


def test_a_table_of_repeated_sizes():
    table = Baseline(Mixture.of("disk", [4.5] * 900 + [9.0] * 75))
    pair = Baseline(Mixture.of("disk", [4.5, 9], weights=[3, 1]))
    np.testing.assert_allclose(*(b.relative_variance(Window(), [1, 20]) for b in (table, pair)), rtol=1e-12)


def test_central_pixels_keep_the_volumes():
    mixture = Mixture.of("disk", [17, 28], weights=[0.75, 0.25])
    volume, L = 0.75 * 225 + 0.25 * 616, np.array([1, 7, 90])
    np.testing.assert_allclose(
        Baseline(mixture, central_pixel=True).relative_variance(Window(), L), volume / L**2
    )
    multinomial = Baseline(mixture, "multinomial", True).relative_variance(Window(), L, 0.3)
    np.testing.assert_allclose(multinomial, (volume - 0.3) / L**2)


@pytest.mark.parametrize("chances", [(0.3, 0.1), (0, 0.2)])
def test_multinomial_statistics_match_every_arrangement(chances):
    """Each of 8 sites is empty, or holds a rod of 1 or of 3."""
    states = np.array(list(itertools.product(range(3), repeat=8)))
    odds = np.array([1 - sum(chances), *chances])[states].prod(1)
    images = (states == 1) + sum(np.roll(states == 2, shift, 1).astype(float) for shift in (-1, 0, 1))
    phi = chances[0] + 3 * chances[1]
    expected = [odds @ (images[:, :L].mean(1) - phi) ** 2 / phi for L in (1, 2, 5)]
    baseline = Baseline(
        Mixture.of("rect", [1, 3], dim=1, weights=[chances[0], 3 * chances[1]]), "multinomial"
    )
    np.testing.assert_allclose(baseline.relative_variance(Window("cube", (1,)), [1, 2, 5], phi), expected)


def test_multinomial_statistics_need_room_and_phi():
    baseline = Baseline(Mixture.of("pixel"), "multinomial")
    with pytest.raises(UsageError, match="--phi"):
        baseline.relative_variance(Window(), 1)
    with pytest.raises(HudlsError, match="on each pixel"):
        baseline.relative_variance(Window(), 1, 1.2)


BASELINES = [
    Baseline(Mixture.of("disk", np.random.default_rng(3).uniform(3, 9, 5000), blur=0.5, intensity=2)),
    Baseline(Mixture.of("rect", [[5, 9]]), "multinomial", True),
    Baseline(Mixture.of_template(np.tri(4), intensity=3)),
    Baseline(Measured(autocorrelate(np.tri(4)) / 10, 3.2)),
]


@pytest.mark.parametrize("baseline", BASELINES)
def test_round_trip_gives_the_same_numbers(baseline):
    expected, file = baseline.relative_variance(Window(), [1, 9], 0.1), io.BytesIO()
    np.savez(file, **baseline.to_arrays())
    file.seek(0)
    for copy in (Baseline.from_arrays(np.load(file)), pickle.loads(pickle.dumps(baseline))):
        np.testing.assert_array_equal(copy.relative_variance(Window(), [1, 9], 0.1), expected)
        assert copy.width == baseline.width


@pytest.mark.parametrize("baseline", BASELINES)
def test_damaged_arrays_are_refused(baseline):
    arrays = baseline.to_arrays()
    for name in arrays:
        missing = {key: value for key, value in arrays.items() if key != name}
        for value in (None, "junk", np.nan, -1.0, np.ones((0, 2))):
            # Format 1 had neither of these at first, and a count may be unknown.
            if name in ("particle_regions", "particle_merged") and value is None:
                continue
            if name == "particle_regions" and value is np.nan:
                continue
            with pytest.raises(HudlsError, match="damaged") as caught:
                Baseline.from_arrays(missing if value is None else {**arrays, name: np.asarray(value)})
            assert not isinstance(caught.value, UsageError)

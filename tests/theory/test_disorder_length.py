import numpy as np
import pytest
from scipy import interpolate, optimize

from hudls_cli.base.errors import UsageError
from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.shapes import PROFILES
from hudls_cli.geometry.windows import Window
from hudls_cli.theory.baseline import Baseline
from hudls_cli.theory.closed_forms import large_window_h
from hudls_cli.theory.disorder import disorder_length

KINDS = ["cube", "sphere", "gaussian", "lorentzian"]


@pytest.mark.parametrize(
    ("aspect", "bin"), [((1,), 1), ((1, 1), 1), ((1, 1), 4), ((1, 1, 1), 1), ((3.3, 1, 1), 1)]
)
def test_exact_for_pixel_particles_in_cubes(aspect, bin):
    L = bin * np.array([1, 2, 5, 131, 3000, 10**7])
    R = np.random.default_rng(0).random((3, 4, len(L)))
    h = disorder_length(Baseline(Mixture.of("pixel", dim=len(aspect))), Window("cube", aspect, bin), L, R)
    np.testing.assert_allclose(h, large_window_h(L, R, dim=len(aspect)), rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_matches_a_root_on_every_whole_length(kind, dim):
    baseline, window = Baseline(Mixture.of("disk", 9, dim=dim)), Window(kind, (1,) * dim)
    knots = np.arange(1, 100 if (kind, dim) == ("sphere", 3) else 300)
    if window.is_step:
        volume = np.array([window.volume(L) for L in knots])
    elif kind == "gaussian":
        volume = PROFILES[kind].value(np.arange(-1200, 1201) / knots[:, None]).sum(1) ** dim
    else:
        volume = (knots / np.tanh(np.pi * knots / 2)) ** dim
    F = baseline.relative_variance(window, knots) * volume**2
    root = interpolate.PchipInterpolator(np.append(0, knots), np.append(0, F ** (1 / dim)))
    L = np.array([1, 2, 7, 30, knots[-10]])
    for R in (0.02, 0.4, 0.97):
        inner = [optimize.brentq(lambda x, n=n, R=R: root(x) ** dim - (1 - R) * F[n - 1], 0, n) for n in L]
        h = disorder_length(baseline, window, L, np.full(len(L), R))
        np.testing.assert_allclose(h, (L - inner) / 2, rtol=1e-6, atol=0.01 if kind == "sphere" else 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("aspect", [(1, 1), (4.5, 1, 1), (0.4, 1)])
def test_bounds_and_order(kind, aspect):
    baseline, L = Baseline(Mixture.of("disk", 6, dim=len(aspect))), np.array([1, 3, 10, 41])
    R = np.array([-0.1, 0, 1e-3, 0.2, 0.6, 0.99, 1, 1 + 1e-9, 1.001, np.nan, np.inf])
    h = disorder_length(baseline, Window(kind, aspect), L, R[:, None] * np.ones(len(L)))
    assert (h[:2] == 0).all()
    assert (np.diff(h[1:7], axis=0) > 0).all()
    np.testing.assert_array_equal(h[6:8], [L / 2] * 2)
    assert np.isnan(h[8:]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_long_voxels_give_nearly_the_same_depth(kind):
    baseline, L = Baseline(Mixture.of("disk", 12, dim=3, continuum=True)), np.array([20, 31, 47, 80])
    cubic, long = (disorder_length(baseline, Window(kind, (a, 1, 1)), L, 10 / L) for a in (1, 3.3))
    np.testing.assert_allclose(long, cubic, rtol=0.05)


def test_ratio_must_match_the_lengths():
    with pytest.raises(UsageError, match="one ratio for each length"):
        disorder_length(Baseline(Mixture.of("pixel")), Window(), [1, 2], [0.5])

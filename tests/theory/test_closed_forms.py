"""Each closed form against the general numerical route, the equation as printed, and its limits."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, special

from hudls_cli.base.errors import UsageError
from hudls_cli.geometry.particles import Mixture, Particle
from hudls_cli.geometry.special import ball_transform, erf
from hudls_cli.geometry.windows import Window
from hudls_cli.theory import closed_forms as cf
from hudls_cli.theory.baseline import Baseline

RATIOS = np.append(np.geomspace(1e-4, 1e4, 33), [0.99, 1.01, 1.99, 2, 2.01])
ROOT_PI = math.sqrt(math.pi)

# The form, its particle and window, its dimensions, and its intercept along one axis.
FORMS = [
    (partial(cf.rect_in_cube, pixel=0), "rect", "cube", (1, 2, 3), 1),
    (partial(cf.sine2_in_cube, pixel=0), "sine2", "cube", (1, 2, 3), 3 / 4),
    (cf.gaussian_in_cube, "gaussian", "cube", (1, 2, 3), 1 / ROOT_PI),
    (cf.lorentzian_in_cube, "lorentzian", "cube", (1, 2, 3), 1 / math.pi),
    (cf.gaussian_in_gaussian, "gaussian", "gaussian", (1, 2, 3), 1 / ROOT_PI),
    (cf.disk_in_sphere, "disk", "sphere", (2, 3), 1),
    (cf.disk_in_gaussian, "disk", "gaussian", (2, 3), 1),
    (cf.gaussian_in_sphere, "gaussian", "sphere", (2, 3), 1 / ROOT_PI),
]
CASES = [
    pytest.param(form, shape, window, dim, start**dim, id=f"{shape}-{window}-{dim}d")
    for form, shape, window, dims, start in FORMS
    for dim in dims
]


@pytest.mark.parametrize(("form", "shape", "window", "dim", "start"), CASES)
def test_matches_quadrature_and_both_limits_over_eight_decades(form, shape, window, dim, start):
    p = 7.0
    mixture = Mixture.of(shape, p, dim=dim, continuum=True)
    numerical = Baseline(mixture).ideal_variance(window, p * RATIOS)
    np.testing.assert_allclose(form(p * RATIOS, p, dim=dim), numerical, rtol=1e-8)
    assert form(1e-7 * p, p, dim=dim) == pytest.approx(start, rel=1e-6)
    limit = cf.large_window(1e8 * p, mixture.volumes[0], dim=dim, window=window)
    assert form(1e8 * p, p, dim=dim) / limit == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("form", "shape"), [(cf.rect_in_cube, "rect"), (cf.sine2_in_cube, "sine2")])
@pytest.mark.parametrize("widths", [(2,), (3, 8), (25, 25), (2, 5, 4), (10_000,)])
def test_pixelated_forms_match_direct_sums(form, shape, widths):
    L = np.array([1, 2, 3, 4, 5, 7, 16, 49, 50, 51, 10_000, 19_999, 250_000])
    sums = Baseline(Mixture.of(shape, [widths])).relative_variance(Window("cube", (1,) * len(widths)), L)
    np.testing.assert_allclose(form(L, widths), sums, rtol=1e-10)
    assert form(1, widths) == pytest.approx(cf.intercept(Particle(shape, widths).pixels()), rel=1e-10)


@pytest.mark.parametrize(
    ("form", "dim", "unit", "expected"),
    [
        (cf.disk_in_sphere, 2, 1, [0.8279736476, 0.4596203539, 0.1234513478]),
        (cf.disk_in_sphere, 3, 1, [0.7711428571, 0.3238095238, 0.0446415238]),
        (cf.gaussian_in_sphere, 2, 2, [0.2916822057, 0.1515862942, 0.0395527607]),
        (cf.gaussian_in_sphere, 3, 2, [0.1615995140, 0.0698694956, 0.0102446883]),
        (cf.gaussian_in_gaussian, 2, 1, [0.2920274185, 0.1591549431, 0.0439048119]),
        (cf.disk_in_gaussian, 2, 0.5, [0.8317034659, 0.4762223882, 0.1374648785]),
        (cf.disk_in_gaussian, 3, 0.5, [0.7499229671, 0.2926686588, 0.0400400898]),
    ],
)
def test_reference_values(form, dim, unit, expected):
    np.testing.assert_allclose(form(unit * np.array([0.3, 1, 2.5]), 1, dim=dim), expected, rtol=0, atol=1e-10)


def test_reference_values_in_one_dimension():
    gaussian, lorentzian = cf.gaussian_in_cube([0.3, 1, 4], 1), cf.lorentzian_in_cube([0.3, 1, 4], 1)
    np.testing.assert_allclose(gaussian, [0.5558766567, 0.4860649581, 0.2147381511], rtol=0, atol=6e-11)
    np.testing.assert_allclose(lorentzian, [0.3136992752, 0.2793643998, 0.1546454462], rtol=0, atol=6e-11)


def test_circles_match_the_bessel_integral():
    def integrand(x):
        return 8 * x * (special.j1(x) / x * special.j1(1.7 * x) / (1.7 * x)) ** 2

    total = sum(integrate.quad(integrand, start, start + 5)[0] for start in range(0, 1000, 5))
    assert cf.disk_in_sphere(1.7, 1) == pytest.approx(total, rel=1e-8)


def test_leading_corrections():
    """What is left of each form after its limit is the next term of the paper's expansion."""
    x, X = 1e-3, 1e3
    pairs = [
        (1 - cf.rect_in_cube(x, [1, 2], pixel=0), x * 1.5 / 3),
        (1 / X - cf.gaussian_in_cube(X, 1), 1 / (ROOT_PI * X**2)),
        (1 / X - cf.lorentzian_in_cube(X, 1), 2 / math.pi / X**2 * (1 + math.log(X))),
        (1 - math.pi * cf.gaussian_in_sphere(2 * x, 1), x**2),
        (X**-2 - math.pi * cf.gaussian_in_sphere(2 * X, 1), X**-3 / ROOT_PI),
        (1 - math.pi**1.5 * cf.gaussian_in_sphere(2 * x, 1, dim=3), 1.2 * x**2),
        (X**-3 - 4 * math.pi / 3 * cf.gaussian_in_sphere(2 * X, 1, dim=3), 1.5 * X**-4 / ROOT_PI),
        (1 - cf.disk_in_gaussian(x, 2), x / ROOT_PI),
        (X**-2 - cf.disk_in_gaussian(X, 2), X**-4),
        (1 - cf.disk_in_gaussian(x, 2, dim=3), 1.5 * x / ROOT_PI),
        (4 / (3 * ROOT_PI * X**3) - cf.disk_in_gaussian(X, 2, dim=3), 8 / (5 * ROOT_PI * X**5)),
    ]
    np.testing.assert_allclose(*np.transpose(pairs), rtol=1e-3)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_rational_form_matches_cubes_at_both_ends_and_at_equal_widths(dim):
    exact, rough = cf.rect_in_cube(RATIOS, 1, dim=dim, pixel=0), cf.rational(RATIOS, 1, dim=dim)
    assert cf.rational(1, 1, dim=dim) == pytest.approx((2 / 3) ** dim)
    assert 1 - rough[0] == pytest.approx(1 - exact[0], rel=1e-3)
    assert rough[32] / exact[32] == pytest.approx(1, rel=1e-3)


def test_pixel_particles():
    baseline = Baseline(Mixture.of("pixel", intensity=9), "multinomial")
    expected = cf.pixel_in_cube([1, 3, 50], 9, phi=0.6)
    np.testing.assert_allclose(expected, [8.4, 8.4 / 9, 8.4 / 2500])
    np.testing.assert_allclose(baseline.relative_variance(Window(), [1, 3, 50], 0.6), expected)


def test_large_window_h_inverts_the_ratio():
    R = np.array([1e-14, 0.01, 0.75, 1])
    h = cf.large_window_h(100, R)
    np.testing.assert_allclose(h[[0, 2, 3]], [25e-14, 25, 50])
    np.testing.assert_allclose(cf.large_window_ratio(100, h), R)
    assert np.isnan(cf.large_window_h(100, 1.1))


@pytest.mark.parametrize(
    "call",
    [
        lambda: cf.rational(0, 1),
        lambda: cf.gaussian_in_cube(1, np.nan),
        lambda: cf.rect_in_cube(2.5, 3),
        lambda: cf.sine2_in_cube(2, 1),
        lambda: cf.rect_in_cube(2, [3, 4], dim=3),
        lambda: cf.disk_in_sphere(1, 1, dim=1),
        lambda: cf.large_window(1, 1, window="star"),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(UsageError):
        call()


def test_special_functions_match_scipy():
    x = np.geomspace(1e-3, 1e4, 5000)
    np.testing.assert_allclose(ball_transform(x, 2), 2 * special.j1(x) / x, rtol=0, atol=1e-12)
    np.testing.assert_allclose(ball_transform(x, 3), 3 * special.spherical_jn(1, x) / x, rtol=0, atol=2e-12)
    np.testing.assert_allclose(erf(np.append(-x, x)), special.erf(np.append(-x, x)), rtol=1e-14)

"""Drawing, against particles sampled on a much finer grid."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from hudls_cli.base.errors import HudlsError
from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation.draw import draw

SIZED = ["rect", "disk", "diamond", "sine2", "gaussian", "lorentzian"]
CENTRE, WIDTHS = np.array([8.37, 7.81, 8.5]), np.array([3.3, 4.6, 2.7])


def finely(mixture, centre, side, fine):
    """Pixel means of the profile, blurred on the fine grid. The margin lets light blur in from outside."""
    margin, dim = math.ceil(5 * mixture.blur), mixture.dim
    x = (np.arange(-margin * fine, (side + margin) * fine) + 0.5) / fine
    image = mixture.particle(0).profile(np.ix_(*(x - c for c in centre)))
    for axis in range(dim):
        if mixture.blur:
            image = ndimage.gaussian_filter1d(image, mixture.blur * fine, axis, truncate=5)
        image = np.moveaxis(image, axis, -1)
        image = np.moveaxis(image.reshape(*image.shape[:-1], -1, fine).mean(-1), -1, axis)
    return image[(slice(margin, margin + side),) * dim]


@pytest.mark.parametrize("shape", SIZED)
@pytest.mark.parametrize(("dim", "fine"), [(1, 1000), (2, 50), (3, 7)])
@pytest.mark.parametrize("blur", [0, 0.4])
def test_each_pixel_collects_its_share_of_the_light(shape, dim, fine, blur):
    # Faces that lie on the fine grid leave its sampling of a box with no error.
    centre, widths = CENTRE[:dim], WIDTHS[:dim]
    if shape == "rect":
        centre, widths = np.round(centre * fine) / fine, 2 * np.round(widths * fine / 2) / fine
    mixture = Mixture.of(shape, [widths], continuum=True, blur=blur, intensity=2)
    image = draw([centre], (16,) * dim, mixture, periodic=False)
    # The tolerance is the fine grid's own error.
    solid = shape in ("disk", "diamond")
    tolerance = {1: 2e-3, 2: 5e-3, 3: 5e-2}[dim] if solid else 1e-4 + 0.15 * dim / fine**2
    np.testing.assert_allclose(image, finely(mixture, centre, 16, fine), atol=tolerance)


def test_a_sphere_is_exact_against_the_areas_of_its_slices():
    centre, radius = np.array([3.3, 3.9, 4.2]), 2.6
    sphere = draw([centre], (8, 8, 8), Mixture.of("disk", 2 * radius, dim=3))
    slices = np.zeros((8, 8, 8))
    for z in (np.arange(8 * 100) + 0.5) / 100:
        if (square := radius**2 - (z - centre[0]) ** 2) > 0:
            slices[int(z)] += draw([centre[1:]], (8, 8), Mixture.of("disk", 2 * square**0.5)) / 100
    np.testing.assert_allclose(sphere, slices, atol=1e-4)


@given(
    st.sampled_from(SIZED),
    st.integers(1, 3),
    st.floats(0.05, 7),
    st.sampled_from([0, 0.1, 1.2]),
    st.floats(-30, 30),
)
def test_a_particle_keeps_its_volume_wherever_it_lies(shape, dim, width, blur, x):
    mixture = Mixture.of(shape, width, dim=dim, continuum=True, blur=blur)
    image = draw([[x, 0.25, 2 * x][:dim]], (5, 9, 6)[:dim], mixture)
    assert image.sum(dtype=float) == pytest.approx(mixture.volumes[0], rel=1e-5)
    assert image.min() >= 0


@pytest.mark.parametrize("shape", SIZED)
@pytest.mark.parametrize("width", [4, 5, 40])
@pytest.mark.parametrize("continuum", [False, True])
def test_particles_wrap_round_the_edges(shape, width, continuum):
    mixture = Mixture.of(shape, width, continuum=continuum)
    points = np.array([[30.2, 35.6], [31.5, 33.5]])
    middle = draw(points, (64, 70), mixture)
    corner = draw(points - (30, 35), (64, 70), mixture)
    np.testing.assert_allclose(corner, np.roll(middle, (-30, -35), (0, 1)), atol=1e-6)
    assert corner.sum(dtype=float) == pytest.approx(2 * mixture.volumes[0], rel=1e-6)


@pytest.mark.parametrize("shape", SIZED)
@pytest.mark.parametrize("continuum", [False, True])
def test_an_open_image_is_a_crop_of_a_larger_one(shape, continuum):
    mixture = Mixture.of(shape, 6, continuum=continuum)
    points = np.random.default_rng(0).uniform(0, 50, (30, 2))
    whole = draw(points, (50, 50), mixture, periodic=False)
    crop = draw(points - (10, 20), (25, 15), mixture, periodic=False)
    np.testing.assert_allclose(crop, whole[10:35, 20:35], atol=1e-6)


def test_a_pixelated_particle_goes_to_the_nearest_place():
    odd = draw([[4.9], [10.1]], (14,), Mixture.of("rect", 3, dim=1))
    even = draw([[3.9], [10.1]], (14,), Mixture.of("rect", 2, dim=1))
    assert np.flatnonzero(odd).tolist() == [3, 4, 5, 9, 10, 11]
    assert np.flatnonzero(even).tolist() == [3, 4, 9, 10]


def test_a_template_is_neither_mirrored_nor_transposed():
    template = np.arange(15.0).reshape(3, 5)
    image = draw([[4.5, 6.5]], (9, 12), Mixture.of_template(template))
    np.testing.assert_array_equal(image[3:6, 4:9], template)


@pytest.mark.parametrize("blur", [0, 0.8])
def test_a_mixture_is_the_sum_of_its_particles(blur):
    rng = np.random.default_rng(1)
    points, widths = rng.uniform(0, 40, (25, 2)), rng.uniform(2, 5, 25)
    each = [
        draw([x], (40, 40), Mixture.of("disk", w, blur=blur)) for x, w in zip(points, widths, strict=True)
    ]
    np.testing.assert_allclose(
        draw(points, (40, 40), Mixture.of("disk", widths, blur=blur)), sum(each), atol=1e-5
    )


def test_a_central_pixel_holds_the_whole_volume():
    image = draw([[2.99, 4.0], [2.0, 4.5]], (5, 6), Mixture.of("disk", [17, 28]), central_pixel=True)
    assert image[2, 4] == image.sum() == 225 + 616


def test_a_blurred_point_is_the_point_spread():
    image = draw([[10.3]], (21,), Mixture.of("pixel", dim=1, blur=1.5))
    edges = [math.erf((x - 10.3) / (1.5 * math.sqrt(2))) / 2 for x in range(22)]
    np.testing.assert_allclose(image, np.diff(edges), atol=1e-7)


@pytest.mark.parametrize(
    ("positions", "options", "message"),
    [
        ([[1, math.nan]], {}, "finite"),
        ([[1, 1e300]], {}, "finite"),
        ([1, 2], {}, r"\(n, 2\)"),
        ([[1, 2]], {}, "species"),
        ([[1, 2]], {"species": [2]}, "from 0 to 1"),
        ([[1, 2]], {"species": [0.5]}, "whole number"),
    ],
)
def test_bad_positions_are_refused(positions, options, message):
    with pytest.raises(HudlsError, match=message):
        draw(positions, (8, 8), Mixture.of("disk", [2, 3]), **options)

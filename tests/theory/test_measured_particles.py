"""`--shape measured`: an image's own particles as its baseline."""

import numpy as np
import pytest
from scipy import ndimage, signal

from hudls_cli.base.errors import HudlsError
from hudls_cli.data.stack import Stack, split_bands
from hudls_cli.geometry.particles import Mixture, Particle
from hudls_cli.geometry.windows import Window
from hudls_cli.steps.measured import measure_particles
from hudls_cli.theory.baseline import Baseline

LENGTHS = [1, 3, 10, 100]


def measured(*frames, **settings):
    def bands():
        return (band for frame in frames for band in split_bands(np.asarray(frame, np.float32)))

    dim = frames[0].ndim
    baseline = Baseline(
        measure_particles(Stack(frames[0].shape, len(frames), bands, (np.nan,) * dim, **settings))
    )
    return baseline.relative_variance(Window("cube", (1,) * dim), LENGTHS)


def one_by_one(*frames):
    """Σ over regions and window positions of the squared window mean, over the total volume."""
    sums = np.zeros(len(LENGTHS))
    for frame in frames:
        labels = ndimage.label(frame > 0)[0]
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            picture = frame[box] * (labels[box] == number)
            overlap = signal.correlate(picture, picture)
            lags = np.ix_(*(np.abs(np.arange(1 - side, side)) for side in picture.shape))
            for index, L in enumerate(LENGTHS):
                weighted = overlap
                for lag in lags:
                    weighted = weighted * np.maximum(L - lag, 0) / L**2
                sums[index] += weighted.sum()
    return sums / sum(frame.sum() for frame in frames)


def scattered(picture, spacing, cells, seed=0):
    """Copies that are jittered within the cells of a lattice, and never touch."""
    rng, image = np.random.default_rng(seed), np.zeros((cells * spacing,) * picture.ndim)
    for cell in np.ndindex((cells,) * picture.ndim):
        corner = spacing * np.array(cell) + rng.integers(0, spacing - np.array(picture.shape))
        image[tuple(map(slice, corner, corner + picture.shape))] = picture
    return image


@pytest.mark.parametrize("shape", [(500,), (61, 83), (13, 17, 19)])
def test_any_regions_of_any_frames(shape, said):
    rng = np.random.default_rng(0)
    frames = [
        2.5 * (ndimage.gaussian_filter(rng.standard_normal(shape), 1) > level) for level in (0.25, 9, 0.1)
    ]
    np.testing.assert_allclose(measured(*frames), one_by_one(*frames), rtol=1e-6)


def test_clean_grey_particles_are_exact(said):
    """Bright, faint and two-peaked alike."""
    image = scattered(Particle("sine2", (4, 6)).pixels(), 20, 8)
    image[:, 80:] *= 0.05
    image[:, 5::7] *= 0.1
    np.testing.assert_allclose(measured(image), one_by_one(image), rtol=1e-6)
    assert not said.warnings


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_periodic_images_wrap(dim, noise, said):
    image = scattered(Particle("disk", (7,) * dim).pixels(), 14, 4)
    image += noise * np.random.default_rng(1).standard_normal(image.shape)
    centre = np.array(ndimage.center_of_mass(image[(slice(14),) * dim] > 0.5), int)
    cut = np.roll(image, -centre, range(dim))
    whole = measured(image, periodic=True, noise=noise)
    np.testing.assert_allclose(measured(cut, periodic=True, noise=noise), whole, rtol=1e-3 if noise else 1e-6)
    assert measured(cut, noise=noise)[-1] < 0.99 * whole[-1]


@pytest.mark.parametrize(("blur", "noise"), [(1.5, 0), (0, 0.2), (1, 0.05), (1.5, 0.2)])
def test_blurred_and_noisy_particles(blur, noise, said):
    picture = ndimage.gaussian_filter(np.pad(Particle("disk", (12, 12)).pixels(), 7), blur)
    image = ndimage.gaussian_filter(
        scattered(np.pad(Particle("disk", (12, 12)).pixels(), 2), 24, 20), blur, mode="wrap"
    )
    image += noise * np.random.default_rng(2).standard_normal(image.shape)
    expected = Baseline(Mixture.of_template(picture)).relative_variance(Window(), LENGTHS)
    np.testing.assert_allclose(measured(image, noise=noise, periodic=True), expected, rtol=0.015)
    assert not said.warnings
    assert "400 particles" in said.notes[0]


@pytest.mark.parametrize("declared", [0.1, 0])
def test_a_mask_cuts_noisy_particles_as_it_cuts_clean_ones(declared, said):
    clean = scattered(Particle("disk", (12, 12)).pixels(), 24, 16)
    mask = Particle("disk", clean.shape).pixels() > 0
    image = mask * (clean + 0.1 * np.random.default_rng(7).standard_normal(clean.shape))
    # Noise that is not declared stays in the first pixel's variance, as it does in the measurement.
    result = measured(image, noise=declared, mask=mask)
    np.testing.assert_allclose(result, one_by_one(mask * clean), rtol=0.01 if declared else 0.025)
    assert not said.warnings


@pytest.mark.parametrize("spoil", [lambda image: image + 0.05, lambda image: image.clip(0)])
def test_a_background_that_is_not_zero_is_reported_and_left_out(spoil, said):
    clean = scattered(Particle("disk", (12, 12)).pixels(), 36, 10)
    image = spoil(clean + 0.1 * np.random.default_rng(3).standard_normal(clean.shape))
    np.testing.assert_allclose(measured(image), one_by_one(clean), rtol=0.1)
    assert "background is not zero" in said.warnings[0]


@pytest.mark.parametrize(("shape", "width"), [("disk", 12), ("rect", 15), ("disk", 5), ("rect", 1)])
def test_touching_particles_are_reported(shape, width, said):
    picture, centres = Particle(shape, (width, width)).pixels(), np.zeros((600, 600))
    centres.flat[
        np.random.default_rng(4).integers(0, centres.size, int(0.15 * centres.size / picture.sum()))
    ] = 1
    measured(signal.fftconvolve(centres, picture, "same") > 0.5)
    assert "particles seem to touch" in said.warnings[0]


RING = Particle("disk", (20, 20)).pixels() - np.pad(Particle("disk", (14, 14)).pixels(), 3)
TILTED_ROD = ndimage.rotate(np.ones((6, 30)), 33, order=1) > 0.5


@pytest.mark.parametrize("picture", [RING, TILTED_ROD, np.tri(20), np.ones((2, 30)), np.ones((1, 1))])
def test_odd_shapes_that_do_not_touch_are_not(picture, said):
    measured(scattered(picture, 36, 6))
    assert not said.warnings


@pytest.mark.parametrize("periodic", [False, True])
def test_a_percolating_blob_is_reported_or_refused(periodic, said):
    rng = np.random.default_rng(5)
    measured(rng.random((200, 200)) < 0.7, periodic=periodic)
    assert "crosses most of the image" in said.warnings[0]
    with pytest.raises(HudlsError, match="2100x2100 pixels, too large"):
        measured(rng.random((2100, 2100)) < 0.9, periodic=periodic)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_image_without_particles_is_refused(noise):
    with pytest.raises(HudlsError, match="finds no particles"):
        measured(noise * np.random.default_rng(6).standard_normal((64, 64)), noise=noise)


def test_nuclei(data, said):
    import tifffile

    image = (tifffile.imread(data / "nuclei_human_packbits.tif") > 40).astype(np.float32)
    baseline = Baseline(measure_particles(Stack(image.shape, 1, lambda: iter([image]), (np.nan,) * 2)))
    V_data = np.array([0.88993835, 0.35537793, 0.06415131, 0.02507070])
    R = V_data / baseline.relative_variance(Window(), [1, 10, 50, 200])
    np.testing.assert_allclose(R, [0.8899, 0.7955, 1.5933, 8.6869], atol=5e-5)
    assert "307 particles" in said.notes[0]


def test_cast_iron(data, said):
    import imageio.v3 as iio

    photo = np.atleast_3d(iio.imread(data / "cast_iron.jpg"))
    image = (photo.mean(-1) <= 130).astype(np.float32)
    baseline = Baseline(measure_particles(Stack(image.shape, 1, lambda: iter([image]), (np.nan,) * 2)))
    table, L = np.pad(image, (1, 0)).cumsum(0, float).cumsum(1), [1, 10, 30, 100, 300]
    sums = [table[n:, n:] - table[:-n, n:] - table[n:, :-n] + table[:-n, :-n] for n in L]
    V_data = np.array([(x / n**2).var() for x, n in zip(sums, L, strict=True)]) / image.mean()
    R = V_data / baseline.relative_variance(Window(), L)
    np.testing.assert_allclose(R, [0.885, 0.836, 0.721, 0.475, 0.298], atol=2e-3)
    assert not said.warnings

"""`simulate jammed`, the camera's looks, and the scenes that train the network."""

import io

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial import cKDTree

from training.layouts import layout
from training.looks import example


def packed(hudls, *options):
    rows = np.genfromtxt(
        io.BytesIO(hudls("simulate", "jammed", *options, "--format", "csv").stdout), delimiter=",", names=True
    )
    return np.column_stack([rows[axis] for axis in "xyz" if axis in rows.dtype.names]), rows["diameter"]


@pytest.mark.parametrize(("size", "phi"), [("400x400", 0.85), ("100x100x100", 0.65)])
def test_a_jammed_packing_is_barely_compressed_and_nearly_isostatic(hudls, size, phi):
    centres, diameters = packed(hudls, "--size", size)
    side, dim = int(size[:3]), centres.shape[1]
    assert set(diameters) == {14, 20}
    assert (diameters**dim).sum() * np.pi / (2 * dim) / side**dim == pytest.approx(phi, rel=0.005)
    i, j = cKDTree(centres, boxsize=side).query_pairs(20, output_type="ndarray").T
    distance = np.linalg.norm((centres[i] - centres[j] + side / 2) % side - side / 2, axis=1)
    overlap = 1 - distance / (diameters[i] + diameters[j]) * 2
    assert overlap.max() < 0.04
    # Maxwell's count is 2d contacts each, leaving out the few that rattle.
    contacts = np.bincount(np.concatenate([i[overlap > 0], j[overlap > 0]]))
    assert 2 * dim <= contacts[contacts > dim].mean() < 2 * dim + 0.9


def test_vacancies_are_taken_out_after_jamming(hudls):
    whole, fewer = (packed(hudls, "--size", "300x300", "--vacancies", share)[0] for share in (0, 0.1))
    assert len(fewer) == len(whole) - len(whole) // 10
    assert cKDTree(whole).query(fewer)[0].max() == 0


def test_one_width_gets_a_spread_of_sizes(hudls):
    diameters = packed(hudls, "--size", "300x300", "--width", 10)[1]
    assert (diameters.mean(), diameters.std()) == pytest.approx((10, 1.5), rel=0.01)


def counts(hudls, *options):
    hudls(
        "simulate",
        "einstein",
        "--size",
        "600x600",
        "--spacing",
        30,
        "--rms",
        0,
        "--width",
        20,
        *options,
        "-o",
        "a.tif",
    )
    return tifffile.imread("a.tif").astype(float)


def test_the_looks(hudls):
    light = {
        look: counts(hudls, "--alpha", 3000, "--offset", 1000, "--continuum", "--look", look) - 1000
        for look in ("flat", "domed", "ringed")
    }
    # A hemisphere has two thirds of its cylinder's volume. Eight equal steps make that 0.2% more.
    assert light["domed"].sum() / light["flat"].sum() == pytest.approx(2 / 3 + 1 / 768, rel=1e-4)
    assert (light["ringed"].min(), light["ringed"].max()) == pytest.approx((-900, 3000), abs=1)


def test_the_spread_of_brightness(hudls):
    image = counts(hudls, "--alpha", 3000, "--spread", 0.15)

    labels, count = ndimage.label(np.roll(image, 15, (0, 1)) > 0 if image[0, 0] else image > 0)
    peaks = ndimage.maximum(
        np.roll(image, 15, (0, 1)) if image[0, 0] else image, labels, np.arange(count) + 1
    )
    assert count == 400
    assert np.std(peaks) / 3000 == pytest.approx(0.15, abs=3 * 0.15 / np.sqrt(800))


def test_the_vignette_and_shot_noise(hudls):
    clean = counts(hudls, "--alpha", 3000, "--offset", 1000, "--vignette", 0.4)
    light = clean / counts(hudls, "--alpha", 3000, "--offset", 1000)
    assert (light[300, 300], light[0, 300], light[-1, -1]) == pytest.approx((1, 0.8, 0.6), abs=0.003)
    noisy = counts(hudls, "--alpha", 3000, "--offset", 1000, "--vignette", 0.4, "--shot-noise", 5)
    assert np.mean((noisy - clean) ** 2 / clean) == pytest.approx(5, rel=0.01)


def test_training_scenes_are_seeded_and_consistent():
    for index in range(6):
        first, again = (example(np.random.default_rng(index), layout(1, index), 112) for _ in range(2))
        for ours, theirs in zip(first, again, strict=True):
            np.testing.assert_array_equal(ours, theirs)
        image, (body, _, core, _), _ = first
        assert np.isfinite(image).all()
        assert (body[core > 0.5] > 0.5).all()

"""Label images to particles, and particles to R."""

import numpy as np
import pytest
from scipy import ndimage
from validation import scenes
from validation.scoring import analysed

import hudls_cli as api

pytestmark = pytest.mark.usefixtures("said")


@pytest.fixture(scope="module")
def apart():
    """Labels of disks that do not touch."""
    centres, species, mixture = scenes.packing("rsa", (200, 240), phi=0.4)
    return scenes.true_labels(centres, mixture.widths[species, 0] - 3, (200, 240))[10:-10, 10:-10]


def table(labels, **options):
    found = api.find_particles(labels, labels=True, **options).particles
    rows = np.column_stack([found.centres, found.volumes])
    return rows[np.lexsort(rows.T)]


@pytest.mark.parametrize("dim", [2, 3])
def test_centres_and_volumes_are_scipys(apart, dim):
    labels = apart if dim == 2 else scenes.spheres((48, 48, 48), widths=(8,)).labels
    numbers = np.unique(labels)[1:]
    found = api.find_particles(labels, labels=True, volume=dim == 3).particles
    np.testing.assert_allclose(
        found.centres - 0.5, ndimage.center_of_mass(labels > 0, labels, numbers), atol=1e-9
    )
    np.testing.assert_array_equal(found.volumes, ndimage.sum_labels(labels > 0, labels, numbers))


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: x.astype(np.uint32) * np.uint32(30_011_111),
        lambda x: x.astype(np.int64) * 10**12,
        lambda x: x.astype(np.float32),
        lambda x: x > 0,
        lambda x: (x > 0).astype(np.uint8) * 255,
        lambda x: np.where(x > 0, 1, 2),
        lambda x: np.where(x > 0, 2, 1),
        lambda x: np.where(x > 0, x % 7 + 1, 0),
    ],
    ids=["gaps", "huge", "floats", "bits", "ImageJ", "ilastik", "ilastik swapped", "numbers reused"],
)
def test_other_programs_ways_of_saving_give_the_same_particles(apart, saved):
    np.testing.assert_allclose(table(saved(apart)), table(apart))


def test_a_mask_whose_particles_are_zero(apart):
    with pytest.raises(api.HudlsError, match="dark_particles=True"):
        table(apart == 0)
    np.testing.assert_allclose(table(apart == 0, dark_particles=True), table(apart))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x + 0.5, "fractional"),
        (lambda x: x - 1, "negative"),
        (lambda x: 0 * x, "constant"),
        (lambda x: np.random.default_rng(0).poisson(20 + 50 * (x > 0)), "grey picture"),
        (lambda x: x[:40, :40], "too few"),
    ],
)
def test_what_is_no_label_image_is_refused(apart, change, words):
    with pytest.raises(api.HudlsError, match=words):
        table(change(apart))


def test_touching_particles_in_a_binary_mask_never_give_order():
    centres, species, mixture = scenes.packing("poisson", (700, 700), (12,), phi=0.35)
    found = analysed(scenes.true_labels(centres, mixture.widths[species, 0], (700, 700)) > 0, labels=True)[1]
    assert found.ratio[len(found.L) * 2 // 3] < 0.7
    assert found.ratio_max.min() >= 1
    assert found.verdict == "undecided"
    assert "touch" in found.judgement.statement


@pytest.mark.parametrize("weight", ["volume", "equal"])
def test_r_is_that_of_counting_in_windows(apart, weight):
    stack = api.find_particles(apart, labels=True, weight=weight)
    measurement = api.variance(stack, lengths=[7, 30])
    found = api.spectrum(measurement, api.predict(measurement=measurement), finite_size=False)
    rows = np.argwhere(stack.mask)
    at = np.floor(stack.particles.centres)
    inside = ((at >= rows[0]) & (at <= rows[-1])).all(1)
    at, w = at[inside], stack.particles.volumes[inside] ** (weight == "volume")
    for L, ratio in zip(found.L, found.ratio, strict=True):
        starts = [np.arange(a, b - L + 2)[:, None] for a, b in zip(rows[0], rows[-1], strict=True)]
        y, x = ((start <= a) & (a < start + L) for start, a in zip(starts, at.T, strict=True))
        assert ratio == pytest.approx(((y * w) @ x.T).var() / (L**2 * (w @ w) / len(rows)), rel=1e-5)
    np.testing.assert_array_equal([found.ratio_min, found.ratio_max], [found.ratio] * 2)


@pytest.mark.parametrize("weight", ["volume", "equal"])
@pytest.mark.parametrize("edge", ["cut", "cleared", "round mask"])
def test_cut_particles_do_not_bias_r(weight, edge):
    """The reference takes the same field from the uncut labels, so it needs no tolerance for scatter."""
    whole, box = scenes.disks(side=320).labels, np.s_[32:288, 32:288]
    labels, mask = (
        whole[box].copy(),
        np.hypot(*np.indices((256, 256)) - 128) < 120 if edge == "round mask" else None,
    )
    if edge == "cleared":
        labels[np.isin(labels, [*labels[[0, -1]].ravel(), *labels[:, [0, -1]].ravel()])] = 0
    stack = api.find_particles(labels, labels=True, weight=weight, mask=mask)
    uncut = api.find_particles(whole, labels=True, weight=weight).image[0][box]
    np.testing.assert_array_equal(stack.image[0], uncut * stack.mask)
    assert stack.mask.mean() > 0.75 * (1 if mask is None else mask.mean())

"""Finding particles in micrographs, with the network and in 3D."""

import numpy as np
import pytest
from conftest import ROOT
from scipy import ndimage
from validation import scenes
from validation.scoring import analysed, f1_score, score

import hudls_cli as api
from hudls_cli.base.threads import at_most
from hudls_cli.segment import instances, tiles

pytestmark = pytest.mark.usefixtures("said")


@pytest.fixture(scope="module")
def dense():
    return scenes.disks(look="domed", side=320)


def centres(stack):
    return stack.particles.centres[stack.particles.counted]


def labelled(image, **options):
    frames = []
    return api.find_particles(image, on_labels=frames.append, **options), frames[0]


def test_the_weights_are_small():
    assert (ROOT / "hudls_cli/segment/network.onnx").stat().st_size <= 3e6


@pytest.mark.parametrize(("zoom", "dark"), [(0.5, True), (2.5, False), (6, True)])
def test_size_and_polarity_come_from_the_image(zoom, dark):
    scene = scenes.disks(look="domed", side=192)
    image = ndimage.zoom(scene.image.astype(float), zoom, order=1, grid_mode=True, mode="nearest")
    stack = api.find_particles(-image if dark else image)
    true = centres(api.find_particles(scene.labels, labels=True))
    assert stack.history.options("segment")["polarity"] == ("dark" if dark else "bright")
    assert f1_score(centres(stack) / zoom, true, 16, scene.image.shape) >= 0.98


@pytest.mark.parametrize(("side", "seed"), [(219, 0), (274, 2)])
def test_a_heap_of_small_disks_is_never_taken_for_spots(said, side, seed):
    scene = scenes.disks("poisson", "flat", side, seed=seed, widths=(6,), phi=0.3)
    stack = api.find_particles(scene.image)
    assert "overlap" in [line.code for line in said.warnings]
    true = centres(api.find_particles(scene.labels, labels=True))
    assert f1_score(centres(stack), true, 6, scene.image.shape) > 0.85


def test_gain_offset_and_type_do_not_matter(dense):
    expected = centres(api.find_particles(dense.image, width=17))
    for image in (dense.image * 1e-9, dense.image + 1e9, dense.image.astype(np.int32) - 40_000):
        found = centres(api.find_particles(image, width=17))
        apart = np.abs(found[:, None] - expected).max(2)
        assert len(found) == len(expected) and max(apart.min(0).max(), apart.min(1).max()) < 0.2


@pytest.mark.parametrize("width", [8, 17, 30])
def test_tiles_leave_no_seams(dense, monkeypatch, width):
    """The hint makes the frame enlarged, as it is, or shrunk."""
    image = ndimage.zoom(dense.image, width / 17, order=1)
    whole, whole_labels = labelled(image, width=width)
    monkeypatch.setattr(tiles, "TILE", 112)
    tiled, tiled_labels = labelled(image, width=width)
    assert tiled.particle_info.count == whole.particle_info.count
    assert f1_score(centres(tiled), centres(whole), 1, image.shape) > 0.995
    assert np.mean((tiled_labels > 0) != (whole_labels > 0)) < 0.002


def test_threads_change_nothing(dense, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 160)
    with at_most(1):
        alone = labelled(dense.image)[1]
    np.testing.assert_array_equal(labelled(dense.image)[1], alone)


def test_the_quick_watershed_is_the_usual_one():
    from skimage.segmentation import watershed

    labels = scenes.disks(side=192).labels
    inner = ndimage.maximum_filter(labels, 2) == ndimage.minimum_filter(labels, 2)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inner & (labels > 0)), 0.7) / 10
    seeds, body = ndimage.label(depth > 0.4)[0], labels > 0
    ours, theirs = (
        instances._grown(seeds, depth.astype(np.float32), body),
        watershed(-depth, seeds, mask=body),
    )
    np.testing.assert_array_equal(ours > 0, theirs > 0)
    assert np.mean(ours != theirs) < 0.01


def test_particles_wrap_round_a_periodic_frame():
    scene = scenes.disks(side=256, wrapped=True)
    stack = api.find_particles(scene.image, boundary="periodic")
    true = scenes.packing("jammed", (256, 256))[0]
    apart = (centres(stack)[:, None] - true + 128) % 256 - 128
    assert (stack.particle_info.count, stack.mask, stack.periodic) == (len(true), None, True)
    assert np.linalg.norm(apart, axis=2).min(0).max() < 1.5


def test_what_a_mask_hides_has_no_effect(dense):
    mask = np.hypot(*np.indices(dense.image.shape) - 160) < 150
    spoilt = np.where(mask, dense.image, np.nan)
    stack, labels = labelled(spoilt, mask_nan=True)
    np.testing.assert_array_equal(labelled(np.where(mask, dense.image, 60_000), mask=mask)[1], labels)
    assert not labels[~mask].any()
    true = api.find_particles(dense.labels, labels=True, mask=mask)
    ours, theirs = (
        s.particles.centres[s.particles.counted & s.particles.inside(true.mask)] for s in (stack, true)
    )
    assert f1_score(ours, theirs, 16, mask.shape) > 0.98


def test_oblong_pixels(dense):
    stack = api.find_particles(dense.image[::2], pixel_size=(0.2, 0.1))
    true = centres(api.find_particles(dense.labels, labels=True))
    assert f1_score(centres(stack) * (2, 1), true, 16, dense.image.shape) > 0.99
    assert np.median(stack.particles.diameters((2, 1))) == pytest.approx(17, abs=3.5)


def test_each_frame_of_a_film_is_read_as_it_would_be_alone():
    film = [scenes.disks(side=192, seed=seed).image for seed in range(3)]
    stack = api.find_particles(film, width=17)
    for index, image in enumerate(film):
        own = stack.particles.counted & (stack.particles.frame == index)
        np.testing.assert_array_equal(
            stack.particles.centres[own], centres(api.find_particles(image, width=17))
        )


@pytest.mark.parametrize("dark", [False, True])
def test_spheres_with_an_unknown_z_step(dark):
    scene = scenes.spheres((60, 72, 72), z_step=2)
    stack = api.find_particles(3000 - scene.image if dark else scene.image, volume=True)
    true = centres(api.find_particles(scene.labels, labels=True, volume=True))
    assert f1_score(centres(stack) * (2, 1, 1), true * (2, 1, 1), 12, (60, 72, 72)) >= 0.97


def test_strings_of_spheres_along_z_are_parted():
    rng = np.random.default_rng(0)
    feet = np.indices((6, 6)).reshape(2, -1).T * 14 + 8 + rng.uniform(-2, 2, (36, 2))
    true = np.array([(z, *foot) for foot in feet for z in np.arange(rng.uniform(0, 8), 64, 8)])
    image = np.zeros((64, 88, 88))
    image[tuple(true.astype(int).T)] = 1
    image = ndimage.gaussian_filter(
        1000.0 * (ndimage.distance_transform_edt(image == 0) < 3.6), (2, 0.7, 0.7)
    )
    stack = api.find_particles(image + rng.normal(100, 20, image.shape), volume=True)
    assert f1_score(centres(stack), true, 7, image.shape) >= 0.97


def empty_pictures():
    rng = np.random.default_rng(0)
    white, (y, x) = rng.normal(1000, 30, (280, 280)), np.indices((280, 280))
    yield "white noise", white
    yield "photons", rng.poisson(0.5, white.shape)
    yield "a vignette", white * (1 - ((x - 140) ** 2 + (y - 140) ** 2) / 1e5)
    yield "a ramp", x + y / 3
    yield "stripes", white + 300 * np.sin(x / 3)
    yield "an edge", white + 500 * (x > 150)
    yield "speckle", np.square(ndimage.gaussian_filter(rng.normal(size=(2, 280, 280)), (0, 2, 2))).sum(0)
    for sigma in (1, 4):
        yield f"noise blurred by {sigma}", ndimage.gaussian_filter(white, sigma)
    for sigma in (0, 2):
        yield (
            f"a volume of noise blurred by {sigma}",
            ndimage.gaussian_filter(white.reshape(25, 56, 56), sigma),
        )


@pytest.mark.parametrize(
    ("image", "width"),
    [pytest.param(image, (None, 10)[n % 2], id=name) for n, (name, image) in enumerate(empty_pictures())],
)
def test_a_picture_with_no_particles_is_refused(image, width):
    with pytest.raises(api.HudlsError, match=r"found (no|only \d) particles"):
        api.find_particles(image, volume=image.ndim == 3, width=width)


def test_overlapping_particles_are_never_called_ordered():
    with api.open_images(ROOT / "sample_images/random.tif") as raw:
        found = analysed(raw)[1]
    assert found.ratio_max.min() >= 1
    assert "order" not in found.judgement.statement.partition("Caution")[0]
    assert "overlap" in found.judgement.statement


def test_a_poor_image_gets_a_wider_band_that_still_holds_the_truth():
    scene = scenes.disks(side=448)
    noisy = scene.image + np.random.default_rng(0).normal(0, 1200, scene.image.shape)
    good, poor = score(scene.image, scene.labels), score(noisy, scene.labels)
    assert good.holds and poor.holds
    assert 1 < good.band < poor.band
    assert poor.spectrum.verdict != "poissonian"


def test_a_hint_far_from_the_truth_does_no_harm_and_is_pointed_out(dense):
    stack = api.find_particles(dense.image, width=5)
    np.testing.assert_array_equal(centres(stack), centres(api.find_particles(dense.image)))
    assert [line.code for line in stack.history.warnings] == ["wrong_hint"]


@pytest.mark.parametrize(
    ("name", "options", "polarity", "widths"),
    [
        ("foam_0001.tif", {"crop": (slice(10, 380), slice(90, 690))}, "bright", (18, 32)),
        ("nuclei_human_packbits.tif", {}, "bright", (8, 14)),
        ("cast_iron.jpg", {}, "dark", (8, 60)),
        ("bulk_water_000.png", {}, "dark", (3, 8)),
        ("confocal_katherine.tiff", {"volume": True}, "bright", (4, 7)),
    ],
)
def test_real_images_give_the_sizes_in_their_manifest(data, name, options, polarity, widths):
    with api.open_images(data / name, api.ReadOptions(**options)) as raw:
        used = api.find_particles(raw).history.options("segment")
    assert used["polarity"] == polarity
    assert widths[0] <= used["typical_width"] <= widths[1]


@pytest.mark.parametrize(("phi", "least", "most"), [(None, 0.7, 2.2), (0.81, 0.7, 1.2)])
def test_areas_of_soft_disks_follow_neither_their_neighbours_nor_the_crowding(phi, least, most):
    """The outlines alone give too much power, and profiles along every ray too little in the loose one."""
    scene = scenes.disks(look="domed", side=768, phi=phi)

    def power(stack):
        kept = stack.particles.counted
        cells = np.histogram2d(
            *stack.particles.centres[kept].T, 96, [(0, 768)] * 2, weights=stack.particles.volumes[kept]
        )[0]
        smooth = ndimage.gaussian_filter(cells, 6)[18:-18, 18:-18]
        return smooth.var() / smooth.mean() ** 2

    ratio = power(api.find_particles(scene.image)) / power(api.find_particles(scene.labels, labels=True))
    assert least < ratio < most

"""What is left out of a picture or a pattern, what never is, and the map of the whole field."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import arrays_in
from overlays import LOOKS, OVERLAYS, jpeg, lattice, overlaid, sample
from scipy import ndimage

import hudls_cli as api
from hudls_cli.calibration.defects import without_defects
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import RawStack
from hudls_cli.data.voids import check_voids
from hudls_cli.segment.edges import field_of

SMALL = (200, 260)
SIDE = 600
SITES = (lambda p: p[((p >= 0) & (p < SIDE)).all(1)])(lattice((SIDE, SIDE), 10, 0))
HOLED = SITES[np.hypot(*(SITES - (200, 400)).T) > SIDE * (0.007 / np.pi) ** 0.5]
BOX = [(1000, 1000 + SIDE), (0, SIDE)]


def kept(image, **options):
    raw = RawStack.of(image, **options)
    mask = without_defects(raw, None, "auto")[1]
    return np.ones(raw.shape, bool) if mask is None else mask


@pytest.mark.parametrize("kind", OVERLAYS)
def test_paint_is_left_out_and_little_else(said, kind):
    image, covered = overlaid(sample("spots"), kind)
    for variant in [image, image.astype(np.float32) * 0.37 - 9, *[jpeg(image)] * ("on grey" not in kind)]:
        mask = kept(variant)
        assert mask[covered].mean() < 0.03 and np.mean(~mask & ~covered) < 0.025


@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize("void", ["bay", "margin", "raft"])
def test_no_sample_is_left_out(said, look, void):
    image = sample(look, SMALL, void=void)
    assert kept(image).all() and kept(jpeg(image)).all() and not said.notes


@pytest.mark.parametrize(
    ("pattern", "sides", "options"),
    [
        ("poisson", (24, 24), {"phi": 0.02}),
        ("poisson", (24, 24), {"phi": 0.3}),
        ("einstein", (30, 6), {"phi": 0.3, "rms": 2}),
    ],
)
def test_drawn_rectangles_are_no_tiles(said, pattern, sides, options):
    boxes = api.Mixture.of("rect", [sides], continuum=True)
    assert kept(api.simulate(pattern, (400, 400), boxes, **options).image).all()


@pytest.mark.parametrize("look", ["saturated", "clipped", "noiseless"])
@pytest.mark.parametrize("kind", ["black bar", "white framed bar"])
def test_a_bar_in_a_shade_of_the_samples_own(said, look, kind):
    image, covered = overlaid(sample(look, SMALL), kind)
    mask = kept(image)
    assert not mask[covered].any() and mask[:150].all()


def test_a_film_loses_every_frames_paint_and_says_so_once(said):
    clean = sample("spots")
    frames = [overlaid(clean, "black bar")[0] for _ in range(9)]
    frames[2], tile = overlaid(frames[2], "missing tile")
    for shift, frame in enumerate(frames):
        frame[:366, : 2 * shift] = 0
    mask = kept(frames)
    assert not (mask[tile].any() or mask[:, :16].any() or mask[366:].any()) and mask[:150, 20:].all()
    assert len(said.notes) == 1 and "data bar" in said.notes[0] and "missing tile" in said.notes[0]


def test_a_tomograms_padding(said):
    outside = np.hypot(*(np.indices((96, 96)) - 47.5)) > 44
    volume = np.random.default_rng(0).normal(100, 10, (40, 96, 96)).astype(np.uint8) * ~outside
    assert (kept(volume, volume=True) == ~outside).all()


def test_the_region_is_the_mask_and_all_keeps_every_pixel(hudls):
    image, covered = overlaid(sample("spots", SMALL), "missing tile")
    np.save("in.npy", image)
    assert hudls("segment", "in.npy", "-o", "auto.npz").stderr.count("left out a missing tile") == 1
    assert "left out" not in hudls("segment", "in.npy", "--region", "all", "-o", "all.npz").stderr
    assert not arrays_in("auto.npz")["mask"][covered].any() and arrays_in("all.npz")["mask"][covered].all()


def test_grey_levels_lose_paint_too_unless_all_is_kept(said):
    image, covered = overlaid(sample("spots", SMALL), "missing tile")
    auto, whole = (api.run(image, field=True, region=region).measurement for region in ("auto", "all"))
    assert (auto.region_volume, whole.region_volume) == (np.count_nonzero(~covered), covered.size)
    with pytest.raises(api.HudlsError, match="no centres"):
        api.run(image, field=True, region="filled")


def test_a_mask_that_would_keep_everything_is_refused():
    with pytest.raises(api.HudlsError, match="1 to 2 and no 0"):
        api.find_particles(sample("spots", SMALL), mask=1 + np.eye(*SMALL))


@pytest.mark.parametrize("periodic", [False, True])
def test_the_margin_is_an_erosion(periodic):
    mask = np.random.default_rng(0).random((40, 50, 60)) > 0.002
    expected = ndimage.minimum_filter(mask, (5, 7, 9), mode="wrap" if periodic else "constant")
    assert (field_of(np.array([[1.0, 2, 3]]), mask.shape, mask, periodic) == expected).all()


def codes(said, points, volumes=None):
    said.warnings.clear()
    check_voids(Pattern.at(points, volumes), (SIDE,) * points.shape[1], (1.0,) * points.shape[1], None, "")
    return [line.code for line in said.warnings]


@pytest.mark.parametrize("seed", range(3))
def test_patterns_without_voids_get_no_warning(said, seed):
    rng = np.random.default_rng(seed)
    assert not codes(said, SITES[rng.random(len(SITES)) > 0.1 * seed])
    assert not codes(said, rng.random((2000, seed + 1)) * SIDE)
    for each, spread in ((10, 10), (20, 25), (50, 12), (100, 50)):
        parents = rng.random((3000 // each, 2)).repeat(each, 0) * SIDE
        assert not codes(said, (parents + rng.normal(0, spread, parents.shape)) % SIDE)


def test_a_giant_particle_is_no_void(said):
    points, areas = np.vstack([HOLED, (200, 400)]), np.append(np.full(len(HOLED), 70.0), 0.006 * SIDE**2)
    assert not codes(said, points, areas) and codes(said, HOLED, areas[:-1]) == ["voids"]


def test_a_hole_is_located_shown_and_left_out(said):
    table = HOLED[:, ::-1] + (1000, 0)
    holed, mended, whole = (
        api.run(points, box=BOX, unit="nm", region=region)
        for points, region in ((table, "auto"), (table, "filled"), (SITES[:, ::-1] + (1000, 0), "filled"))
    )
    (warning,) = (line for line in holed.history.warnings if line.code == "voids")
    ends = [float(word) for word in warning.replace(",", "").split() if word.isdecimal()]
    assert ends == pytest.approx([1372, 1428, 172, 228], abs=10) and "filled" in warning
    density = holed.measurement.particle_info.overview.density
    place = np.unravel_index(density.argmin(), density.shape)
    assert density.min() < 15 and np.divide(place, density.shape) * SIDE == pytest.approx((200, 400), abs=10)
    assert whole.measured_count == len(SITES) > mended.measured_count > 0.97 * len(SITES)
    assert "voids" not in mended.warning_codes
    assert mended.r_infinity_high < 0.01 and holed.ratio[-8:].mean() > 3 * whole.ratio[-8:].mean()


def test_a_rafts_edge_in_labels_and_through_a_pipe(hudls):
    centres = SITES[(np.hypot(*(SITES - 330).T) < 290) & (SITES[:, 1] < SIDE - 22)].astype(int)
    labels = np.zeros((SIDE, SIDE), np.int32)
    labels[tuple(centres.T)] = np.arange(len(centres)) + 1
    np.save("in.npy", ndimage.maximum_filter(labels, 5))
    first = hudls("segment", "in.npy", "--labels", "-o", "found.npz")
    assert "beyond the particles' edge" in first.stderr and "--region filled" in first.stderr
    hudls("run", "found.npz", "--region", "filled", "-o", "later.npz")
    piped = hudls("segment", "in.npy", "--labels", "--region", "filled").stdout
    for step in ("variance", "predict"):
        piped = hudls(step, "-", stdin=piped).stdout
    hudls("spectrum", "-", "-o", "piped.npz", "-o", "piped.svg", stdin=piped)
    later, piped = api.load("later.npz"), api.load("piped.npz")
    assert np.array_equal(later.ratio, piped.ratio) and "voids" not in later.warning_codes
    assert piped.r_infinity_high < 0.02
    overview = piped.measurement.particle_info.overview
    assert (
        0.55 < overview.region.mean() < 0.7 and np.abs(overview.density[overview.region] - 100.0).max() < 25
    )
    assert (
        sum(array.nbytes for key, array in arrays_in("piped.npz").items() if key.startswith("overview"))
        < 2**16
    )


def test_render_warns_of_a_void(said):
    api.render(HOLED, api.Mixture.of("pixel"), shape=(SIDE, SIDE))
    assert [line.code for line in said.warnings] == ["voids"]


def test_doubt_is_mapped_where_it_lies(said):
    stack = api.find_particles(sample("spots", SMALL))
    confidence = np.where(stack.particles.centres[:, 1] < 80, 0.6, 1.0)
    doubt = (
        replace(stack, particles=replace(stack.particles, confidence=confidence))
        .of_particles()
        .particle_info.overview.doubt
    )
    assert doubt[40:60, 10:25].min() > 75 and not doubt[:, 64:].any()

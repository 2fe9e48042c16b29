"""The band-pass finder, its parts, and what is done to any finder's particles afterwards."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.spatial import cKDTree
from validation import scenes
from validation.scoring import f1_score

import hudls_cli as api
from hudls_cli.analysis.long_waves import infer
from hudls_cli.base.threads import OrderedPool, at_most
from hudls_cli.data.stack import join_bands, split_bands
from hudls_cli.segment import spots
from hudls_cli.segment.balls import Profiles, painted
from hudls_cli.segment.bandpass import Peaks, Picture, binned
from hudls_cli.segment.drift import evened
from hudls_cli.segment.found import Labelled, Located, Runs
from hudls_cli.segment.fragments import mended
from hudls_cli.segment.mixture import confidences
from hudls_cli.segment.neighbours import Crowd
from hudls_cli.segment.overlap import entangled
from hudls_cli.segment.spots import Spots
from hudls_cli.segment.survey import COST
from hudls_cli.theory.waves import waves_of

pytestmark = pytest.mark.usefixtures("said")
SQUARE = (1.0, 1.0)


def centres(stack):
    return stack.particles.centres[stack.particles.counted]


def codes(stack):
    return [line.code for line in stack.history.warnings]


def picture(image):
    return Picture(*binned(image, None, (1, 1)), SQUARE)


def gaussians(places, sigmas, side):
    y, x = (np.exp(-(((np.arange(side) + 0.5 - p[:, None]) / sigmas[:, None]) ** 2) / 2) for p in places.T)
    return y.T @ x


def kicked_grid(count, spacing, rng):
    return (np.indices((count, count)).reshape(2, -1).T + 0.5) * spacing + rng.uniform(-1, 1, (count**2, 2))


def test_centres_and_heights_are_the_closed_form():
    """A spot of σ = s peaks at s²/(s² + σ²) through a Gaussian. The ground takes a few percent of that."""
    true = kicked_grid(4, 48, np.random.default_rng(0))
    peaks = picture(gaussians(true, np.full(16, 2.0), 192)).peaks(1.5, 1)
    peaks = peaks[peaks.heights > 0.1]
    assert len(peaks) == 16
    assert cKDTree(true).query(peaks.centres)[0].max() < 0.03
    np.testing.assert_allclose(peaks.heights, 4 / (4 + 1.5**2) - 4 / (4 + 3**2), rtol=0.08)


@pytest.mark.parametrize("grain", ["white", 1.5])
def test_noise_has_the_peaks_and_the_gain_that_the_constants_say(grain):
    seen = picture(scenes.noise(grain, (300, 300), np.random.default_rng(0)))
    peaks = seen.peaks(1.8, 1)
    z = peaks.heights / peaks.noise
    assert (z.mean(), z.std()) == pytest.approx((2.9, 1.3), abs=0.2)
    assert 2.3 < seen.explained(peaks.centres, peaks.heights).gain / len(peaks) < COST[2]


def test_the_gain_is_the_mutual_information_of_a_gaussian_channel():
    """Shannon's ½ ln(1 + S/N) for each pixel."""
    signal, noise = np.random.default_rng(0).standard_normal((2, 248, 248), np.float32)
    explained = Picture(signal + noise / 2, np.ones((248, 248), bool), SQUARE).explained_by(signal)
    assert explained.gain / 248**2 == pytest.approx(np.log(5) / 2, rel=0.03)
    assert explained.variance == pytest.approx(1, rel=0.03)


def test_confidence_is_the_posterior_of_the_two_classes():
    """Half a spot to a cell, 8 high, lowers the noise's maxima from 2.9 to 1.4. None under 0 is seen."""
    rng, noise = np.random.default_rng(0), stats.truncnorm(-1.4 / 1.35, np.inf, 1.4, 1.35)
    real = rng.random(6400) < 0.5
    z = np.where(real, rng.normal(8, 2, 6400).clip(0.1), noise.rvs(6400, rng))
    peaks = Peaks(kicked_grid(80, 10, rng), z, np.tile([1.0, 0, 1], (6400, 1)), np.ones(6400))
    found = confidences(peaks, np.array([10.0, 10.0]), 1.0)
    bayes = 1 / (1 + noise.pdf(z) / stats.norm.pdf(z, 8, 2))
    assert np.abs(found - bayes).mean() < 0.05
    assert np.minimum(found, 1 - found).sum() == pytest.approx(np.sum((found > 0.5) != real), rel=0.5)


@pytest.mark.parametrize(
    "look, off",
    [
        ({"pattern": "vacancies", "grain": 0.7, "snr": 8}, 0.05),
        ({"pattern": "vacancies", "spacing": 7, "width": 0.6, "snr": 30, "dark": True}, 0.05),
        ({"pattern": "square", "grain": "streaks", "snr": 10}, 0.12),
    ],
)
def test_neighbours_do_not_even_out_one_another(look, off):
    """The bare peaks keep 0.87, 0.82 and 0.80 of the power in waves 2.5 to 4 spacings long."""
    scene, rng = scenes.spots(side=320, seed=2, **look), np.random.default_rng(0)
    found = centres(api.find_particles(scene.image, weight="equal"))
    apart, nearest = cKDTree(found).query(scene.centres)
    found = np.where(apart[:, None] < scene.spacing / 3, found[nearest], scene.centres)
    k = rng.uniform(1.5, 2.5, 500) / scene.spacing * np.exp(2j * np.pi * rng.random(500))
    ours, true = (
        np.mean(abs(np.exp(1j * np.c_[k.real, k.imag] @ p.T) @ np.sin(np.pi * p / 320).prod(1) ** 2) ** 2)
        for p in (found, scene.centres)
    )
    assert ours / true == pytest.approx(1, abs=off)


def test_a_spot_with_no_peak_of_its_own_is_found_and_a_long_one_is_not_doubled():
    rng = np.random.default_rng(0)
    true, noise = kicked_grid(16, 12, rng), rng.normal(0, 0.02, (192, 192))
    true[135] = true[134] + [0, 8]
    image = gaussians(true, np.full(256, 2.5), 192) - 0.45 * gaussians(true[135:136], np.array([2.5]), 192)
    assert cKDTree(picture(image + noise).peaks(2.7, 1).centres).query(true[135])[0] > 4
    found = Crowd(picture(image + noise), 2.7, 1, None).spots(0.9).centres
    assert len(found) == 256 and cKDTree(found).query(true[135])[0] < 2
    long = ndimage.uniform_filter1d(gaussians(kicked_grid(7, 27, rng), np.full(49, 1.5), 192), 13) + noise / 9
    crowd = Crowd(picture(long), 2.2, 1, None)
    assert len(crowd.spots(crowd.breadth())) == len(picture(long).peaks(2.2, 1))


def test_the_stated_jitter_is_the_centres_error_and_lowers_the_band():
    scene = scenes.spots("hex", side=400, seed=4, snr=3)
    stack = api.find_particles(scene.image, weight="equal")
    found = stack.particles.centres[stack.particles.counted & stack.particles.inside(stack.mask)]
    errors = found - scene.centres[cKDTree(scene.centres).query(found)[1]]
    assert stack.particles.jitter == pytest.approx(errors.std(), rel=0.2)
    ours, true = (
        api.run(stack),
        api.run(replace(stack, particles=api.Particles.at(scene.centres)).of_particles()),
    )
    some = (ours.L >= 16) & (ours.L <= 100)
    assert np.mean(ours.ratio_min[some] / true.ratio[some]) < 1 < np.mean(ours.ratio[some] / true.ratio[some])


@pytest.mark.parametrize("pattern, grain, snr", [("random", 0.7, 3.6), ("clustered", 1.2, 4.5)])
def test_peaks_of_noise_between_faint_spots_are_not_counted(pattern, grain, snr):
    """A line drawn through the noise's peaks makes 14% and 45% of the count false."""
    scene = scenes.spots(pattern, seed=3, grain=grain, snr=snr)
    found = centres(api.find_particles(scene.image, weight="equal"))
    assert np.mean(cKDTree(scene.centres).query(found)[0] > scene.spacing / 3) < 0.06


@pytest.mark.parametrize(
    "look",
    [
        {"pattern": "void", "grain": 0.7, "snr": 5, "dark": True},
        {"pattern": "sparse", "grain": "streaks", "snr": 5},
        {"pattern": "hex", "spacing": 6, "snr": 6, "specks": 6},
    ],
)
def test_soft_spots_are_found_with_no_hint_and_no_others(look):
    scene = scenes.spots(side=256, seed=1, **look)
    stack = api.find_particles(scene.image, weight="equal")
    assert f1_score(centres(stack), scene.centres, 2 / 3 * scene.spacing, (256, 256)) >= 0.99
    assert set(codes(stack)) <= {"voids"}


def test_tiles_and_threads_change_no_spot(monkeypatch):
    image, finder = scenes.spots(side=300).image, Spots(2.5, 1, SQUARE)
    whole = finder.find(image, None, False, OrderedPool()).particles
    monkeypatch.setitem(spots.TILE, 2, 40)
    tiled = finder.find(image, None, False, OrderedPool()).particles
    apart, same = cKDTree(whole.centres).query(tiled.centres)
    assert len(tiled) == len(whole) and apart.max() < 0.02
    np.testing.assert_allclose(tiled.confidence, whole.confidence[same], atol=0.1)
    with at_most(1):
        alone = centres(api.find_particles(image[:160, :160]))
    np.testing.assert_array_equal(centres(api.find_particles(image[:160, :160])), alone)


def test_spots_wrap_round_a_periodic_frame_that_bins_do_not_divide():
    true = (kicked_grid(11, 15, np.random.default_rng(0)) + 7.5) % 165
    copies = np.vstack([true + 165 * (np.array(move) - 1) for move in np.ndindex(3, 3)])
    image = gaussians(copies, np.full(len(copies), 3.0), 165)
    found = Spots(2.6, 1, SQUARE).find(image, None, True, OrderedPool()).particles
    assert len(found) == len(true)
    assert cKDTree(found.centres, boxsize=165).query(true)[0].max() < 0.4


@pytest.mark.parametrize("spread", [0, 0.15])
def test_sizes_are_measured_where_they_differ_and_are_otherwise_equal(spread):
    rng = np.random.default_rng(0)
    true, sigmas = kicked_grid(14, 20, rng), 3 * np.exp(spread * rng.standard_normal(196))
    image = gaussians(true, sigmas, 280) + rng.normal(0, 0.05, (280, 280))
    volumes, _ = Profiles(image, SQUARE, 2.6, 1, False).volumes(true, np.ones(196, bool), alike=False)
    # The area within half the height.
    assert np.sqrt(np.mean(np.log(volumes / (2 * np.pi * np.log(2) * sigmas**2)) ** 2)) < 0.1
    assert bool(np.ptp(volumes)) == bool(spread)


@pytest.mark.parametrize("aspect", [(1.0, 1.0), (2.5, 1.0, 1.0)])
def test_outlines_have_their_particles_volumes_and_centres(aspect):
    shape, rng = (40,) * len(aspect), np.random.default_rng(0)
    places = (np.indices((2,) * len(aspect)).reshape(len(aspect), -1).T + 0.5) * 20
    places, volumes = places + rng.random(places.shape), rng.integers(20, 90, len(places)) * 1.0
    labels = painted(places, volumes, aspect, shape, False, (slice(None),) * len(aspect))
    np.testing.assert_array_equal(np.bincount(labels.ravel())[1:], volumes)
    middles = ndimage.center_of_mass(labels > 0, labels, np.arange(len(places)) + 1)
    np.testing.assert_allclose(np.add(middles, 0.5), places, atol=0.3)
    box = (slice(7, 31),) * len(aspect)
    np.testing.assert_array_equal(painted(places, volumes, aspect, shape, False, box), labels[box])


def test_a_known_jitter_is_kept_out_of_the_exponent():
    """Kicks of σ add σ²k² to S. Without σ, a slow rise looks as steep as that."""
    waves = api.run(kicked_grid(150, 10, np.random.default_rng(0)), box="0:1500,0:1500")
    waves = waves_of(waves.measurement, waves.random.baseline)
    k, sigma = waves.modes.k, 0.05 * waves.spacing
    noisy = replace(waves, modes=replace(waves.modes, power=0.01 * k * waves.spacing + (sigma * k) ** 2))
    plain, known = (infer([replace(noisy, jitter=jitter)]).exponent for jitter in (0, sigma / 0.78))
    assert known == pytest.approx(1, abs=0.05) and plain > known


def test_a_held_frame_is_joined_without_a_copy_only_if_nobody_can_change_it():
    frame = np.random.default_rng(0).random((1200, 500))
    assert not np.shares_memory(join_bands(split_bands(frame), frame.shape, float), frame)
    frame.flags.writeable = False
    assert join_bands(split_bands(frame), frame.shape, float) is frame
    first, second, last = split_bands(frame)
    for bands in ([first, second + 1, last], [second, first, last], [first[::-1], second, last]):
        np.testing.assert_array_equal(join_bands(iter(bands), frame.shape, float), np.vstack(bands))


def test_runs_give_each_labels_area_centre_mean_and_peak():
    rng = np.random.default_rng(0)
    labels, values = rng.integers(0, 9, (20, 10)).repeat(3, 1), rng.random((20, 30))
    runs, each = Runs(labels, 9), np.arange(9)
    np.testing.assert_array_equal(runs.areas, np.bincount(labels.ravel()))
    np.testing.assert_allclose(np.transpose(runs.centres()), ndimage.center_of_mass(values**0, labels, each))
    np.testing.assert_allclose(runs.means(values), ndimage.mean(values, labels, each))
    np.testing.assert_array_equal(runs.peaks(values), ndimage.maximum(values, labels, each))


def test_pairs_that_run_together_count_twice():
    scene = scenes.spots("poisson", side=400, snr=20)
    found = Spots(1.8, 1, SQUARE).find(scene.image, None, False, OrderedPool()).particles
    peaks, confidence = Spots(1.8, 1, SQUARE).locate(scene.image, None, False, OrderedPool())
    lost = len(scene.centres) - len(peaks[confidence > 0.5])
    assert lost > 20
    assert abs(len(scene.centres) - found.counted.sum()) < lost / 2


def test_only_particles_whose_centres_come_close_overlap():
    rng = np.random.default_rng(0)
    for places, expected in ((kicked_grid(20, 12, rng), False), (rng.random((400, 2)) * 240, True)):
        assert entangled(api.Particles.at(places, np.full(400, 100.0)), SQUARE) is expected


def test_splits_are_joined_and_unsure_fragments_dropped_but_sure_small_particles_stay():
    true = kicked_grid(12, 16, np.random.default_rng(0))
    gaps = true[13:130:6] + 8
    places, areas = np.vstack([true, gaps]), np.append(np.full(144, 110.0), np.full(20, 14.0))
    labels = painted(places, areas, SQUARE, (192, 192), False, (slice(None),) * 2)
    labels[(labels == 66) & (np.arange(192) > true[65, 1])] = 165
    for small, count in ((0.7, 144), (0.99, 165)):
        found = Located.of(Labelled(labels, np.r_[np.ones(145), np.full(21, small)]), None, False)
        found = mended(found, found.whole((192, 192), None), SQUARE)
        assert found.particles.counted.sum() == found.counted_outlines().max() == count
        assert (cKDTree(found.particles.centres).query(true[65])[0] < 0.5) == (count == 144)


def test_a_drift_of_sizes_is_taken_out_unless_the_density_makes_up_for_it():
    rng = np.random.default_rng(0)
    places, every = kicked_grid(45, 12, rng), np.ones(45**2, bool)
    own, wave = np.exp(rng.normal(0, 0.05, 45**2)), 0.15 * np.sin(places[:, 1] / 60)
    volumes, drift = evened(api.Particles.at(places, own * np.exp(wave)), every, SQUARE)
    assert drift == pytest.approx(wave.std(), rel=0.2)
    assert np.log(volumes / own).std() < 0.02
    places[:, 1] -= 0.15 * 60 * np.cos(places[:, 1] / 60)
    assert evened(api.Particles.at(places, own * np.exp(wave)), every, SQUARE)[1] == 0


def test_a_patch_that_fades_out_is_left_out():
    stack = api.find_particles(scenes.spots("hex", 400, snr=4, patch=0.17).image)
    assert codes(stack) == ["unreadable"]
    assert not stack.mask[150:210, 150:210].any() and stack.mask[320:380, 20:380].all()


def test_a_film_may_change_its_look_and_have_blank_frames():
    looks = [{"spacing": 9, "snr": 4, "dark": True}] * 2 + [{"spacing": 16}] * 2
    film = [scenes.spots("hex", 160, seed, **look) for seed, look in enumerate(looks)]
    images = [scene.image for scene in film]
    images[2:2] = [np.zeros_like(images[0]), np.random.default_rng(0).integers(0, 99, (160, 160), np.uint16)]
    labels = []
    stack = api.find_particles(images, weight="equal", on_labels=labels.append)
    assert (stack.count, codes(stack)) == (4, ["blank_frames"])
    assert "frames 2, 3," in stack.history.warnings[0]
    assert [bool(each.any()) for each in labels] == [True, True, False, False, True, True]
    for scene, found in zip(film, stack.particles.by_frame(), strict=True):
        assert f1_score(found.centres[found.counted], scene.centres, 0.6 * scene.spacing, (160, 160)) > 0.98


def test_a_mosaics_tiles_are_not_taken_for_its_particles():
    scene = scenes.spots("random", 512, spacing=14, snr=50, dark=True)
    y, x = np.indices((512, 512)) % 64 / 64 - 0.5
    image = np.random.default_rng(0).poisson((scene.image / 20 + 100) * (1 - 0.6 * (x * x + y * y)))
    assert f1_score(centres(api.find_particles(image)), scene.centres, 9, (512, 512)) > 0.98


def test_two_readings_that_are_as_good_get_a_warning():
    wave = np.cos(np.arange(200) * 2 * np.pi / 11)
    image = np.add.outer(wave, wave) + np.random.default_rng(0).normal(0, 0.5, (200, 200))
    assert "two_readings" in codes(api.find_particles(image))
    assert "two_readings" not in codes(api.find_particles(image, dark_particles=True))


def test_a_perfect_crystal_in_strong_noise_is_found_by_its_bragg_peaks():
    cell = 14 * np.array([[np.sin(turn), np.cos(turn)] for turn in (0.3, 0.3 + np.pi / 3)])
    a, b = np.tensordot(2 * np.pi * np.linalg.inv(cell).T, np.indices((360, 360)) + 0.5, 1)
    image = np.cos(a) + np.cos(b) + np.cos(a + b) + np.random.default_rng(0).normal(0, 3, a.shape)
    true = (np.indices((100, 100)).reshape(2, -1).T - 50) @ cell
    true = true[((true > 0) & (true < 360)).all(1)]
    assert f1_score(centres(api.find_particles(image)), true, 9, (360, 360)) >= 0.99

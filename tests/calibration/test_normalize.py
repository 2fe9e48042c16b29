"""The camera model, thresholds, masks, and the checks that stream with them."""

import json
import math
import pickle

import numpy as np
import pytest
from brute import frames_of
from hypothesis import given
from hypothesis import strategies as st
from validation.auto_calibration import as_raw, pattern

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.calibration.grids import BlockSums
from hudls_cli.calibration.normalize import normalize
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.calibration.otsu import otsu
from hudls_cli.calibration.sample import draw_sample
from hudls_cli.calibration.trend import _FALSE_ALARM, _critical


@pytest.fixture(scope="module")
def disks():
    return pattern("rsa", (200, 240), 10, 0.3, seed=0)


@pytest.mark.parametrize(
    ("dtype", "shape"),
    [
        *((dtype, (3, 700)) for dtype in ("u1", "i2", "u2", "i4", "f2", "f4", "f8")),
        ("u2", (2, 700, 400)),
        ("f4", (2, 9, 20, 30)),
    ],
)
def test_the_camera_model_is_inverted(dtype, shape, said):
    counts = np.random.default_rng(0).integers(20, 120, shape).astype(dtype)
    stack = normalize(frames_of(counts), alpha=-80, offset=120.5, noise=4)
    assert stack.image.dtype == np.float32
    np.testing.assert_allclose(stack.image, (counts.astype(float) - 120.5) / -80, rtol=2e-7)
    assert stack.noise == 0.05
    assert json.loads(json.dumps(stack.history.options("normalize")))["alpha"] == -80


def test_a_large_offset_keeps_its_precision(disks):
    image = normalize(as_raw(1e9 + disks.astype(float)), offset=1e9).image[0]
    np.testing.assert_allclose(image, disks, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
@pytest.mark.parametrize("level", [2, 2.5])
def test_thresholds_are_strict(dtype, level):
    counts = np.arange(6).astype(dtype)
    assert normalize(as_raw(counts), threshold=level).image[0].tolist() == [v > level for v in range(6)]
    dark = normalize(as_raw(counts), threshold=level, dark_particles=True)
    assert dark.image[0].tolist() == [v < level for v in range(6)]


@given(st.lists(st.integers(0, 40), min_size=2, max_size=60).filter(lambda values: len(set(values)) > 1))
def test_otsu_minimises_the_variance_within_classes(values):
    values = np.array(values)

    def within(level):
        return sum(part.var() * len(part) for part in (values[values < level], values[values > level]))

    split = otsu(values)
    least = min(within(level + 0.5) for level in np.unique(values)[:-1])
    assert within(split.threshold) == pytest.approx(least, abs=1e-8)
    assert split.separation == pytest.approx(1 - least / len(values) / values.var())


def test_otsu_gives_dark_and_bright_complementary_images(disks, said):
    counts = np.rint(50 + 100 * disks).astype(np.uint8)
    bright, dark = (
        normalize(as_raw(counts), threshold="otsu", dark_particles=d).image for d in (False, True)
    )
    assert (bright + dark == 1).all()
    assert bright.mean() == pytest.approx(disks.mean(), abs=0.005)
    assert not said.warnings


def test_otsu_doubts_noise_and_a_bright_majority(disks, said):
    normalize(as_raw(np.random.default_rng(0).normal(size=(99, 99))), threshold="otsu")
    normalize(as_raw(200 - 100 * pattern("rsa", (99, 99), 8, 0.1, 0)), threshold="otsu").image.sum()
    assert "doubtful" in said.warnings[0]
    assert "--dark-particles" in said.warnings[1]


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0},
        {"alpha": math.nan},
        {"offset": "1"},
        {"noise": -1},
        {"threshold": "mean"},
        {"threshold": 0, "alpha": 2},
        {"threshold": 1, "offset": 0},
        {"threshold": 1, "noise": 0},
        {"threshold": "otsu", "auto": True},
        {"threshold": 1, "dark_frames": np.zeros((4, 4))},
        {"dark_particles": True},
        {"dark_particles": True, "alpha": 3, "auto": True},
        {"bright_particles": True, "alpha": -3},
        {"dark_particles": True, "bright_particles": True, "auto": True},
        {"dark_frames": np.zeros((4, 4)), "offset": 1, "noise": 1},
        {"black_level": 3},
        {"flat": "mean"},
    ],
)
def test_contradictory_options_are_usage_errors(options):
    with pytest.raises(UsageError):
        normalize(as_raw(np.eye(4)), **options)


def test_options_travel_to_workers():
    options = CalibrationOptions(auto=True, flat="median", mask="dish.png")
    assert pickle.loads(pickle.dumps(options)) == options
    assert options.files == ("dish.png",)


@pytest.mark.parametrize("options", [{}, {"threshold": 0.5}, {"threshold": "otsu"}, {"auto": True}])
def test_pixels_that_are_not_finite_are_counted_or_masked(disks, options, said):
    frames = np.stack([disks] * 3)
    frames[1, 5, 5], frames[2, 7, 7:9] = np.nan, (np.inf, -np.inf)
    with pytest.raises(HudlsError, match=r"3 pixels are NaN or infinite.*--mask-nan"):
        _ = normalize(frames_of(frames), **options).image
    stack = normalize(frames_of(frames), mask_nan=True, **options)
    assert (stack.mask == np.isfinite(frames).all(axis=0)).all()
    assert not stack.image[:, ~stack.mask].any()
    assert stack.image.mean() == pytest.approx(disks.mean(), rel=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"threshold": 3}, {"threshold": "otsu"}, {"auto": True}, {"offset": 9}]
)
def test_a_constant_image_is_an_error(options, said):
    with pytest.raises(HudlsError, match="every pixel is 7"):
        _ = normalize(frames_of(np.full((2, 30, 30), 7, np.uint8)), **options).image


def test_an_image_with_no_particles_is_an_error(disks):
    with pytest.raises(HudlsError, match=r"φ = -0\.7.*--offset.*--dark-particles"):
        _ = normalize(as_raw(disks), offset=1).image
    for level, which in ((2, "no"), (-1, "every")):
        with pytest.raises(HudlsError, match=f"{which} pixel is a particle"):
            _ = normalize(as_raw(disks), threshold=level).image
    with pytest.raises(HudlsError, match="overflow"):
        _ = normalize(as_raw(disks), alpha=1e-42).image


def test_blank_first_frames_do_not_condemn_a_stack(disks):
    frames = np.concatenate([np.zeros((20, *disks.shape), np.float32), disks[None]])
    assert (normalize(frames_of(frames)).image == frames).all()


@pytest.mark.parametrize(("dtype", "top"), [("u1", 255), ("u2", 4095), ("u2", 65535)])
def test_saturation_is_counted_once(disks, dtype, top, said):
    counts = np.minimum(1.2 * top * disks, top).astype(dtype)
    stack = normalize(as_raw(counts), alpha=top)
    assert (stack.image == stack.image).all()
    (warning,) = said.warnings
    assert f"{np.count_nonzero(counts == top)} pixels" in warning
    assert "saturated" in warning


def test_dark_particles_saturate_at_zero(disks, said):
    _ = normalize(as_raw(np.maximum(200 - 240 * disks, 0).astype("u1")), alpha=-240, offset=200).image
    assert "saturated at 0" in said.warnings[0]


@pytest.mark.parametrize("phi", [0.002, 0.3])
def test_a_0_255_mask_warns_until_it_is_scaled(phi, said):
    counts = (255 * (pattern("rsa", (300, 300), 6, phi, 0) > 0.5)).astype(np.uint8)
    _ = normalize(as_raw(counts), alpha=255).image
    _ = normalize(as_raw(counts), threshold=0).image
    assert not said.warnings
    _ = normalize(as_raw(counts)).image
    (warning,) = said.warnings
    assert all(text in warning for text in ("L = 1", "--threshold", "--alpha 255"))


@pytest.mark.parametrize(("alpha", "offset"), [(3000, 100), (20, 0), (0.1, 0.8)])
def test_raw_counts_warn(disks, alpha, offset, said):
    _ = normalize(as_raw(alpha * disks + offset)).image
    assert "not normalised" in said.warnings[0]


def test_overlaps_and_central_pixels_are_not_taken_for_counts(said):
    rng = np.random.default_rng(0)
    for image in (
        pattern("poisson", (200, 200), 8, 4.0, 0),
        (225.0 * rng.poisson(0.5 / 225, (600, 600))).astype(np.float32),
        (rng.random((200, 200)) < 0.9),
    ):
        assert (normalize(as_raw(image)).image == image).all()
    assert not said.warnings


def test_masked_pixels_are_zero_and_unseen(disks, said):
    counts = np.rint(100 + 1000 * disks).astype(np.uint16)
    mask = np.ones(disks.shape, bool)
    mask[:, 150:] = False
    counts[~mask] = 65535
    for options in ({"threshold": "otsu"}, {"auto": True}, {"alpha": 1000, "offset": 100}):
        stack = normalize(as_raw(counts), mask=255 * mask, **options)
        assert (stack.mask == mask).all()
        assert not stack.image[0][~mask].any()
        assert stack.image[0][mask].mean() == pytest.approx(disks[mask].mean(), rel=0.02)
    assert not said.warnings


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((4, 5)), "5x4 and the image is 4x4"),
        (np.zeros((4, 4)), "nothing"),
        (np.ones((2, 4, 4)), "2 frames"),
    ],
)
def test_bad_masks(mask, message):
    with pytest.raises(HudlsError, match=message):
        normalize(as_raw(np.eye(4)), mask=mask)


def test_dark_frames_give_offset_and_noise(disks, said):
    rng = np.random.default_rng(0)
    blank = rng.normal(100, 7, (3, *disks.shape))
    stack = normalize(as_raw(100 + 500 * disks), alpha=500, dark_frames=blank)
    assert stack.history.options("normalize")["offset"] == pytest.approx(100, abs=0.06)
    assert stack.noise == pytest.approx(7 / 500, rel=0.01)
    assert normalize(as_raw(100 + 500 * disks), alpha=500, noise=5, dark_frames=blank).noise == 0.01
    assert not said.warnings
    normalize(as_raw(disks), dark_frames=blank + 500 * disks)
    assert "free of particles" in said.warnings[0]


@pytest.mark.parametrize("shape", [(100_000,), (700, 500), (3, 9000), (50, 60, 70)])
def test_a_sample_is_bounded_and_true(shape):
    frames = np.random.default_rng(0).random((1, *shape))
    sample, places = draw_sample(frames_of(frames), None, pixels=20_000)
    assert 15_000 < sample.size < 22_000
    assert (sample[0] == frames[0][np.ix_(*places)]).all()


def test_block_sums_do_not_depend_on_the_bands():
    image = np.random.default_rng(0).random((12, 15, 8))
    blocks = BlockSums(image.shape, (3, 5, 2))
    for start, stop in ((0, 1), (1, 9), (9, 12)):
        blocks.add(slice(start, stop), image[start:stop])
    np.testing.assert_allclose(blocks.sums, image.reshape(3, 4, 5, 3, 2, 4).sum(axis=(1, 3, 5)))


@pytest.mark.parametrize(("tested", "yardstick"), [(2, 38), (6, 100), (16, 71)])
def test_the_trend_test_uses_the_f_distribution(tested, yardstick):
    from scipy.special import fdtri

    assert _critical(tested, yardstick) == pytest.approx(
        tested * fdtri(tested, yardstick, 1 - _FALSE_ALARM), rel=0.02
    )


def test_drift_with_depth_warns(said):
    volume = pattern("rsa", (48, 96, 96), 6, 0.2, 0)
    _ = normalize(as_raw(volume)).image
    assert not said.warnings
    _ = normalize(as_raw(volume * np.linspace(1, 0.7, 48)[:, None, None])).image
    assert all(text in said.warnings[0] for text in ("with depth", "--flat", "--crop"))


def test_neither_a_dish_nor_a_cropped_lattice_is_a_trend(said):
    y, x = np.ogrid[:300, :300]
    for seed in range(5):
        _ = normalize(
            as_raw(pattern("poisson", (300, 300), 6, 0.3, seed)), mask=np.hypot(y - 140, x - 170) < 110
        ).image
    for spacing in range(7, 40):
        _ = normalize(as_raw((y % spacing < 5) & (x % spacing < 5))).image
    assert not said.warnings

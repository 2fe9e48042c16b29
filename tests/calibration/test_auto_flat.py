"""`--auto` and `--flat` recover the numbers and the light with which an image was made."""

import numpy as np
import pytest
from brute import frames_of
from validation.auto_calibration import ALPHA, BRIGHT_OFFSET, DARK_OFFSET, as_raw, film, pattern, vignette

from hudls_cli.base.errors import HudlsError
from hudls_cli.calibration.normalize import normalize

SHAPE = (256, 256)


@pytest.fixture(scope="module")
def disks():
    return pattern("rsa", SHAPE, 12, 0.3, seed=1, blur=1.0)


def values(stack):
    return tuple(stack.history.options("normalize")[name] for name in ("offset", "alpha", "noise"))


def rms(image):
    return float(np.sqrt(np.mean(np.square(image))))


@pytest.mark.parametrize(
    ("kind", "phi", "dark"),
    [("rsa", 0.02, True), ("rsa", 0.5, False), ("rsa", 0.5, True), ("poisson", 0.5, False)],
)
def test_auto_finds_the_camera(kind, phi, dark, said):
    counts = film(pattern(kind, SHAPE, 12, phi, 0, 1.0), dark=dark, contrast=20, seed=0)
    offset, alpha, noise = values(normalize(as_raw(counts), auto=True))
    assert offset == pytest.approx(DARK_OFFSET if dark else BRIGHT_OFFSET, abs=0.004 * ALPHA)
    assert alpha == pytest.approx(-ALPHA if dark else ALPHA, rel=0.02)
    assert noise == pytest.approx(ALPHA / 20, rel=0.03)
    assert f"--alpha {alpha:.5g}" in said.notes[0]
    assert not said.warnings


def test_auto_needs_no_noise_or_blur(said):
    image = 40 + 100 * (pattern("rsa", SHAPE, 12, 0.3, 0) > 0.5).astype(np.uint8)
    assert values(normalize(as_raw(image), auto=True)) == pytest.approx((40, 100, 0), abs=0.2)
    assert not said.warnings


def test_auto_averages_shot_noise_over_the_image(disks):
    counts = np.random.default_rng(0).poisson(20 + 400 * disks)
    assert values(normalize(as_raw(counts), auto=True))[2] ** 2 == pytest.approx(counts.mean(), rel=0.06)


def test_overlaps_are_not_taken_for_noise():
    counts = film(pattern("poisson", SHAPE, 8, 0.3, 0), dark=False, contrast=100, seed=0)
    assert values(normalize(as_raw(counts), auto=True))[2] == pytest.approx(ALPHA / 100, rel=0.1)


def test_auto_keeps_the_values_given(disks):
    raw = as_raw(film(disks, dark=False, contrast=10, seed=0))
    offset, alpha, noise = values(normalize(raw, auto=True, offset=3900, noise=1))
    assert (offset, noise) == (3900, 1)
    assert alpha == pytest.approx(ALPHA + 100, rel=0.01)
    assert values(normalize(raw, auto=True, alpha=2000))[:2] == pytest.approx((BRIGHT_OFFSET, 2000), abs=10)
    with pytest.raises(HudlsError, match="lies beyond the particles"):
        normalize(raw, auto=True, offset=9000)


def test_auto_says_when_it_cannot_tell(said):
    with pytest.raises(HudlsError, match=r"no particles"):
        normalize(as_raw(np.random.default_rng(0).normal(size=SHAPE)), auto=True, bright_particles=True)
    with pytest.raises(HudlsError, match="too few pixels"):
        normalize(as_raw(np.eye(9)), auto=True)
    normalize(as_raw(film(pattern("rsa", SHAPE, 4, 0.2, 0, 1.5), dark=False, contrast=20, seed=0)), auto=True)
    assert "cannot be sure of α" in said.warnings[0]
    # The noise leaves this offset uncertain by 4% of αφ.
    normalize(as_raw(film(pattern("rsa", SHAPE, 12, 0.02, 0), dark=False, contrast=5, seed=0)), auto=True)
    assert "cannot be sure of the offset" in said.warnings[-1]


def test_a_flag_settles_an_unclear_polarity():
    stripes = np.tile(np.arange(256) // 16 % 2, (256, 1))
    raw = as_raw(film(stripes, dark=False, contrast=20, seed=0))
    with pytest.raises(HudlsError, match="--bright-particles or --dark-particles"):
        normalize(raw, auto=True)
    assert values(normalize(raw, auto=True, bright_particles=True))[1] == pytest.approx(ALPHA, rel=0.01)
    assert values(normalize(raw, auto=True, dark_particles=True))[1] == pytest.approx(-ALPHA, rel=0.01)


@pytest.mark.parametrize(
    ("black", "background", "alpha", "flat_black", "flat_scale"),
    [
        pytest.param(100, 0, 3000, 100, 20000, id="fluorescence"),
        pytest.param(100, 0, 3000, 0, 1, id="a map of the gain"),
        pytest.param(0, 500, 3000, 0, 500, id="a blank"),
        pytest.param(0, 5000, -3000, 0, 9000, id="bright field"),
    ],
)
def test_a_flat_picture_undoes_the_light(disks, black, background, alpha, flat_black, flat_scale, said):
    gain = vignette(SHAPE) / vignette(SHAPE).mean()
    counts = black + gain * (background + alpha * disks)
    stack = normalize(
        as_raw(counts), flat=flat_black + flat_scale * gain, alpha=alpha, offset=black + background, noise=30
    )
    np.testing.assert_allclose(stack.image[0], disks, atol=1e-5)
    assert stack.noise == pytest.approx(0.01 * rms(1 / gain), rel=1e-5)
    assert not said.warnings


def test_the_black_level_is_found_or_given(disks):
    gain = vignette(SHAPE) / vignette(SHAPE).mean()
    raw, flat = as_raw(400 + gain * (600 + 3000 * disks)), 400 + 20000 * gain
    assert rms(normalize(raw, flat=flat, auto=True).image - disks) < 0.005
    given = normalize(raw, flat=flat, black_level=400, offset=1000, alpha=3000)
    np.testing.assert_allclose(given.image[0], disks, atol=1e-5)


def test_a_flat_must_be_lit_and_should_be_smooth(disks, said):
    raw = as_raw(film(disks, dark=True, contrast=30, seed=0))
    camera = {"alpha": -ALPHA, "offset": DARK_OFFSET}
    flat = film(0 * disks, dark=True, contrast=30, seed=1)
    normalize(raw, flat=flat, **camera)
    assert "1.4 times as noisy" in said.warnings[0]
    flat[:2, :3] = 0
    with pytest.raises(HudlsError, match="6 pixels are not above"):
        normalize(raw, flat=flat, **camera)
    assert np.isfinite(normalize(raw, flat=flat, mask=flat, **camera).image).all()


@pytest.mark.parametrize("dark", [False, True])
def test_a_smooth_flat_keeps_true_differences_of_density(dark, said):
    clean = pattern("rsa", SHAPE, 12, 0.4, 0, 1.0)
    clean[:, 128:] = pattern("rsa", SHAPE, 12, 0.1, 1, 1.0)[:, 128:]
    counts = film(clean, dark=dark, contrast=100, seed=0, light=vignette(SHAPE))
    image = normalize(as_raw(counts), flat="median", auto=True).image[0]
    for half in (np.s_[:, :128], np.s_[:, 128:]):
        assert image[half].mean() == pytest.approx(clean[half].mean(), abs=0.004)
    assert rms(image - clean) < 0.02
    assert "do not read a fall of R" in said.notes[0]


def test_a_smooth_flat_undoes_fading_with_depth(said):
    clean = pattern("rsa", (48, 64, 64), 12, 0.2, 0)
    counts = 100 + 3000 * clean * np.linspace(1.2, 0.8, 48)[:, None, None]
    assert rms(normalize(as_raw(counts), flat="smooth", auto=True).image - clean) < 0.01


def test_the_median_of_a_film_removes_its_dirt(said):
    clean = np.stack([pattern("rsa", (128, 128), 10, 0.1, seed) for seed in range(15)])
    light = vignette((128, 128))
    light[40:44, 60:64] *= 0.97
    counts = np.stack([film(frame, dark=True, contrast=200, seed=1, light=light) for frame in clean])
    stack = normalize(frames_of(counts), flat="median", auto=True)
    assert stack.history.options("normalize")["flat_method"] == "median"
    assert np.abs(stack.image - clean).max() < 0.05
    assert not said.warnings


def test_the_median_does_not_erase_particles_that_stay(disks, said):
    counts = np.stack([film(disks, dark=False, contrast=50, seed=seed) for seed in range(6)])
    stack = normalize(frames_of(counts), flat="median", alpha=ALPHA, offset=BRIGHT_OFFSET)
    assert "hardly move" in said.warnings[0]
    assert rms(stack.image - disks) < 0.025


def test_a_smooth_flat_needs_clear_background(said):
    counts = film(pattern("rsa", SHAPE, 8, 0.5, 0, 1.5), dark=False, contrast=20, seed=0)
    normalize(as_raw(counts), flat="smooth", alpha=ALPHA, offset=BRIGHT_OFFSET)
    assert "too little clear background" in said.warnings[0]


def test_a_speck_of_the_other_polarity_is_not_background(disks):
    counts = film(disks, dark=True, contrast=50, seed=0)
    counts[20:45, :25] = DARK_OFFSET + 2 * ALPHA + np.random.default_rng(0).integers(-9, 10, (25, 25))
    image = normalize(as_raw(counts), flat="smooth", alpha=-ALPHA, offset=DARK_OFFSET).image[0]
    assert rms((image - disks)[50:]) < 0.025

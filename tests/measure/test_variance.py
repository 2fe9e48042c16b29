from dataclasses import replace

import numpy as np
import pytest
from brute import stack_of, window_means

from hudls_cli import normalize
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.threads import OrderedPool
from hudls_cli.measure import convolution, periodic, summed_area, transform, uncertainty
from hudls_cli.measure.variance import variance

SHAPES = [(211,), (64,), (37, 53), (32, 45), (30, 26), (13, 17, 19), (14, 12, 16)]
BOUNDARIES = ["open", "periodic"]


def blobs(shape, seed=0):
    """Correlated, skewed, and far from zero mean."""
    image = np.random.default_rng(seed).exponential(size=shape)
    return 3 + sum(np.roll(image, 1, axis) for axis in range(len(shape))) + image


def brute(image, window, lengths, boundary, **options):
    return [window_means(image, window, L, boundary == "periodic", **options).var() for L in lengths]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("window", ["cube", "sphere"])
@pytest.mark.parametrize("shape", SHAPES)
def test_step_windows_equal_brute_force(shape, window, boundary):
    image, lengths = blobs(shape), [1, 2, 3, 4, min(shape) // 2, min(shape) - 2]
    found = variance(stack_of(image), window=window, boundary=boundary, lengths=lengths)
    np.testing.assert_allclose(found.variance[0], brute(image, window, lengths, boundary), rtol=1e-5)
    assert found.phi[0] == pytest.approx(image.mean(), rel=1e-7)
    np.testing.assert_allclose(found.relative_variance, found.variance[0] / image.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("window", "boundary"), [("gaussian", "open"), ("gaussian", "periodic"), ("lorentzian", "periodic")]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_smooth_windows_equal_brute_force(shape, window, boundary):
    image, lengths = blobs(shape), [1, 2] + [5] * (min(shape) > 24)
    found = variance(stack_of(image), window=window, boundary=boundary, lengths=lengths)
    np.testing.assert_allclose(found.variance[0], brute(image, window, lengths, boundary), rtol=1e-5)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("window", ["cube", "sphere", "gaussian"])
@pytest.mark.parametrize("shape", [(211,), (37, 53), (30, 26), (17, 19, 20)])
def test_only_windows_inside_the_mask_count(shape, window, boundary):
    image, mask = blobs(shape), np.ones(shape, bool)
    mask[tuple(slice(2, 5) for _ in shape)] = mask[(-3,) * len(shape)] = False
    lengths = [1, 2] if window == "gaussian" else [1, 2, 3, 6, 7]
    found = variance(stack_of(image * mask, mask=mask), window=window, boundary=boundary, lengths=lengths)
    expected = brute(image, window, lengths, boundary, mask=mask)
    np.testing.assert_allclose(found.variance[0], expected, rtol=1e-5)
    assert found.phi[0] == pytest.approx(image[mask].mean(), rel=1e-7)


def test_a_rectangular_mask_is_a_crop():
    image, mask = blobs((90, 120)), np.zeros((90, 120), bool)
    mask[10:74, 30:110] = True
    masked = variance(stack_of(image * mask, mask=mask))
    cropped = variance(stack_of(image[10:74, 30:110]), lengths=masked.L)
    np.testing.assert_allclose(masked.variance, cropped.variance, rtol=1e-5)
    np.testing.assert_allclose(masked.zero_weight, cropped.zero_weight, rtol=0.01)
    assert 32 <= masked.L[-1] < 52


@pytest.mark.parametrize("window", ["cube", "sphere"])
def test_zero_weight_counts_the_windows_over_each_pixel(window):
    from scipy.signal import convolve2d

    found = variance(stack_of(blobs((48, 61))), window=window, lengths=[1, 7, 24, 40])
    for L, weight in zip(found.L, found.zero_weight, strict=True):
        cover = convolve2d(np.ones((49 - L, 62 - L)), found.window.cells(L))
        assert weight == pytest.approx((cover**2).sum() / cover.sum() ** 2, rel=1e-6)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("window", ["cube", "sphere", "gaussian"])
def test_windows_keep_their_shape_in_real_space(window, boundary, said):
    image, lengths = blobs((16, 40, 41)), [1, 3, 8]
    stack = stack_of(image, pixel_size=(0.5, 0.2, 0.2))
    found = variance(
        stack, window=window, boundary=boundary, lengths=lengths[: 2 if window == "gaussian" else 3]
    )
    expected = brute(image, window, found.L, boundary, aspect=(2.5, 1, 1))
    np.testing.assert_allclose(found.variance[0], expected, rtol=1e-5)
    assert variance(stack, window="cube").L[-1] == 20


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("window", ["cube", "sphere"])
@pytest.mark.parametrize("shape", [(1009,), (67, 101), (23, 29, 31)])
def test_many_blocks_and_any_banding_or_threads_give_the_same_numbers(shape, window, boundary, monkeypatch):
    image, lengths = blobs(shape).astype(np.float32), [1, 2, 5, 11]
    usual = variance(stack_of(image), window=window, boundary=boundary, lengths=lengths)
    for module, name, size in (
        (transform, "_BLOCK_PIXELS", 1500),
        (transform, "_BLOCK_MODES", 600),
        (summed_area, "_BLOCK", 300),
        (summed_area, "_BAND", 1000),
        (periodic, "_KEPT", 2000),
        (periodic, "_ROWS", 7),
        (uncertainty, "_SHORT_AXIS", 14),
        (periodic, "_GAINS_AT_ONCE", 100),
        (convolution, "_BLOCK_MODES", 600),
        (convolution, "_BLOCK_PIXELS", 1500),
    ):
        monkeypatch.setattr(module, name, size)
    whole = variance(stack_of(image), window=window, boundary=boundary, lengths=lengths, threads=1)
    np.testing.assert_allclose(whole.variance[0], brute(image, window, lengths, boundary), rtol=1e-5)
    np.testing.assert_allclose(whole.relative_variance_error, usual.relative_variance_error, rtol=1e-4)
    ragged = replace(stack_of(image), bands=lambda: iter(np.split(image, [1, 4, 20])))
    banded = variance(ragged, window=window, boundary=boundary, lengths=lengths, threads=2)
    np.testing.assert_array_equal(banded.variance, whole.variance)
    np.testing.assert_array_equal(banded.relative_variance_error, whole.relative_variance_error)


@pytest.mark.parametrize("shape", [(101,), (34, 30), (30, 34), (83, 61), (17, 12, 19)])
def test_unplanned_transforms_take_sides_with_large_prime_factors(shape, monkeypatch):
    monkeypatch.setattr(transform, "_BLOCK_PIXELS", 900)
    monkeypatch.setattr(transform, "_BLOCK_MODES", 600)
    image, waves = blobs(shape).astype(np.float32), np.indices([6] * len(shape)).reshape(len(shape), -1).T[1:]
    power = transform.Transform(shape, 1, waves, planned=False).power([[image]], OrderedPool())
    plain = np.fft.fftn(image.astype(float) - image.mean(dtype=float))[tuple(waves.T)]
    np.testing.assert_allclose(power.amplitudes[0], plain, atol=1e-5 * np.abs(plain).max())
    assert power.folded.sum(dtype=float) == pytest.approx(image.var(dtype=float), rel=1e-5)


@pytest.mark.parametrize("kind", ["ramp", "offset", "seam", "dark top"])
def test_float32_holds_on_hard_images(kind):
    """Against a float64 summed-area table, at a size where the blocks are the real ones."""
    noise = np.random.default_rng(1).random((701, 640))
    y, x = np.indices(noise.shape)
    image = {
        "ramp": 1e-3 * noise + x / 640,
        "offset": 1000 + noise,
        "seam": 1 + 0.01 * noise + 0.5 * (-1) ** y,
        "dark top": (50 + noise) * (y > 250),
    }[kind].astype(np.float32)
    for boundary in BOUNDARIES:
        found = variance(stack_of(image), boundary=boundary)
        for L, value in zip(found.L, found.variance[0], strict=True):
            padded = np.pad(image - image.mean(dtype=float), (0, (L - 1) * (boundary == "periodic")), "wrap")
            t = np.pad(padded.cumsum(0).cumsum(1), (1, 0))
            assert value == pytest.approx(
                ((t[L:, L:] - t[:-L, L:] - t[L:, :-L] + t[:-L, :-L]) / L**2).var(), 1e-5
            )


def test_a_ramp_under_a_mask_gets_a_table_in_double_precision():
    """In single precision, the table's rounding would move the variance of its pixels by 80 ppm."""
    y, x = np.indices((900, 800))
    frames, mask = [1 + 1e-3 * blobs(y.shape), 1e-3 * blobs(y.shape) + (x + y) / 1000], y > 0
    found = variance(stack_of(*(frame * mask for frame in frames), mask=mask), lengths=[1])
    np.testing.assert_allclose(
        found.variance[:, 0], [frame[1:].astype(np.float32).var(dtype=float) for frame in frames], rtol=1e-5
    )


@pytest.mark.parametrize("batch", [1, summed_area._BATCH], ids=["as large frames", "as small ones"])
@pytest.mark.parametrize(("boundary", "masked"), [("open", False), ("periodic", False), ("periodic", True)])
@pytest.mark.parametrize("window", ["cube", "sphere"])
@pytest.mark.parametrize("shape", [(211,), (40, 33), (13, 17, 19)])
def test_frames_are_measured_one_by_one(shape, window, boundary, masked, batch, monkeypatch):
    """Among them are a ramp, and a frame whose variance is all at its edge."""
    monkeypatch.setattr(summed_area, "_BATCH", batch)
    monkeypatch.setattr(summed_area, "_BLOCK", 2000)
    rows, lengths = np.indices(shape)[0], [1, 2, 6, 9]
    frames = [blobs(shape, seed) * (3 + seed) for seed in range(5)]
    frames[1:1] = [20 + 1e-3 * (blobs(shape) + 100 * rows), 20 + 0.1 * blobs(shape) + 40 * (rows == 0)]
    frames, mask = np.array(frames, np.float32), rows != 3 if masked else None
    stack = stack_of(*frames * (1 if mask is None else mask), mask=mask)
    found, shared = (
        variance(stack, window=window, boundary=boundary, lengths=lengths, threads=n) for n in (1, 2)
    )
    expected = np.array(
        [brute(frame.astype(float), window, lengths, boundary, mask=mask) for frame in frames]
    )
    np.testing.assert_allclose(found.variance, expected, rtol=1e-5)
    phi = np.array([frame.mean(dtype=float, where=True if mask is None else mask) for frame in frames])
    np.testing.assert_allclose(found.relative_variance, (expected / phi[:, None]).mean(0), rtol=1e-5)
    for key in ("variance", "frame_error", "lowest_power", "covariance"):
        np.testing.assert_array_equal(getattr(shared, key), getattr(found, key))
    last = variance(stack_of(stack.image[-1], mask=mask), window=window, boundary=boundary, lengths=lengths)
    np.testing.assert_allclose(found.lowest_power[-1], last.lowest_power[0], rtol=1e-6)


@pytest.mark.parametrize("window", ["cube", "sphere", "gaussian", "lorentzian"])
def test_noise_is_subtracted_for_every_window(window):
    rng = np.random.default_rng(2)
    frames = [1 + rng.normal(0, 0.5, (128, 128)) for _ in range(8)]
    options = {"window": window, "boundary": "periodic", "lengths": [1, 2, 5]}
    noisy, cleaned = (variance(stack_of(*frames, noise=noise), **options) for noise in (0.0, 0.5))
    assert (np.abs(cleaned.relative_variance) < 3.5 * cleaned.relative_variance_error).all()
    assert (noisy.relative_variance > 10 * noisy.relative_variance_error).all()


@pytest.mark.parametrize(
    ("shape", "boundary"), [((63, 50), "open"), ((60, 48), "periodic"), ((18, 24, 21), "open")]
)
def test_binning_keeps_every_third_window(shape, boundary, said):
    image = blobs(shape).astype(np.float32)
    stack = replace(stack_of(image, image), bands=lambda: iter(2 * np.split(image, [2, 7, 17])))
    found = variance(stack, boundary=boundary, lengths=[3, 9], bin=3)
    kept = image[tuple(slice(side // 3 * 3) for side in shape)]
    for L, value in zip([3, 9], found.variance[1], strict=True):
        means = window_means(kept, "cube", L, True)
        ends = [side if boundary == "periodic" else side - L + 1 for side in kept.shape]
        assert value == pytest.approx(
            means.reshape(kept.shape)[tuple(slice(0, e, 3) for e in ends)].var(), 1e-5
        )
    assert any("uses the first 48x63" in note for note in said.notes) == (shape == (63, 50))


def test_default_lengths_and_boundary():
    found = variance(stack_of(blobs((300, 200))))
    assert (found.L[0], found.L[-1], found.boundary) == (1, 100, "open")
    assert np.count_nonzero(found.L > 10) == 16
    assert variance(stack_of(blobs((30, 20)), periodic=True)).boundary == "periodic"


def test_the_papers_errors():
    found = variance(stack_of(blobs((60, 40))), lengths=[1, 10], errors="paper")
    expected = found.relative_variance * np.sqrt(2 / (2400 / np.array([1, 100]) - 1))
    np.testing.assert_allclose(found.relative_variance_error, expected)


def test_a_constant_image_has_no_variance():
    found = variance(stack_of(np.full((20, 20), 0.3), np.full((20, 20), 0.3)))
    assert np.abs([found.relative_variance, found.relative_variance_error]).max() < 1e-14


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"lengths": [21]}, HudlsError, "larger than the 30x20 image"),
        ({"lengths": [2.5]}, UsageError, "whole numbers"),
        ({"lengths": [0]}, UsageError, "positive"),
        ({"lengths": range(1, 5000)}, UsageError, "4096"),
        ({"lengths": [5], "window": "gaussian"}, HudlsError, "2L from every edge"),
        ({"window": "lorentzian"}, UsageError, "--boundary periodic"),
        ({"window": "star"}, UsageError, "unknown window"),
        ({"boundary": "wrap"}, UsageError, "open or periodic"),
        ({"bin": 2, "lengths": [3]}, UsageError, "multiples"),
        ({"bin": 4, "boundary": "periodic"}, HudlsError, "does not divide"),
        ({"bin": 15}, HudlsError, "bin less"),
        ({"threads": 0}, UsageError, "at least 1"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        variance(stack_of(blobs((20, 30))), **options)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("value", "words"),
    [(-9.0, "frame 1: the volume fraction"), (np.nan, "frame 1: pixels are NaN"), (np.inf, "NaN")],
)
def test_bad_frames_are_named(value, words, boundary):
    bad = np.zeros((20, 20))
    bad[0, 0] = value
    with pytest.raises(HudlsError, match=words):
        variance(stack_of(blobs((20, 20)), bad), boundary=boundary)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("shape", [(3, 32, 32), (300, 32, 32), (3, 1500, 1500)])
def test_a_film_without_particles_is_refused_for_the_reason_that_its_reader_knows(shape, threads):
    film = np.random.default_rng(0).integers(100, 110, shape, np.uint8)
    with pytest.raises(HudlsError, match="no pixel is a particle at a threshold of 200"):
        variance(normalize(film, threshold=200), lengths=[1, 2], threads=threads)

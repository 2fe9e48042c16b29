import math
from dataclasses import replace

import numpy as np
import pytest
from brute import stack_of

import hudls_cli as hudls
from hudls_cli.analysis.fits import fit_spectrum, plus_minus

SQUARES = hudls.Mixture.of("rect", 3)


def analysed(stack, particles=SQUARES, spectrum=None, **options):
    measurement = hudls.variance(stack, **options)
    return hudls.spectrum(measurement, hudls.predict(particles, measurement=measurement), **(spectrum or {}))


def test_a_camera_image_gives_back_its_true_variance():
    clean = hudls.simulate("rsa", (300, 400), hudls.Mixture.of("disk", 9), phi=0.3).image[0]
    counts = np.rint(900 - 400 * clean + np.random.default_rng(0).normal(0, 80, clean.shape)).astype(
        np.uint16
    )
    truth = hudls.variance(hudls.normalize(clean)).relative_variance
    found = hudls.variance(hudls.normalize(counts, alpha=-400, offset=900, noise=80))
    # The noise's cross term with the particles scatters by under 0.3% at L = 1, and by 2% at L = 50.
    assert found.relative_variance[0] == pytest.approx(truth[0], rel=0.01)
    np.testing.assert_allclose(found.relative_variance[found.L <= 50], truth[found.L <= 50], rtol=0.06)
    uncorrected = hudls.variance(hudls.normalize(counts, alpha=-400, offset=900))
    assert uncorrected.relative_variance[0] > 1.15 * truth[0]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((96, 80), {"boundary": "open"}),
        ((96, 80), {"boundary": "periodic"}),
        ((96, 80), {"boundary": "open", "window": "sphere"}),
        ((96, 80), {"boundary": "open", "window": "gaussian"}),
        ((96, 80), {"boundary": "periodic", "window": "gaussian"}),
        ((96, 80), {"boundary": "periodic", "window": "lorentzian"}),
        ((96, 80), {"boundary": "open", "bin": 4}),
        ((96, 80), {"boundary": "periodic", "bin": 2, "window": "sphere"}),
        ((500,), {"boundary": "open"}),
        ((20, 24, 28), {"boundary": "open"}),
    ],
)
def test_random_noisy_patterns_have_r_of_one_at_every_length(shape, options, said):
    particles = hudls.Mixture.of("rect", 3, dim=len(shape))
    camera = hudls.Camera(alpha=100, offset=1000, noise=60)
    stack = hudls.simulate("poisson", shape, particles, phi=1, frames=400, camera=camera)
    found = analysed(stack, particles, **options)
    scatter = found.ratio_by_frame.std(0) / math.sqrt(400)
    assert (np.abs(found.ratio - 1) < 4 * scatter).all()
    assert scatter.max() < 0.05
    assert found.ratio[-1] - found.finite_size[-1] / found.prediction[-1] < 0.9
    assert not said.warnings


def test_the_correction_holds_inside_a_mask():
    mask = np.hypot(*(np.indices((96, 96)) - 47.5)) < 46
    frames = hudls.simulate("poisson", (96, 96), SQUARES, phi=1, frames=400).image * mask
    found = analysed(stack_of(*frames, mask=mask))
    assert (np.abs(found.ratio - 1) < 4 * found.ratio_by_frame.std(0) / 20).all()
    assert found.finite_size[-1] / found.prediction[-1] > 0.3


def test_a_volume_with_a_coarse_z_step_gives_the_same_answer_in_real_space(said):
    spheres = hudls.Mixture.of("disk", 6, dim=3, continuum=True)
    fine = hudls.simulate("poisson", (60, 60, 60), spheres, phi=0.5, frames=4).image
    coarse = fine.reshape(4, 20, 3, 60, 60).mean(2)
    options = {"boundary": "periodic", "lengths": [3, 6, 12]}
    even = analysed(stack_of(*fine), spheres, **options)
    uneven = analysed(stack_of(*coarse, pixel_size=(0.3, 0.1, 0.1)), spheres, **options)
    np.testing.assert_allclose(uneven.prediction, even.prediction, rtol=1e-5)
    np.testing.assert_allclose(uneven.ratio, even.ratio, rtol=0.01)


def test_the_columns_are_related_as_documented():
    pixels = hudls.Mixture.of("pixel")
    found = analysed(hudls.simulate("einstein", (120, 120), pixels, spacing=4, rms=4, frames=3), pixels)
    np.testing.assert_allclose(
        found.ratio, (found.measurement.relative_variance + found.finite_size) * found.L**2
    )
    np.testing.assert_allclose(found.ratio, found.ratio_by_frame.mean(0))
    for h, ratio in (
        (found.h_low, found.ratio - found.ratio_error),
        (found.h_high, found.ratio + found.ratio_error),
    ):
        np.testing.assert_allclose(h, found.L / 2 * (1 - np.sqrt(1 - np.clip(ratio, 0, 1))), rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(found.h), found.ratio > 1)
    assert not analysed(
        hudls.simulate("poisson", (40, 40), SQUARES), spectrum={"finite_size": False}
    ).finite_size.any()


def test_a_prediction_serves_other_lengths_but_no_other_window():
    stack = hudls.simulate("poisson", (64, 64), SQUARES)
    measurement = hudls.variance(stack)
    found = hudls.spectrum(measurement, hudls.predict(SQUARES, lengths=[7]))
    np.testing.assert_array_equal(found.ratio, analysed(stack).ratio)
    with pytest.raises(hudls.HudlsError, match=r"cube windows in 2D.*sphere windows in 2D"):
        hudls.spectrum(measurement, hudls.predict(SQUARES, window="sphere"))
    with pytest.raises(hudls.HudlsError, match="cube windows in 3D"):
        hudls.spectrum(measurement, hudls.predict(hudls.Mixture.of("rect", 3, dim=3)))


def test_a_wrong_scale_is_warned_of():
    image = hudls.simulate("rsa", (64, 64), SQUARES).image[0]
    with pytest.warns(hudls.HudlsWarning, match="at L = 1, far from 1.*threshold="):
        analysed(stack_of(255 * image))


def test_a_window_as_large_as_the_image_has_an_error():
    found = analysed(
        hudls.simulate("poisson", (64, 64), SQUARES, phi=1), boundary="open", lengths=[1, 63, 64]
    )
    assert found.ratio_error[-1] == pytest.approx(found.ratio_error[-2], rel=0.1)
    assert found.ratio_error_by_frame[0, -1] == pytest.approx(found.ratio_error[-1], rel=0.5)


class TestFilms:
    FRAMES = hudls.simulate("poisson", (96, 96), SQUARES, phi=1, frames=30).image

    def errors(self, frames):
        found = hudls.variance(stack_of(*frames), boundary="periodic")
        return found.relative_variance_error / np.sqrt((found.frame_error**2).mean(0))

    def test_copies_are_one_sample(self):
        one, many = (analysed(stack_of(*[self.FRAMES[0]] * count)) for count in (1, 30))
        np.testing.assert_allclose(many.ratio_error, one.ratio_error, rtol=1e-5)
        assert many.judgement.r_infinity_modes_error == pytest.approx(
            one.judgement.r_infinity_modes_error, 1e-5
        )

    def test_so_are_copies_that_drift(self):
        np.testing.assert_allclose(
            self.errors([np.roll(self.FRAMES[0], 3 * t, 1) for t in range(30)]), 1, 1e-4
        )

    def test_independent_frames_all_count(self):
        np.testing.assert_allclose(self.errors(self.FRAMES), 30**-0.5, rtol=0.25)

    def test_frames_shown_five_times_count_once(self):
        np.testing.assert_allclose(self.errors(np.repeat(self.FRAMES[:6], 5, 0)), 6**-0.5, rtol=0.25)

    @pytest.mark.parametrize("options", [{"boundary": "open"}, {"boundary": "periodic", "errors": "paper"}])
    def test_each_frame_has_the_error_that_it_would_have_alone(self, options):
        frames = [self.FRAMES[0], hudls.simulate("rsa", (96, 96), SQUARES, phi=0.5).image[0]]
        alone = [hudls.variance(stack_of(frame), **options).relative_variance_error for frame in frames]
        np.testing.assert_allclose(hudls.variance(stack_of(*frames), **options).frame_error, alone, 1e-6)

    def test_a_blank_frame_gets_a_warning(self, said):
        hudls.variance(stack_of(*self.FRAMES[:4]))
        assert not said.warnings
        hudls.variance(stack_of(*self.FRAMES[:4], 1e-4 * self.FRAMES[4]))
        assert "frame 4 has φ = 0.0001" in said.warnings[0]

    def test_a_line_too(self):
        lines = np.random.default_rng(0).poisson(2, (6, 4000))
        np.testing.assert_allclose(self.errors(np.repeat(lines, 5, 0)), 6**-0.5, rtol=0.25)

    def test_diffusion_refreshes_short_waves_first(self):
        """The stated error follows the scatter between 150 films, known to 6%, at both ends."""
        rng, results = np.random.default_rng(3), []
        for _ in range(150):
            places = (rng.random((2, 2000, 1)) * 96 + rng.normal(0, 1, (2, 2000, 16)).cumsum(2)) % 96
            frames = [np.histogram2d(*places[..., t], 96, [(0, 96)] * 2)[0] for t in range(16)]
            found = hudls.variance(stack_of(*frames), boundary="periodic", lengths=[1, 4, 24])
            results.append(
                [found.relative_variance, found.relative_variance_error, found.frame_error.mean(0)]
            )
        values, errors, single = np.swapaxes(results, 0, 1)
        stated = np.sqrt((errors**2).mean(0))
        assert (np.abs(np.log(stated / values.std(0))) < np.log(1.33)).all()
        gain = stated / single.mean(0)
        assert gain[0] < 0.35 < 0.6 < gain[-1]


class TestFits:
    L = np.unique(np.geomspace(1, 1000, 49).round().astype(int))
    COVARIANCE = 1e-10 * np.outer(L, L) * np.minimum.outer(L, L) / np.maximum.outer(L, L)

    def fit(self, ratio, between=None, covariance=COVARIANCE):
        h = self.L / 2 * (1 - np.sqrt(1 - np.minimum(ratio, 1)))
        return fit_spectrum(self.L, ratio, covariance, h, width=5, longest=1000, limit=None, between=between)

    def test_each_form_is_recovered(self):
        liquid = self.fit(0.4 * (1 + 0.9 * 5 / self.L))
        assert (liquid.r_infinity_fit, liquid.r_coefficient, liquid.fit_min) == pytest.approx((0.4, 1.8, 15))
        assert math.isnan(liquid.h_plateau)
        assert self.fit(0.9 * self.L**-0.3).epsilon == pytest.approx(0.3)
        assert self.fit(1 - (1 - np.minimum(1, 2 * 7 / self.L)) ** 2).h_plateau == pytest.approx(7)

    def test_the_default_range_waits_for_the_asymptote(self):
        found = self.fit(0.3 + 0.7 * np.exp(-self.L / 20))
        assert found.fit_min > 80
        assert found.r_infinity_fit == pytest.approx(0.3, abs=2 * found.r_infinity_fit_error)

    def test_errors_allow_for_the_correlation(self):
        draws = np.random.default_rng(0).multivariate_normal(0.4 + 2 / self.L, 100 * self.COVARIANCE, 400)
        fits = [self.fit(ratio, (20, 400), 100 * self.COVARIANCE) for ratio in draws]
        assert math.isnan(fits[0].h_plateau)
        falling = np.random.default_rng(0).multivariate_normal(10 / self.L, self.COVARIANCE / 4, 400)
        level = [self.fit(ratio, (20, 400), self.COVARIANCE / 4) for ratio in falling]
        for name, found in (("r_infinity", fits), ("epsilon", fits), ("h_plateau", level)):
            values, errors = ([getattr(fit, key) for fit in found] for key in (name, f"{name}_error"))
            assert np.mean(errors) == pytest.approx(np.std(values), rel=0.15)

    def test_a_range_is_half_open_and_must_hold_lengths(self):
        found = self.fit(1 / self.L, (10, 100))
        assert (found.fit_min, found.fit_max) == (10, 87)
        with pytest.raises(hudls.HudlsError, match="holds 0 of the lengths"):
            self.fit(1 / self.L, (2000, 3000))

    def test_digits_follow_the_error(self):
        assert [plus_minus(0.41234, 0.0123), plus_minus(1234.5, 56)] == ["0.412 ± 0.012", "1234 ± 56"]


class TestVerdict:
    def test_a_small_image_is_undecided(self):
        big = hudls.Mixture.of("rect", 15)
        found = analysed(hudls.simulate("poisson", (48, 48), big, phi=1), big)
        assert found.verdict == "undecided"
        assert math.isnan(found.fits.r_infinity)

    def test_a_perfect_lattice_is_hyperuniform(self):
        found = analysed(hudls.simulate("vacancy", (240, 240), SQUARES, spacing=6, vacancies=0))
        assert found.verdict == "hyperuniform"

    def test_a_swell_across_the_image_is_named_and_is_no_floor(self, said):
        """Even, but for a density that varies by a fifth over the whole view: R never levels off."""
        swell = 1 + 0.2 * np.sin(np.arange(256) / 40)
        counts = np.random.default_rng(0).binomial(1, 0.6 * swell, (256, 256))
        found = analysed(stack_of(counts), hudls.Mixture.of("pixel"))
        assert found.ratio[-1] > 10 and "gradient" in found.warning_codes
        assert found.r_infinity_low < 0.4 < found.r_infinity_high < 1

    def test_dead_pixels_under_a_mask_do_not_move_it(self):
        stack = hudls.simulate("einstein", (512, 512), SQUARES, spacing=6, rms=3)
        mask = np.random.default_rng(0).random(stack.shape) > 0.002
        clean = analysed(stack, boundary="open").judgement
        specked = analysed(replace(stack_of(stack.image[0] * mask), mask=mask), boundary="open").judgement
        assert abs(specked.r_infinity_modes - clean.r_infinity_modes) < 2 * clean.r_infinity_modes_error

    def test_the_sentence_gives_the_bound_and_the_range(self):
        stack = hudls.simulate("einstein", (512, 512), SQUARES, spacing=4, rms=2)
        found = analysed(replace(stack, pixel_size=(0.5, 0.5))).judgement
        assert found.verdict == "hyperuniform"
        assert f"below {found.r_infinity_high:.2g}" in found.statement
        assert f"from {found.verdict_min:.0f} to 512 pixels" in found.statement
        assert found.statement.endswith("to 256 µm).")

    def test_noise_is_not_taken_for_disorder_nor_its_excess_for_order(self):
        camera = hudls.Camera(alpha=100, offset=1000, noise=50)
        stack = hudls.simulate("einstein", (256, 256), SQUARES, spacing=4, rms=2, frames=40, camera=camera)
        assert analysed(stack).verdict == "hyperuniform"
        assert analysed(replace(stack, noise=0.0)).verdict == "poissonian"
        assert "--noise" in analysed(replace(stack, noise=0.6)).judgement.statement

    def test_a_spectrum_that_falls_as_k_is_not_called_poissonian(self, said):
        k = np.hypot(np.fft.fftfreq(256)[:, None], np.fft.rfftfreq(256))
        white = np.random.default_rng(0).normal(size=(20, 256, 256))
        fields = 1 + np.fft.irfft2(np.fft.rfft2(white) * np.sqrt(np.minimum(8 * k, 1)))
        verdicts = [analysed(stack_of(field), hudls.Mixture.of("pixel")).verdict for field in fields]
        assert verdicts.count("poissonian") <= 2

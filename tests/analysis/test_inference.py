"""The interval of R(∞), pooling, the test against randomness, and the words."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from validation import false_claims, points
from validation.families import Family, hard_core, lattice, random, tiling

import hudls_cli as api
from hudls_cli.analysis.long_waves import infer
from hudls_cli.analysis.models import mean_power
from hudls_cli.analysis.randomness import randomness
from hudls_cli.analysis.verdict import verdict_of
from hudls_cli.analysis.whittle import Fit, slope
from hudls_cli.geometry.lengths import Unit
from hudls_cli.measure.band import Band
from hudls_cli.measure.rings import Rings
from hudls_cli.measure.taper import Taper
from hudls_cli.theory.waves import Waves

pytestmark = pytest.mark.usefixtures("said")


def judge(samples):
    return verdict_of(infer(samples), samples, None)


def drawn(structure_factor, side, rng=None):
    """The modes of a periodic square of unit density: exponential about S(k) or, with no `rng`, just that."""
    cycles = np.mgrid[0 : side // 2, -side // 2 : side // 2].reshape(2, -1).T[side // 2 + 1 :]
    k, one = 2 * np.pi / side * np.hypot(*cycles.T), np.ones(len(cycles))
    modes = Rings(k, one, structure_factor(k) * (rng.exponential(one) if rng else 1), 0 * one, one)
    rest = np.empty((0, len(k))), Band(), 1.0, side**2, side**2, 1.0, 1e-13, Unit()
    return Waves(modes, modes[:0], cycles, cycles / side, *rest)


def test_the_whittle_slope_and_its_error():
    rng = np.random.default_rng(0)
    exponent, error = np.transpose(
        [slope(drawn(lambda k: k**1.3, 30, rng).modes.binned()) for _ in range(200)]
    )
    assert exponent.mean() == pytest.approx(1.3, abs=0.03)
    assert exponent.std() == pytest.approx(error.mean(), rel=0.15)


def test_the_interval_ends_where_a_general_optimiser_finds_the_deviance_up_by_3_84():
    modes = drawn(lambda k: 0.05 + 0.1 * k**2, 120).modes
    fit = Fit.of(rings := modes[modes.k < 2.5].binned())

    def least_deviance(floor):
        def deviance(x):
            rise = np.expm1(x[2] * (rings.k / rings.k[-1]) ** x[1]) / x[2]
            ratio = rings.power / (floor + x[0] * rise)
            return 2 * (ratio - 1 - np.log(ratio)) @ rings.weight

        starts = [0.5, 2, -0.9], [0.5, 1.8, 0.4]
        return min(optimize.minimize(deviance, x, bounds=[(0.1, 2), (1, 6), (-1, 0.5)]).fun for x in starts)

    assert fit.floor == pytest.approx(0.05, rel=0.01)
    # The grid of curves is a little coarser than the optimiser.
    assert [least_deviance(end) for end in fit.interval()] == pytest.approx([3.7, 3.7], abs=0.3)


@pytest.mark.parametrize(("shape", "round_"), [((64, 64), False), ((24, 200), False), ((64, 64), True)])
def test_a_tapers_gain_and_blur_against_its_whole_kernel(shape, round_):
    mask = np.hypot(*(np.indices(shape) - 31.5)) < 32 if round_ else None
    taper, waves, cells = (
        Taper(shape, mask, True),
        np.array([[0, 1], [1, 1], [0, 3]]),
        np.indices(shape) + 0.5,
    )
    t = taper.at(cells.reshape(2, -1).T).reshape(shape)
    for wave, gain in zip(waves, taper.gain(waves), strict=True):
        phase = np.exp(2j * np.pi * np.tensordot(wave / shape, cells, 1))
        assert gain == pytest.approx(
            np.sum(np.abs(t * (phase - np.average(phase, weights=t))) ** 2) / np.sum(t * t), abs=0.02
        )


@pytest.mark.parametrize("exponent", [1, 2, 4])
def test_a_long_fields_modes_see_a_power_law_as_the_taper_blurs_it(exponent):
    at, sides = Family(random).sample(2000, 0, "9:1")
    found = points.run(at, sides, scale=8, lengths=[4])
    shape, waves = found.measurement.shape, found.waves
    t = Taper(shape, None, True).at(np.indices(shape).reshape(2, -1).T + 0.5).reshape(shape)
    kernel = np.abs(np.fft.fft2(t, [4 * n for n in shape])) ** 2
    q = np.array(np.meshgrid(*(np.fft.fftfreq(n) * 8 for n in kernel.shape), indexing="ij"))
    for index in (3, 10, 40):
        k = 2 * np.pi * np.linalg.norm(q + waves.frequency[index][:, None, None], axis=0)
        mode = waves.modes[[index]]
        expected = np.average(k**exponent, weights=kernel)
        assert mean_power(mode.k, mode.breadth, np.array([exponent])) == pytest.approx(expected, rel=0.12)


class TestPools:
    @staticmethod
    def pool(floors, seed, side=32):
        rng = np.random.default_rng(seed)
        return [drawn(lambda k, f=f: f - (1 - f) * np.expm1(-0.13 * k**2), side, rng) for f in floors]

    def test_many_small_fields_settle_what_none_does(self):
        fields = self.pool([0] * 40, 0)
        assert {judge([each]).verdict for each in fields[:5]} == {"undecided"}
        assert judge(fields).verdict == "hyperuniform"
        thinned = [infer(self.pool([0.02] * 40, seed)) for seed in range(10)]
        assert (
            sum(each.verdict == "poissonian" and each.low < 0.02 < each.high < 0.04 for each in thinned) >= 8
        )

    def test_the_interval_includes_the_scatter_between_samples(self):
        floors = np.random.default_rng(0).uniform(0.02, 0.6, (20, 6))
        limits = [infer(self.pool(each, seed, 80)) for seed, each in enumerate(floors)]
        assert sum(each.low < 0.31 < each.high for each in limits) >= 17

    def test_neither_the_unit_nor_the_density_matters(self):
        fields = self.pool([0.1] * 3, 0, 60)
        whole, other = (
            judge(fields),
            judge([x.scaled(size, Unit()) for x, size in zip(fields, (1, 3, 8), strict=True)]),
        )
        assert (other.r_infinity_low, other.r_infinity_high) == pytest.approx(
            (whole.r_infinity_low, whole.r_infinity_high)
        )


class TestDoubt:
    @staticmethod
    def verdict(structure_factor, band):
        return judge([replace(drawn(structure_factor, 120), band=band)])

    def test_a_clean_lattice_keeps_its_verdict_under_small_doubt(self):
        assert self.verdict(lambda k: 0.001 + 0.1 * k**2, Band()).verdict == "poissonian"
        found = self.verdict(lambda k: 0.001 + 0.1 * k**2, Band(0.001, 1.03, 1.03))
        assert (found.verdict, found.r_infinity_low) == ("hyperuniform", 0)
        assert found.exponent == pytest.approx(2, abs=0.1)

    def test_no_clusters_are_claimed_that_it_could_cause(self):
        assert self.verdict(lambda k: 1 + np.exp(-k * k), Band()).verdict == "clustered"
        found = self.verdict(lambda k: 1 + np.exp(-k * k), Band(0.3, 1.5, 1.5))
        assert found.verdict == "undecided" and found.r_infinity_low < 1 and "Doubt in" in found.statement


def test_p_random_is_uniform_at_random():
    rng = np.random.default_rng(0)
    p = np.array([randomness([drawn(np.ones_like, 10, rng)]).p for _ in range(300)])
    assert np.mean(p < 0.1) == pytest.approx(0.1, abs=0.045) and p.mean() == pytest.approx(0.5, abs=0.05)


def test_heavy_particles_where_the_taper_fades_are_no_order():
    at, sides = Family(random).sample(5000, 0)
    at[:3], sizes = [[2, 35], [50, 68], [68, 10]], np.where(np.arange(len(at)) < 3, 5, 0.3)
    found = points.run({"x": at[:, 0], "y": at[:, 1], "diameter": sizes}, sides, **points.FEW_PIXELS)
    assert found.p_random > 0.05 and found.r_infinity_low < 1 < found.r_infinity_high
    assert found.structure_factor[5:15].mean() == pytest.approx(1, abs=0.25)


def test_slow_frames_count_for_less_in_the_longest_waves():
    weight = false_claims.slow_gas(0, 900, 0.15).measurement.modes.weight * Taper((9, 9), None, True).overlap
    # Powers forget at the rate (k × step)², which is under 0.02 a frame for these, and over 0.7 for those.
    assert weight[:20].max() < 1.3 and weight[-100:].min() > 5


def test_the_particles_that_would_tell_do():
    said = points.long_waves(Family(tiling, 2), 800, 0).statement
    needed = int(said.split("about ")[1].split()[0].replace(",", ""))
    assert points.long_waves(Family(tiling, 2), needed, 0).verdict == "hyperuniform" and needed <= 30_000


def test_the_sentence_the_plot_and_the_keys_show_one_limit():
    found = points.run(*Family(hard_core).sample(6400, 0), unit="um", scale=4)
    ends = f"{found.r_infinity_low:.2g} to {found.r_infinity_high:.2g}"
    text = f"R(∞) = {found.r_infinity:.2g} (95% interval {ends})"
    assert found.statement.startswith("More uniform than random (p < 0.001): fluctuations fall to ")
    assert text in found.statement and f"{found.ratio_least:.2g} of random" in found.statement
    assert found.ratio_least == found.ratio[found.ratio_least_length == found.L]
    assert found.r_infinity == found.r_infinity_modes != found.r_infinity_fit
    legends = [
        x.get_text() for axes in found.plot().axes if axes.get_legend() for x in axes.get_legend().texts
    ]
    assert [x.replace("\n", " ") for x in legends if "=" in x and "phi" not in x] == [text]
    again = api.spectrum(found.measurement, found.random, fit=(16, 80))
    assert again.r_infinity == again.r_infinity_fit and again.r_infinity_modes == found.r_infinity


@pytest.mark.parametrize("count", [8, 60])
def test_a_tiny_sample_has_no_nan_in_its_sentence_and_no_ticks_that_overprint(count):
    found = points.run(*Family(random).sample(count, 1))
    assert found.verdict == "undecided" and "nan" not in found.statement and found.p_random > 0
    figure = found.plot()
    figure.draw_without_rendering()
    for axes in figure.axes:
        (low, high), labels = sorted(axes.get_xlim()), axes.get_xticklabels(which="both")
        boxes = [x.get_window_extent() for x in labels if x.get_text() and low <= x.get_position()[0] <= high]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_no_plateau_is_given_where_h_still_rises():
    assert np.isnan(points.run(*Family(lattice, 0.6).sample(1500, 0)).fits.h_plateau)

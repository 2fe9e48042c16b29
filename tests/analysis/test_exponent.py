"""The exponent, the class, the index H, the crossover and anisotropy, on patterns and on fields."""

import json

import numpy as np
import pytest
import tifffile
from conftest import ROOT
from validation import points
from validation.families import Family, clusters, hard_core, lattice

import hudls_cli as api
from hudls_cli.data.pattern import Pattern
from hudls_cli.measure.exact_modes import ExactModes
from hudls_cli.measure.taper import Taper
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.stable import STEP

pytestmark = pytest.mark.usefixtures("said")
POINT = api.Mixture.of("pixel", continuum=True)


@pytest.mark.parametrize("exponent", [0.2, 1, 1.7, 2])
def test_a_stable_pattern_has_the_structure_factor_that_it_carries(exponent):
    pattern = Arrangement("stable", (200, 200), POINT, spacing=5, exponent=exponent)
    k = 2 * np.pi / 200 * np.mgrid[1:16:2, -14:16:4].reshape(2, -1).T
    frames = [pattern.centres(frame).positions for frame in range(25)]
    power = np.mean([np.abs(np.exp(1j * at @ k.T).sum(0)) ** 2 / len(at) for at in frames], 0)
    # 1,600 powers, each of which scatters by its own size or a little more.
    assert np.mean(power / pattern.structure_factor(k)) == pytest.approx(1, abs=0.09)


@pytest.mark.parametrize("tapered", [False, True])
def test_exact_modes_against_a_direct_sum(tapered):
    rng, shape = np.random.default_rng(0), (30, 44)
    at, weights = rng.random((200, 2)) * shape, rng.uniform(1, 2, 200)
    waves = np.array([[1, 0], [-3, 2], [5, 7]])
    taper = Taper(shape, None, True) if tapered else None
    modes = ExactModes(shape, np.array([5, 7]), taper)

    def direct(at, weights):
        return np.exp(-2j * np.pi * waves / shape @ at.T) @ weights

    expected = direct(at, weights)
    if tapered:
        fine = (np.indices((300, 440)).reshape(2, -1).T + 0.5) / 10
        mine, even = weights * taper.at(at), taper.at(fine)
        expected = direct(at, mine) - direct(fine, even) * mine.sum() / even.sum()
    assert modes.pick(modes.amplitudes(Pattern.at(at, weights)), waves) == pytest.approx(expected, abs=1e-3)


def of(*family, count=30_000):
    return points.run(*Family(*family).sample(count, 0), scale=4)


def test_a_tiny_floor_is_effectively_hyperuniform_up_to_a_crossover():
    found = of(lattice, 2, 0.007, count=65_000)
    verdict = found.judgement
    assert (verdict.verdict, verdict.hyperuniform_class) == ("poissonian", "")
    assert "effectively hyperuniform up to L = " in verdict.statement
    assert verdict.r_infinity_modes == pytest.approx(0.007, abs=3 * verdict.r_infinity_modes_error)
    # R falls as 2⟨|Δ|⟩/L, where Δ is the difference of two particles' displacements along an axis.
    surface = 2 * np.sqrt(2 / np.pi * (1 / 6 + 4 * 0.15**2))
    assert verdict.crossover / found.scale * verdict.r_infinity_modes == pytest.approx(surface, rel=0.1)


def test_a_liquid_has_no_plateau_and_a_flat_spectrum():
    found = of(hard_core)
    assert np.isnan(found.fits.h_plateau) and abs(found.fits.epsilon) < 0.25
    assert abs(found.judgement.exponent) < 0.25 and np.isnan(found.judgement.number_fluctuation_exponent)
    peak = found.measurement.shells.peak[1] / found.random.baseline.volume((1, 1))
    assert 1 < peak < 1.4
    assert found.judgement.hyperuniformity_index == pytest.approx(found.judgement.r_infinity_modes / peak)


def test_the_fitted_law_has_the_true_amplitude():
    found = of(lattice, 2)
    law, wavelength = found.judgement, 20
    # S = k²σ², where σ² along an axis is that of a unit cell and of the kick.
    expected = (2 * np.pi / wavelength) ** 2 * (1 / 12 + 2 * STEP**2)
    fitted = law.exponent_amplitude * (wavelength * found.scale) ** -law.exponent
    assert fitted == pytest.approx(expected, rel=0.2)


def test_clusters_get_the_exponent_of_their_number_fluctuations():
    found = of(clusters, 3).judgement
    assert found.verdict == "clustered" and -2 < found.exponent < -0.2
    # In a plane the variance goes as L^(2 − α), and N as L².
    assert 2 * 2 * found.number_fluctuation_exponent == pytest.approx(2 - found.exponent)


def test_a_field_needs_no_particles_and_no_mean(hudls):
    field = points.field(4, 256, 1, 0)
    results = []
    for image in (field - field.mean(), 900 - 7e4 * field):
        np.save("f.npy", image)
        results.append(json.loads(hudls("run", "f.npy", "--field", "-o", "f.png", "--format", "json").text))
    for found in results:
        assert (found["verdict"], found["hyperuniform_class"], set(found["h"])) == (
            "hyperuniform",
            "I",
            {None},
        )
        assert found["exponent"] == pytest.approx(4, abs=0.4) and found["hyperuniformity_index"] < 1e-3
    assert results[0]["ratio"] == pytest.approx(results[1]["ratio"], rel=1e-3)
    assert "--shape" in hudls("run", "f.npy", "--field", "--shape", "pixel", status=2).stderr.replace(
        "particle", "--shape"
    )


def test_white_noise_has_a_ratio_of_one():
    found = points.spectrum_of(api.normalize(np.random.default_rng(0).normal(size=(256, 256)), field=True))
    assert found.verdict == "poissonian" and found.ratio[:5] == pytest.approx(1, abs=0.08)


def test_a_blurred_liquid_is_no_hyperuniform_field():
    images = (points.picture(Family(hard_core), 4096, seed) for seed in range(8))
    found = [points.spectrum_of(api.normalize(image, field=True)).judgement for image in images]
    verdicts = [each.verdict for each in found]
    # About one in twenty is undecided.
    assert verdicts.count("poissonian") >= 6 and set(verdicts) <= {"poissonian", "undecided"}


def test_a_field_a_few_grains_wide_is_not_called_clustered_without_a_rise():
    image = tifffile.imread(ROOT / "sample_images/jammed.tif")
    for first in range(0, 480, 48):
        found = points.spectrum_of(api.normalize(image[first : first + 40, :48], field=True)).judgement
        assert found.verdict != "clustered" or found.exponent < -2 * found.exponent_error


@pytest.mark.parametrize("fault", ["none", "scan lines", "shear"])
def test_anisotropy_gets_a_warning(fault):
    rng, (ky, kx) = np.random.default_rng(0), np.ix_(np.fft.fftfreq(256), np.fft.rfftfreq(256))
    gain = 1 + 3 * (fault == "shear") * (ky + kx) ** 2 / (2 * (ky**2 + kx**2) + 1e-30)
    image = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(256, 256))) * gain)
    stack = api.normalize(image + 0.5 * (fault == "scan lines") * rng.normal(size=(256, 1)), field=True)
    for warnings in (points.spectrum_of(stack).warnings, api.density(stack).history.warnings):
        assert len([line for line in warnings if "anisotropic" in line]) == (fault != "none")


@pytest.mark.usefixtures("said")
def test_a_lattice_whose_holes_outweigh_a_random_pattern_is_clustered():
    """Holes of n sites that cover a share f give R(∞) of about nf, though most long waves stay weak."""
    rng = np.random.default_rng(0)
    at = np.indices((120, 120)).reshape(2, -1).T + rng.normal(0.5, 0.1, (120**2, 2))
    kept = np.linalg.norm(at[:, None] - 120 * rng.random((30, 2)), axis=2).min(1) > 3.6
    found = api.run(at[kept], box=[(0, 120)] * 2)
    assert found.verdict == "clustered"
    assert found.r_infinity_low < np.pi * 3.6**2 * np.mean(~kept) < found.r_infinity_high

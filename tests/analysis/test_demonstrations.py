"""The paper's demonstrations, with fewer particles. Tolerances are about four standard errors."""

import math

import numpy as np
import pytest

from hudls_cli.analysis.spectrum import spectrum
from hudls_cli.geometry.particles import Mixture
from hudls_cli.measure.variance import variance
from hudls_cli.simulation.simulate import simulate
from hudls_cli.theory.baseline import Baseline
from hudls_cli.theory.prediction import predict

pytestmark = pytest.mark.usefixtures("said")

SQUARES = Mixture.of("square", 15)


def analysed(pattern, side, mixture, fit=None, *, central_pixel=False, **options):
    measurement = variance(simulate(pattern, (side, side), mixture, central_pixel=central_pixel, **options))
    baseline = Baseline(mixture, central_pixel=central_pixel)
    return spectrum(measurement, predict(baseline, measurement=measurement), fit=fit)


@pytest.mark.parametrize("phi", [0.1, 0.5])
def test_non_overlapping_particles_start_at_one_less_phi(phi):
    extended = analysed("rsa", 1500, SQUARES, phi=phi)
    central = analysed("rsa", 1500, SQUARES, phi=phi, central_pixel=True)
    assert extended.ratio[0] == pytest.approx(1 - phi, abs=2e-4)
    assert central.ratio[0] == pytest.approx(1 - phi / 225, abs=2e-4)


def test_non_overlapping_squares_level_off_at_the_papers_value():
    # The scatter is 0.026 for two frames.
    result = analysed("rsa", 3000, SQUARES, (45, 750), phi=0.2, frames=12)
    assert result.fits.r_infinity == pytest.approx(0.41, abs=0.04)


def test_an_einstein_pattern_levels_off_at_its_displacement_over_root_pi():
    # The scatter is 2.8 for six frames. A square's own width takes a sixth of it off the plateau.
    options = {"lattice": "triangular", "spacing": 30, "rms": 90, "frames": 12}
    result = analysed("einstein", 3000, SQUARES, (400, 1000), **options)
    assert result.fits.h_plateau == pytest.approx(90 / math.sqrt(math.pi) - 15 / 6, abs=8)
    assert result.fits.epsilon == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("f", [0.1, 0.6])
def test_a_lattice_with_vacancies_levels_off_at_their_fraction(f):
    # Windows of whole cells hold a fixed number of sites, so R = f at once, but for the particles' edges.
    mixture = Mixture.of("square", 3)
    stack = simulate("vacancy", (1536, 1536), mixture, spacing=4, vacancies=f, frames=16)
    measurement = variance(stack, lengths=[32, 48, 64, 96, 128])
    result = spectrum(measurement, predict(Baseline(mixture), measurement=measurement), fit=(32, 129))
    np.testing.assert_allclose(result.ratio, f, rtol=0.07)
    assert result.fits.r_infinity == pytest.approx(f, rel=0.1)

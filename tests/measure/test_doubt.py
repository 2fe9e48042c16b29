"""The band of R, and what the verdict may claim inside it."""

from dataclasses import replace

import numpy as np
import pytest

import hudls_cli as api

pytestmark = pytest.mark.usefixtures("said")
SIDE, SPACING = 1200, 8


def spectrum_of(confidence, errors=0.0, overlap=0.0, kick=2.0):
    """A shaken lattice, whose particles are found with this confidence."""
    rng = np.random.default_rng(0)
    sites = np.indices((SIDE // SPACING,) * 2).reshape(2, -1).T * SPACING
    count = len(sites)
    volumes = 30 * (1 + errors * rng.standard_normal(count)).clip(0.1)
    centres = (sites + rng.normal(0, kick, sites.shape)) % SIDE
    found = api.Particles(
        centres,
        volumes,
        np.zeros(count, int),
        confidence(rng.random(count)),
        np.full(count, 30 * errors),
        overlap=overlap,
    )
    stack = api.Stack((SIDE, SIDE), 1, list, (np.nan,) * 2, periodic=True, particles=found).of_particles()
    measurement = api.variance(stack, lengths=[8, 16, 32, 64, 128, 256])
    weights = volumes[found.counted]
    points = api.Mixture.of("pixel", intensity=weights @ weights / weights.sum())
    return api.spectrum(measurement, api.predict(points, measurement=measurement))


@pytest.fixture(scope="module")
def truth():
    return spectrum_of(np.ones_like)


def test_with_no_doubt_there_is_no_band(truth):
    np.testing.assert_array_equal([truth.ratio_min, truth.ratio_max], [truth.ratio] * 2)
    assert truth.verdict == "hyperuniform"


def test_a_floor_from_missed_particles_is_not_the_samples_own(truth):
    certain = spectrum_of(lambda chance: np.where(chance < 0.06, 0.0, 1.0))
    doubtful = spectrum_of(lambda chance: np.where(chance < 0.06, 0.4, 1.0))
    np.testing.assert_array_equal(doubtful.ratio, certain.ratio)
    assert doubtful.judgement.r_infinity_modes == pytest.approx(0.06, abs=0.02)
    assert doubtful.verdict == "undecided"
    assert (doubtful.ratio_min <= truth.ratio).all()
    assert doubtful.measurement.doubt.floor == pytest.approx(0.4 * 0.06 / 0.94, rel=0.1)


def test_a_floor_from_wrong_volumes_is_not_the_samples_own(truth):
    found = spectrum_of(np.ones_like, errors=0.2)
    assert found.judgement.r_infinity_modes == pytest.approx(0.04, abs=0.015)
    assert found.measurement.doubt.floor == pytest.approx(0.04 / 1.04, rel=0.02)
    assert found.verdict == "undecided"
    assert (found.ratio_min <= truth.ratio + found.ratio_error).all()


def test_no_order_is_claimed_that_rests_on_doubtful_particles(truth):
    found = spectrum_of(lambda chance: np.where(chance < 0.1, 0.6, 1.0))
    np.testing.assert_array_equal(found.ratio, truth.ratio)
    assert found.ratio_max[-2] > 0.08
    assert found.verdict == "undecided"


def test_no_order_is_claimed_for_particles_that_hide_each_other():
    found = spectrum_of(np.ones_like, overlap=1.0)
    assert found.ratio_max.min() == 1
    assert found.verdict == "undecided"
    assert "order" not in found.judgement.statement


def test_every_reading_of_a_random_pattern_is_random():
    found = spectrum_of(lambda chance: np.select([chance < 0.3, chance < 0.6], [0.4, 0.6], 1.0), kick=SIDE)
    # Each scatters by about 1% at this length.
    assert found.measurement.doubt.relative_variance[:, 0] / found.prediction[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("side", "frames", "mask", "tolerance"),
    [(300, 1, "none", 1e-4), (300, 1, "round", 1e-4), (1650, 1, "round", 0.03), (420, 16, "margin", 0.03)],
)
@pytest.mark.usefixtures("said")
def test_each_reading_is_what_its_particles_alone_would_give(side, frames, mask, tolerance):
    """The last two are large enough for their windows to be sampled."""
    rng = np.random.default_rng(0)
    sites = np.tile(np.indices((side // 15,) * 2).reshape(2, -1).T * 15 + 7, (frames, 1))
    centres, count = (sites + rng.normal(0, 4, sites.shape)) % side, len(sites)
    unsure = (rng.random(count) < 0.05) | (np.hypot(*(centres - side / 3).T) < side / 30)
    confidence = np.where(unsure, rng.uniform(0.2, 0.79, count), 1)
    found = api.Particles(
        centres, np.ones(count), np.arange(count) * frames // count, confidence, np.zeros(count)
    )
    offsets = np.abs(np.indices((side, side)) - side / 2)
    kept = {"none": None, "round": np.hypot(*offsets) < 0.55 * side, "margin": offsets.max(0) < side / 2 - 9}[
        mask
    ]
    stack = api.Stack((side, side), frames, list, (np.nan,) * 2, 0.0, kept, kept is None, particles=found)
    doubt = api.variance(stack.of_particles(), lengths=(lengths := [1, 9, 40, 100])).doubt
    for index, rows in enumerate([~unsure, np.ones(count, bool)]):
        certain = replace(stack, particles=replace(found, confidence=np.ones(count)))
        alone = api.variance(certain.of_particles(rows), lengths=lengths)
        np.testing.assert_allclose(doubt.relative_variance[index], alone.relative_variance, tolerance)
        assert doubt.lowest_power[index] == pytest.approx(alone.lowest_power.mean(), rel=0.01)
        np.testing.assert_allclose(doubt.mode_power[index, :50], alone.modes.power[:50], 0.02)

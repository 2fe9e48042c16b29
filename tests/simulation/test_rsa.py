"""Random sequential addition, against one trial at a time and against published saturation densities."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.draw import draw
from hudls_cli.simulation.rsa import first_come

pytestmark = pytest.mark.usefixtures("said")

NORMS = {"disk": 2, "rect": math.inf, "diamond": 1}


def one_at_a_time(count, side, clash, grid, rng):
    placed = np.empty((0, 2))
    while len(placed) < count:
        trial = rng.integers(side, size=2) + 0.5 if grid else rng.uniform(0, side, 2)
        if not clash((placed - trial + side / 2) % side - side / 2).any():
            placed = np.vstack([placed, trial])
    return placed


def statistics(points, side):
    """Mean distances to the first and fourth neighbours, and the power of the lowest modes."""
    distances = KDTree(points, boxsize=side).query(points, [2, 5])[0].mean(0)
    power = np.abs(np.exp(2j * np.pi * points @ [[1, 0, 1, 1], [0, 1, 1, -1]] / side).sum(0)) ** 2
    return [*distances, power.mean()]


@pytest.mark.parametrize(
    ("mixture", "clash"),
    [
        (Mixture.of("disk", 5, continuum=True), lambda d: np.hypot(*d.T) < 5),
        (Mixture.of("rect", 5), lambda d: np.abs(d).max(1) < 5),
    ],
)
def test_the_statistics_are_those_of_one_trial_at_a_time(mixture, clash):
    # Dense enough that the later particles come from a narrowed region.
    side, rng = 80, np.random.default_rng(0)
    arrangement = Arrangement("rsa", (side, side), mixture, phi=0.48)
    ours = [arrangement.centres(frame).positions for frame in range(60)]
    naive = [one_at_a_time(len(ours[0]), side, clash, not mixture.continuum, rng) for _ in range(60)]
    test = stats.ttest_ind(*([statistics(points, side) for points in kind] for kind in (ours, naive)))
    assert (np.abs(test.statistic) < 3.5).all()


def test_clashes_are_settled_in_the_order_of_the_trials():
    earlier, later = np.nonzero(np.triu(np.random.default_rng(0).random((300, 300)) < 0.02, 1))
    expected = np.zeros(300, bool)
    for trial in range(300):
        expected[trial] = not expected[earlier[later == trial]].any()
    np.testing.assert_array_equal(first_come(300, earlier, later), expected)


@pytest.mark.parametrize(
    ("shape", "size", "width", "continuum", "saturation", "tolerance"),
    [
        ("rect", (100_000,), 2, True, 0.747598, 0.004),  # Rényi's parking constant
        ("rect", (100_000,), 2, False, 1 - math.exp(-2), 0.004),  # Flory's dimers
        ("disk", (1000, 1000), 5, True, 0.547074, 0.003),
        ("rect", (1000, 1000), 5, True, 0.562009, 0.003),
        ("diamond", (500, 500), 5, True, 0.562009, 0.005),
        ("rect", (500, 500), 2, False, 0.74793, 0.004),
        ("disk", (64, 64, 64), 3, True, 0.384131, 0.003),
    ],
)
def test_saturation_is_at_the_known_density(shape, size, width, continuum, saturation, tolerance):
    """Each tolerance is about four times the scatter of one pattern."""
    mixture = Mixture.of(shape, width, dim=len(size), continuum=continuum)
    count = len(Arrangement("rsa", size, mixture, phi="max").centres().positions)
    assert count * mixture.volumes[0] / math.prod(size) == pytest.approx(saturation, abs=tolerance)


@pytest.mark.parametrize("shape", NORMS)
@pytest.mark.parametrize("size", [(90, 110), (20, 23, 27)])
def test_a_saturated_continuum_has_no_overlap_and_no_room(shape, size):
    mixture = Mixture.of(shape, 6.5, dim=len(size))
    points = Arrangement("rsa", size, mixture, phi="max").centres().positions
    tree = KDTree(points, boxsize=size)
    assert tree.query(points, [2], p=NORMS[shape])[0].min() >= 6.5
    probes = np.random.default_rng(0).random((50_000, len(size))) * size
    assert tree.query(probes, p=NORMS[shape])[0].max() < 6.5


@pytest.mark.parametrize(
    "mixture",
    [
        Mixture.of("disk", 6),
        Mixture.of("diamond", 7),
        Mixture.of("rect", [[2, 9]]),
        Mixture.of_template([[1, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0]]),
    ],
)
def test_a_saturated_grid_has_no_overlap_and_no_room(mixture):
    size = (61, 47)
    image = draw(Arrangement("rsa", size, mixture, phi="max").centres().positions, size, mixture)
    assert image.max() == 1
    covered = sum(np.roll(image, -offset, (0, 1)) for offset in np.argwhere(mixture.particle(0).pixels()))
    assert covered.min() > 0


@pytest.mark.parametrize(
    "mixture",
    [
        Mixture.of("disk", [4, 15], weights=[0.3, 0.7]),
        Mixture.of("rect", [[2, 8], [8, 2]], weights=[0.5, 0.5]),
        Mixture.of("rect", [[2.5, 8], [8, 2.5]], weights=[0.5, 0.5]),
        Mixture.of("disk", [7.5, 9], weights=[0.6, 0.4]),
        Mixture.of("disk", np.random.default_rng(0).lognormal(1.8, 0.3, 500)),
    ],
)
def test_a_mixture_keeps_its_weights_and_does_not_overlap(mixture):
    size = (300, 300)
    centres = Arrangement("rsa", size, mixture, phi=0.42).centres()
    image = draw(centres.positions, size, mixture, species=centres.species)
    assert image.max() < 1 + 1e-6
    assert image.mean() == pytest.approx(0.42, rel=0.01)
    volumes = mixture.volumes[centres.species]
    assert volumes @ volumes / volumes.sum() == pytest.approx(mixture.weights @ mixture.volumes, rel=0.02)


@pytest.mark.parametrize("phi", [0.6, 1e300])
def test_beyond_saturation_the_error_says_what_was_reached(phi):
    with pytest.raises(HudlsError, match=r"ran out at φ = 0\.5[45]\d\d; .* --phi max"):
        Arrangement("rsa", (400, 400), Mixture.of("disk", 5.5), phi=phi).centres()


def test_a_mixture_beyond_saturation_is_refused():
    widths = np.random.default_rng(0).uniform(5, 9, 200)
    with pytest.raises(HudlsError, match=r"ran out at φ = 0\.[56]"):
        Arrangement("rsa", (150, 150), Mixture.of("disk", widths), phi=0.8).centres()


def test_soft_particles_keep_their_cores_apart(said):
    for shape, norm, distance in (("gaussian", 2, 4.5), ("sine2", math.inf, 9)):
        points = Arrangement("rsa", (99, 99), Mixture.of(shape, 4.5), phi="max").centres().positions
        nearest = KDTree(points, boxsize=99).query(points, [2], p=norm)[0].min()
        assert distance <= nearest < 1.05 * distance
    assert "hard disks" in said.notes[0]


@pytest.mark.parametrize(
    ("mixture", "message"),
    [
        (Mixture.of("pixel", continuum=True), "points never overlap"),
        (Mixture.of("disk", 40), "twice as wide"),
        (Mixture.of("disk", [[2.5, 8], [8, 2.5]]), "proportions"),
    ],
)
def test_what_cannot_be_packed_is_refused(mixture, message):
    with pytest.raises(UsageError, match=message):
        Arrangement("rsa", (64, 64), mixture).centres()

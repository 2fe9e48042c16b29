"""What is derived from a pattern is right for any part of it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Polygon

import hudls_cli as api
from hudls_cli.data.region import Region

pytestmark = pytest.mark.usefixtures("said")
BOX = [(0, 100), (0, 60)]


def random(count, seed=0, **columns):
    x, y = np.random.default_rng(seed).random((2, count))
    return pd.DataFrame({"x": 100 * x, "y": 60 * y, **columns})


def squares(sides, seed=0):
    """A label image with a square of each side, at a random cell of a coarse grid."""
    image, cells = np.zeros((480, 480), np.int32), np.random.default_rng(seed).permutation(40 * 40)
    for number, (cell, side) in enumerate(zip(cells, sides, strict=False), 1):
        y, x = 12 * np.array(divmod(cell, 40))
        image[y : y + side, x : x + side] = number
    return image


def test_a_species_has_its_own_baseline_and_count():
    stack = api.find_particles(squares([3] * 300 + [9] * 200), labels=True)
    small = stack.particles.volumes < 20
    result = api.run(stack.of_particles(small))
    assert result.ratio[0] == pytest.approx(1, abs=0.02) and result.particle_count == 300
    assert result.measured_count == np.count_nonzero(small & stack.particles.inside(stack.mask)) < 300


def test_each_frame_of_a_table_has_its_own_baseline():
    frames = [
        random(n, n, diameter=width) for n, width in ((6000, 0.2), (2700, 0.3), (1500, 0.4), (700, 0.6))
    ]
    film = api.run(frames, box=BOX, scale=6)
    alone = np.array([api.run(frame, box=BOX, scale=6).ratio for frame in frames])
    np.testing.assert_allclose(film.ratio_by_frame, alone, 1e-4)
    np.testing.assert_allclose(film.ratio, alone.mean(0), 1e-4)
    np.testing.assert_allclose(film.ratio, (film.relative_variance + film.finite_size) / film.prediction)
    # Within a frame all weigh the same, so the weights can change nothing.
    equal = api.run(frames, box=BOX, scale=6, weight="equal")
    np.testing.assert_allclose(film.ratio_error, equal.ratio_error, 1e-3)
    assert film.mode_power.mean() / film.random.baseline.volume((1, 1)) == pytest.approx(1, abs=0.04)


def test_each_frame_of_a_film_has_its_own_baseline(hudls):
    film = np.array([squares([side] * 400, side) for side in (3, 5, 8)])
    api.save(api.find_particles(film, labels=True), "found.npz")
    np.testing.assert_allclose(api.run("found.npz").ratio_by_frame[:, 0], 1, atol=0.02)


@pytest.mark.parametrize(("sides", "codes"), [((3, 5), ["changing_sizes"]), ((5, 5), [])])
def test_whole_particles_that_grow_get_a_warning(said, sides, codes):
    film = np.array([squares([side] * 400, seed) > 0 for seed, side in enumerate(sides)])
    api.measure_particles(api.normalize(film))
    assert [line.code for line in said.warnings] == codes


def test_only_particles_inside_the_region_are_measured():
    labels = squares([9] * 500)
    result = api.run(labels, labels=True, pixel_size=0.5)
    stack = api.find_particles(labels, labels=True)
    inside = stack.mask[tuple(stack.particles.centres.astype(int).T)].sum()
    assert (result.particle_count, result.measured_count) == (500, inside) and inside < 500
    assert result.number_density == pytest.approx(inside / (stack.mask.sum() * 0.25))


def test_the_density_is_in_the_tables_unit():
    frames = [random(777, seed) for seed in range(2)]
    assert api.run(frames, box=BOX, unit="nm").number_density == pytest.approx(777 / 6000, rel=1e-9)


@pytest.mark.parametrize("heading", ["type", "dye"])
def test_selecting_changes_neither_region_nor_pixel(heading):
    table = random(600, **{heading: ["rare"] * 60 + ["common"] * 540})
    whole, *parts = (
        api.run(table, select=select) for select in (None, f"{heading}=rare", {heading: "common"})
    )
    for part in parts:
        assert (part.scale, part.measurement.shape) == (whole.scale, whole.measurement.shape)
    assert [part.particle_count for part in parts] == [60, 540]
    assert sum(part.measured_count for part in parts) == whole.measured_count


def test_a_selected_sample_with_a_place_of_its_own_keeps_it():
    table = pd.concat([random(600, subject="a"), random(600, 1, subject="b").eval("x = 0.8 * x")])
    chosen, alone = api.run(table, select="subject=b"), api.run(table[600:])
    np.testing.assert_array_equal(chosen.ratio, alone.ratio)


@pytest.mark.parametrize("scale", [None, 3])
def test_points_on_the_upper_edge_of_the_box_count(scale):
    table = random(300)
    table.loc[:3] = [[100, 30], [50, 60], [100, 60], [100.001, 5]]
    assert api.run(table, box=BOX, scale=scale).measured_count == 299


CORNERS = np.array([[0, 0], [100, 5], [90, 60], [50, 25.5], [10, 55]])


def test_a_polygon_keeps_what_matplotlib_does():
    region = Region.polygon(CORNERS[:, ::-1]).pixelated(1, 2.9, "")
    y, x = (np.indices(region.shape) + 0.5) / 2.9
    np.testing.assert_array_equal(
        region.mask.ravel(), Polygon(CORNERS).contains_points(np.c_[x.ravel(), y.ravel()])
    )


def test_random_points_in_a_polygon_are_random(hudls):
    table = random(12_000)
    table[Polygon(CORNERS).contains_points(table)].to_csv("a.csv", index=False)
    pd.DataFrame(CORNERS, columns=["X", "Y"]).to_csv("corners.csv")
    hudls("run", "a.csv", "--box", "corners.csv", "-o", "a.npz")
    result = api.load("a.npz")
    assert np.abs((result.ratio - 1) / result.ratio_error).max() < 3.5
    assert result.number_density == pytest.approx(2, rel=0.03)
    np.testing.assert_array_equal(api.run("a.csv", box=CORNERS).ratio, result.ratio)
    assert "input" in hudls("run", "a.csv", "--box", "corners.csv", "-o", "corners.csv", status=None).stderr


def test_a_species_of_one_subject_has_that_subjects_field():
    """Subject b is narrower than a, and its rare species keeps to one half."""
    b = random(600, 1, subject="b").eval("x = 0.8 * x")
    table = pd.concat([random(600, subject="a"), b]).assign(
        type=lambda t: np.where(t.x < 40, "rare", "common")
    )
    whole, chosen = api.run(b), api.run(table, select={"subject": "b", "type": "rare"})
    study = api.compare(table, by="subject", select="type=rare")
    assert chosen.measurement.shape == whole.measurement.shape
    assert study.sample_number_density[1] == pytest.approx(chosen.number_density)
    assert chosen.number_density == pytest.approx(whole.number_density * np.mean(b.x < 40))

"""Rows, weights and boxes that mislead get a warning or the right result. Clean ones get no warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from conftest import ROOT, measure_tables
from validation.points import Pattern

import hudls_cli as api
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.tables.options import TableOptions

SHARED = ROOT.parent / "shared"
QUIET = Pattern("stable", 2500, 2)


def warned(data, frames=None, **options):
    """Each warning's code, with its text."""
    path = str(data) if isinstance(data, Path) else InMemory.of(data)
    with reporting(Recorder()) as said:
        measure_tables([path], TableOptions(**options), frames, None)
    return {each.code: each.text for each in said.warnings}


def table(points, **more):
    return dict(zip("xyz", points.T, strict=False)) | more


def stacked(parts, heading, names=None):
    return table(np.vstack(parts), **{heading: np.repeat(names or range(len(parts)), list(map(len, parts)))})


def lattice(side, dim=2):
    return np.indices((side,) * dim).reshape(dim, -1).T + 0.5


def clusters(rng, count, each, width):
    parents = rng.random((count // each, 2)) * count**0.5
    points = np.repeat(parents, rng.poisson(each, len(parents)), 0)
    return (points + rng.normal(0, width, points.shape)) % count**0.5


def hilbert(order):
    path = np.zeros(1, complex)
    for size in 2 ** np.arange(order):
        turned = 1j * path.conj()
        path = np.r_[
            turned, path + 1j * size, path + size + 1j * size, 2 * size - 1 + 1j * (size - 1) - turned
        ]
    return np.column_stack([path.real, path.imag])


def sunflower(count):
    at = np.sqrt(np.arange(count)) * np.exp(2.399963j * np.arange(count))
    return np.column_stack([at.real, at.imag])


def clean_tables(seed):
    rng = np.random.default_rng(seed)
    for kind in ("Poisson", "stable", "vacancies", "clusters", "hard core"):
        for count, dim in ((60, 2), (900, 1), (1500, 2), (1500, 3)):
            pattern = Pattern(kind, count, {"stable": 2, "vacancies": 0.05}.get(kind, 0), dim)
            yield f"{pattern}, {count} in {dim}D", table(at := pattern.points(seed))
            yield f"{pattern}, {count} in {dim}D, rounded", table(np.round(at * rng.choice([2, 5, 20])))
        film = [Pattern(kind, 300, {"stable": 2}.get(kind, 0)).points(9 * seed + n) for n in range(seed + 3)]
        yield f"a film of {kind}", stacked(film, "frame")
        for step in (0, 0.05, 0.5):
            moved = [
                (film[0] + n * step + rng.normal(0, step / 4, film[0].shape)) % 300**0.5 for n in range(8)
            ]
            yield f"{kind}, drifting by {step}", stacked(moved, "frame")
    for each, width in ((2, 0.3), (4, 0.05), (20, 0.1), (50, 1)):
        yield f"clusters of {each}, {width} wide", table(at := clusters(rng, 3000, each, width))
        yield f"clusters of {each}, {width} wide, rounded", table(np.round(at * 20))
    for name, at in {"square": lattice(30), "cubic": lattice(9, 3), "Hilbert": hilbert(5)}.items():
        yield name, table(at, row=at[:, 1], id=np.arange(len(at)))
        yield f"{name}, shaken", table(at + rng.normal(0, 0.1, at.shape))
    sites = lattice(20) @ [[1, 0], [0.5, 0.866]]
    yield "kagome", table((sites[:, None] + [[0, 0], [0.5, 0], [0.25, 0.433]]).reshape(-1, 2))
    rings = np.hstack([n * np.exp(1j * np.pi / 3 / n * np.arange(6 * n)) for n in range(1, 25)])
    yield "rings", table(rings.view(float).reshape(-1, 2))
    yield "sorted by brightness", table(rng.random((3000, 2)), grey=np.sort(rng.poisson(50, 3000)))
    yield "sunflower", table(sunflower(1500))
    yield "shrinking", stacked([rng.random((n, 2)) for n in (2000, 1100, 700, 500, 380, 300)], "frame")
    for count, dim, spread in ((40, 2, 0.5), (300, 3, 1), (3000, 2, 1)):
        yield f"lognormal {spread}", table(rng.random((count, dim)), radius=rng.lognormal(-6, spread, count))
    at, large = rng.random((2000, 2)), np.arange(2000) < 40
    yield "bidisperse", table(at, radius=np.where(large, 0.01, 0.001), mass=np.where(large, 100, 1))
    yield (
        "attributes",
        table(at, grey=rng.poisson(9, 2000), patch=np.sin(20 * at[:, 0]) > 0, strip=at[:, 1] // 0.25),
    )
    yield "species", stacked([QUIET.points(seed), QUIET.points(seed + 1)], "Cell type")
    at = rng.permutation(Pattern("hard core", 2000).points(seed))
    yield "kinds that share a field", stacked(np.array_split(at, 2), "dye")


def test_clean_patterns_get_no_warning():
    assert not {name: found for name, data in clean_tables(0) if (found := warned(data))}


def test_real_tables_and_labels_get_no_new_warning():
    if not SHARED.is_dir():
        pytest.skip("the real files in ../shared are absent")
    paths = [path for folder in ("labelled", "large", "spots") for path in (SHARED / folder).glob("*.csv")]
    paths += [path for end in ("xls", "gsd", "lammpstrj") for path in (SHARED / "formats").glob(f"*.{end}")]
    paths += [SHARED / "studies" / "amacrine.csv", SHARED / "formats" / "ges2.xyz"]
    found = {path.name: warned(path) for path in paths}
    found["extended"] = warned(SHARED / "formats" / "extended.xyz", slice(1))
    for name, side in (("flu", 3331), ("pyramidal", 1)):
        path = SHARED / "studies" / f"{name}.csv"
        assert "the column" in warned(path)["pooled_groups"]
        for subject, rows in pd.read_csv(path).groupby("subject"):
            found[name, subject] = warned(rows, box=((0, side),) * 2)
    for path in (SHARED / "labelled").glob("*.labels.tif"):
        with reporting(Recorder()) as said:
            api.find_particles(tifffile.imread(path), labels=True)
        found[path.name] = {each.code: each.text for each in said.warnings if each.code == "heavy_object"}
    assert len(found) > 90
    assert found.pop("void.csv").keys() == {"voids"}
    released = {"other_sheets"}
    assert not {name: codes for name, codes in found.items() if codes.keys() - released}


@pytest.mark.parametrize(("spread", "heavy"), [(0, [9]), (0.3, [40]), (0.1, [9, 7, 6]), (0.7, [900])])
def test_objects_that_outweigh_the_rest(spread, heavy):
    rng = np.random.default_rng(0)
    at, sizes = rng.random((1000, 2)) * 900, rng.lognormal(0, spread, 1000)
    at[0], sizes[: len(heavy)] = (400, 70), heavy
    assert "at 400, 70" in warned(table(at, diameter=sizes))["heavy_object"]
    assert not warned(table(at, diameter=sizes), weight="equal")


def test_merged_cells_in_labels_outweigh_the_rest(said):
    labels = np.kron(np.arange(1, 1601).reshape(40, 40), np.pad(np.ones((4, 4), int), 1))
    labels[100:140, 100:140] = 2000
    assert "heavy_object" in [each.code for each in api.find_particles(labels, labels=True).history.warnings]


@pytest.mark.parametrize(
    ("share", "jitter", "grid"),
    [(0.01, 0, 0), (0.2, 0, 0.1), (1, 0.03, 0), (0.05, 0.005, 0), (0.3, 0.04, 0.04)],
)
@pytest.mark.parametrize("pattern", [QUIET, Pattern("clusters", 3000, dim=3)], ids=str)
def test_repeated_rows_are_counted(pattern, share, jitter, grid):
    at, rng = pattern.points(0), np.random.default_rng(0)
    again = at[: int(share * len(at))]
    at = rng.permutation(np.vstack([at, again + rng.normal(0, jitter, again.shape)]))
    text = warned(table(np.round(at / grid) if grid else at))["repeated_rows"]
    assert int(text.removeprefix("about ").split()[0].replace(",", "")) == pytest.approx(len(again), rel=0.25)


def test_a_lattice_or_one_frame_that_is_written_twice():
    assert "400 of" in warned(table(np.tile(lattice(20), (2, 1))))["repeated_rows"]
    film = [np.tile(QUIET.points(n), (1 + (n == 3), 1)) for n in range(6)]
    assert list(warned(stacked(film, "frame"))) == ["repeated_rows"]


@pytest.mark.parametrize(
    ("corners", "rough", "grid"), [(4, 0, 0), (6, 0.1, 0), (13, 0.15, 0), (60, 0.01, 0.04)]
)
def test_the_corners_of_outlines(corners, rough, grid):
    rng, centres = np.random.default_rng(0), Pattern("hard core", 200).points(0) @ [1, 1j]
    radii = 0.3 * rng.lognormal(0, rough, (len(centres), corners)) * rng.lognormal(0, 0.2, (len(centres), 1))
    at = (
        (centres[:, None] + radii * np.exp(2j * np.pi * np.arange(corners) / corners))
        .view(float)
        .reshape(-1, 2)
    )
    assert list(warned(table(np.round(at / grid) if grid else at))) == ["outlines"]


@pytest.mark.parametrize("kind", ["Poisson", "stable", "clusters", "hard core"])
@pytest.mark.parametrize(("number", "count"), [(2, 900), (12, 100)])
def test_a_column_that_marks_other_samples(kind, number, count, tmp_path):
    parts = [Pattern(kind, count, 2).points(n) for n in range(number)]
    rows = pd.DataFrame(stacked(parts, "Maus", [f"m{n}" for n in range(number)]))
    rows["batch"] = rows["Maus"] > "m1"
    rows[["Maus", "x", "y"]].to_csv(tmp_path / "t.csv", index=False)
    assert f"Maus parts the rows into {number} groups" in warned(tmp_path / "t.csv")["pooled_groups"]
    for settled in ({"marks": ("Maus",)}, {"select": (("Maus", "m1"),)}, {"columns": (("frame", "Maus"),)}):
        assert not warned(rows, **settled)


def test_samples_in_mixed_rows_or_at_other_places_on_the_stage():
    parts = [Pattern("hard core", 400).points(n) for n in range(5)]
    assert "dish" in warned(pd.DataFrame(stacked(parts, "dish")).sort_values("x"))["pooled_groups"]
    assert "dish" in warned(stacked([at + 30 * n for n, at in enumerate(parts)], "dish"))["pooled_groups"]


@pytest.mark.parametrize("frames", [4, 25, 250])
@pytest.mark.parametrize("points", [QUIET.points(0), clusters(np.random.default_rng(0), 2500, 20, 0.4)])
def test_frames_that_are_shares_of_one_picture(points, frames):
    rows = table(points, frame=np.random.default_rng(0).integers(frames, size=len(points)))
    assert "--columns frame=none" in warned(rows)["thin_frames"]
    assert not warned(rows, columns=(("frame", "none"),))


@pytest.mark.parametrize(("frames", "at", "kept", "mixed"), [(2, 1, 0.6, 0), (6, 2, 0.9, 0), (9, 8, 0.7, 1)])
def test_a_frame_that_is_cut_short(frames, at, kept, mixed):
    film = [QUIET.points(n) for n in range(frames)]
    film[at] = (np.random.default_rng(0).permutation(film[at]) if mixed else film[at])[: int(kept * 2500)]
    rows = stacked(film, "frame", list(range(10, 10 + frames)))
    assert f"frame {10 + at} " in warned(rows)["short_frame"]
    assert not warned(rows, slice(at))


def test_render_checks_too(hudls):
    np.savetxt("t.csv", np.tile(QUIET.points(0), (2, 1)))
    assert "repeat another's position" in hudls("render", "t.csv", "--scale", 2, "-o", "t.npz").stderr


def test_a_column_of_numbers_in_a_table_without_a_header():
    at = QUIET.points(0)
    for step in (1, 1.3):
        numbered = api.run(np.column_stack([np.arange(len(at)) * step // 1, at]), lengths=[8, 64])
        assert (numbered.ratio == api.run(at, lengths=[8, 64]).ratio).all()
    assert "--columns x=2,y=3" in warned(np.column_stack([np.arange(len(at)) % 7, at]))["doubtful_axis"]
    assert "--columns frame=3" in warned(np.column_stack([at, np.arange(len(at)) // 500]))["doubtful_z"]


@pytest.mark.parametrize(
    ("share", "code"), [(0.03, "points_outside"), (0.2, "points_outside"), (0.4, "no_field")]
)
def test_unwrapped_positions(share, code):
    at = QUIET.points(0)
    at += 50 * np.random.default_rng(0).choice([-1, 0, 1], at.shape, p=[share / 2, 1 - share, share / 2])
    assert "--box" in warned(table(at))[code]


@pytest.mark.parametrize(("order", "cure"), [([0, 1, 2], "z=none"), ([0, 2, 1], "x=x,y=z")])
def test_a_sheet_that_is_nearly_flat(order, cure):
    at = QUIET.points(0)
    rows = table(np.column_stack([at, 0.5 * np.sin(at[:, 0])])[:, order])
    assert f"--columns {cure}" in warned(rows)["flat_sheet"]
    assert not warned(rows, columns=tuple(tuple(pair.split("=")) for pair in cure.split(",")))


@pytest.mark.parametrize("count", [130, 300, 600])
def test_few_random_points_keep_their_whole_box_or_disk(count, said):
    for seed in range(8):
        at = np.random.default_rng(seed).random((2, count)).T * [100, 60]
        box = measure_tables([InMemory.of(at)], TableOptions(), None, None)
        assert box.particle_info.measured == count
        at = np.random.default_rng(seed).uniform(-1, 1, (2 * count, 2))
        measure_tables([InMemory.of(at[np.hypot(*at.T) < 1][:count])], TableOptions(), None, None)
        assert "the points' disk" in said.notes[-2]

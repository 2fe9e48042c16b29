"""LAMMPS dumps, XYZ, GSD and workbooks."""

import csv
import gzip
import itertools
import sys
import zipfile
from pathlib import Path

import gsd.hoomd
import numpy as np
import openpyxl
import pytest
from conftest import measure_tables

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.formats import FORMATS
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.reading import read_table

pytestmark = pytest.mark.usefixtures("said")
SHARES = np.random.default_rng(0).random((2, 40, 3))
LOW, SIDES = np.array([-3.0, 1, 0]), np.array([8.0, 6, 5])
XYZ = LOW + SHARES * SIDES
SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "formats"


def rows(values, first="{n} {kind}"):
    return "".join(
        f"{first.format(n=n, kind=1 + n % 2)} {' '.join(map(str, row))}\n" for n, row in enumerate(values)
    )


def dump(frames=XYZ, columns="x y z", flags="pp pp pp", tilts=("", "", ""), more=(0, 0, 0)):
    bounds = "".join(f"{a} {a + b + c} {t}\n" for a, b, c, t in zip(LOW, SIDES, more, tilts, strict=True))
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n40\nITEM: BOX BOUNDS {flags}\n{bounds}"
    return "".join(f"{head}ITEM: ATOMS id type {columns}\n{rows(frame)}" for frame in frames)


@pytest.fixture
def read(tmp_path):
    def run(content, name="t.txt", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_table(tmp_path / name, TableOptions(**options)))

    return run


def positions(frames):
    return np.array([frame.centres[:, ::-1] for frame in frames])


@pytest.mark.parametrize(
    "content",
    [
        dump(),
        dump(SHARES, "xs ys zs"),
        dump(XYZ + SIDES * [3, -2, 0], "xu yu zu"),
        gzip.compress(dump().replace("\n", "\r\n").encode()),
        "".join(
            f'40\nLattice="8 0 0 0 6 0 0 0 5" Origin="-3 1 0" Properties=species:S:1:pos:R:3\n{rows(x, "Ar")}'
            for x in XYZ
        ),
    ],
    ids=["plain", "scaled", "unwrapped", "gzip", "extended xyz"],
)
def test_a_periodic_trajectory(read, content):
    frames = read(content)
    assert positions(frames) == pytest.approx(XYZ)
    box = frames[1].region
    assert box.periodic and [*box.low[::-1], *box.high[::-1]] == [*LOW, *(LOW + SIDES)]


def test_walls_selection_and_plain_xyz(read):
    frames = read(dump(flags="pp pp ff"), select=(("type", "2"),))
    assert not frames[0].region.periodic and positions(frames) == pytest.approx(XYZ[:, 1::2])
    frames = read("".join(f"40\n\n{rows(x, 'Ar')}" for x in XYZ))
    assert frames[0].region is None and (positions(frames) == XYZ).all()


def test_a_tilted_box_keeps_every_distance(read):
    edges = np.diag(SIDES) + np.array([[0, 0, 0], [2, 0, 0], [1, 0.5, 0]])
    (frame,) = read(dump(SHARES[:1], "xs ys zs", "xy xz yz pp pp pp", (2, 1, 0.5), (3, 0.5, 0)))
    at = positions([frame])[0]
    assert not frame.region.periodic and ((at >= LOW) & (at < LOW + SIDES)).all()
    moves = (at - LOW) @ np.linalg.inv(edges) - SHARES[0]
    assert moves == pytest.approx(moves.round()) and moves.round().any()
    # Each axis has its own style, and one that has walls is never wrapped.
    mixed = np.column_stack([SHARES[0, :, :2], (LOW + SHARES[0] @ edges)[:, 2] + 20])
    (frame,) = read(dump([mixed], "xs ysu z", "xy xz yz pp pp ff", (2, 1, 0.5), (3, 0.5, 0)))
    moves = (positions([frame])[0] - LOW) @ np.linalg.inv(edges) - SHARES[0]
    assert moves == pytest.approx(moves.round()) and moves[:, 2] == pytest.approx(4)


@pytest.mark.parametrize("lines", [1, 20, 44])
def test_a_trajectory_that_is_cut_short(read, lines):
    with pytest.raises(HudlsError, match="cut short"):
        read("".join(dump().splitlines(True)[:-lines]))


def test_frames_are_read_only_as_they_are_wanted(tmp_path):
    (tmp_path / "t.dump").write_text(dump() + "nonsense\n")
    assert len(list(itertools.islice(read_table(tmp_path / "t.dump"), 2))) == 2


@pytest.mark.parametrize("sized", [False, True])
def test_gsd(read, tmp_path, sized):
    with gsd.hoomd.open(str(tmp_path / "t.gsd"), "w") as file:
        for shares in SHARES:
            frame = gsd.hoomd.Frame()
            frame.configuration.box, frame.particles.N = [*SIDES, 0, 0, 0], 40
            frame.particles.position, frame.particles.types = (shares - 0.5) * SIDES, ["A", "B"]
            frame.particles.typeid = np.arange(40) % 2
            frame.particles.diameter = np.linspace(1, 2, 40) if sized else None
            file.append(frame)
    frames = read(None, "t.gsd", select=(("type", "B"),))
    assert positions(frames) == pytest.approx((SHARES[:, 1::2] - 0.5) * SIDES, abs=1e-6)
    assert frames[1].sizes == (pytest.approx(np.linspace(1, 2, 40)[1::2]) if sized else None)
    with pytest.raises(HudlsError, match="cut short"):
        read((tmp_path / "t.gsd").read_bytes()[:-700], "cut.gsd")


def test_a_workbooks_sheet_is_found_or_named(read, tmp_path, said):
    book = openpyxl.Workbook()
    book.active.append(["Notes of 3 May"])
    for title, frame in zip(("Before", "After"), XYZ, strict=True):
        page = book.create_sheet(title)
        for row in (["Positions"], ["Position X", "Position Y", "Position Z"], *frame.tolist()):
            page.append(row)
    book.save(tmp_path / "t.xlsx")
    assert positions(read(None, "t.xlsx", sheet="After")) == pytest.approx(XYZ[1:]) and not said.warnings
    assert positions(read(None, "t.xlsx")) == pytest.approx(XYZ[:1]) and "not After" in said.warnings[0]
    with pytest.raises(HudlsError, match="no sheet Later, only Sheet, Before, After"):
        read(None, "t.xlsx", sheet="Later")
    with pytest.raises(HudlsError, match="cut short"):
        read((tmp_path / "t.xlsx").read_bytes()[:-200], "cut.xlsx")
    page["XFD1000000"] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(HudlsError, match="spans over"):
        read(None, "t.xlsx")


def test_ods(read, tmp_path, said):
    def row(cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    body = row(map(text.format, "xyz")) + "".join(row(map(number.format, at)) for at in XYZ[0])
    body = body.replace("row><table:table-row>", 'row><table:table-row table:visibility="filter">', 2)
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<office:spreadsheet><table:table table:name="A">{body}</table:table></office:spreadsheet>'
        file.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")
    assert (positions(read(None, "t.ods")) == XYZ[:1]).all() and "2 rows are hidden" in said.warnings[0]


def test_the_real_samples_match_their_manifest():
    if not SAMPLES.is_dir():
        pytest.skip("the real files in ../shared/formats are absent")
    with (SAMPLES / "MANIFEST.tsv").open(encoding="utf-8") as manifest:
        entries = [entry for entry in csv.DictReader(manifest, delimiter="\t") if entry["rows"]]
    assert len(entries) >= 7
    for entry in entries:
        parts = (frame for part in read_table(SAMPLES / entry["file"]) for frame in part.by_frame())
        if "incomplete" in entry["note"]:
            with pytest.raises(HudlsError, match=f"cut short, with {entry['rows']}"):
                next(parts)
            continue
        frames = list(parts)
        assert (len(frames), len(frames[0].centres)) == (int(entry["frames"]), int(entry["rows"])), entry
        if "first point" in entry["note"] and "tilted" not in entry["note"]:
            first = entry["note"].split("first point ")[1].split()[:3]
            assert frames[0].centres[0, ::-1] == pytest.approx(np.array(first, float), abs=1e-4)


def test_the_docs_list_every_format_of_table():
    lines = (Path(__file__).resolve().parents[2] / "docs" / "inputs.md").read_text("utf-8").splitlines()
    for format in FORMATS:
        (row,) = (line for line in lines if line.startswith(f"| {format.name} |"))
        assert all(f"`.{suffix}`" in row for suffix in format.suffixes)


def spread(side=30, seed=0):
    """Points that fill a square of this side evenly."""
    sites = np.indices((side, side)).reshape(2, -1).T
    return sites + np.random.default_rng(seed).random(sites.shape)


def boxed(points, bounds, flags="pp pp pp", head=""):
    head += f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(points)}\nITEM: BOX BOUNDS {flags}\n"
    bounds, columns = bounds.replace(",", "\n"), " ".join("xyz"[: points.shape[1]])
    return f"{head}{bounds}\nITEM: ATOMS id type {columns}\n{rows(points)}"


def extended(points, comment):
    return f"{len(points)}\n{comment}\n{rows(points, 'C')}"


@pytest.fixture
def sample(tmp_path):
    def run(*contents, frames=None, **options):
        paths = [tmp_path / f"{n}.txt" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return measure_tables(list(map(str, paths)), TableOptions(**options), frames, None)

    return run


def field(stack):
    options = stack.history.steps[-1]["options"]
    return [*options["low"], *options["high"]]


def test_the_sample_ends_where_the_points_do_along_an_axis_with_walls(sample, said):
    assert field(sample(boxed(spread(), "0 30,0 30,-1 1", "pp ff pp"))) == [0, 0, 30, 30]
    moving = (boxed(spread(seed=n), f"0 30,{-2 - 9 * n} 50,-1 1", "pp fs pp") for n in range(2))
    assert field(sample(*moving)) == pytest.approx([0, 0, 30, 30], abs=0.1)
    slab = np.random.default_rng(0).random((2000, 3)) * [15, 15, 9]
    for third in ("0 0 0", "0 0 40"):
        text = extended(slab - [0, 0, 4], f'"Lattice"="15 0 0 5 15 0 {third}" pbc=[T, T, F]')
        assert field(sample(text)) == pytest.approx([0, 0, -4, 15, 15, 5], abs=0.1)
    assert not said.warnings


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_buckled_monolayer_is_a_plane(sample, axis, said):
    at = spread() * [1, 2]
    lattice = " ".join(map(str, np.diag(np.insert([30, 60], axis, 20)).ravel()))
    buckled = np.insert(at, axis, 10 + 0.2 * np.sin(at[:, 0]), 1)
    stack = sample(extended(buckled, f'Lattice="{lattice}" pbc=T'))
    assert stack.periodic and field(stack) == [0, 0, 30, 60] and not said.warnings


@pytest.mark.parametrize("flat", [0, 2])
def test_one_flat_frame_of_a_run_in_3d(sample, flat, said):
    frames = [np.random.default_rng(n).random((500, 3)) * [9, 9, 9 * (n != flat)] for n in range(4)]
    stack = sample(*(boxed(at, "0 9,0 9,0 9") for at in frames))
    assert (stack.dim, stack.count) == (3, 4) and f"frame {flat} spans only 0%" in said.warnings[0]


def test_a_shear_from_rest_has_open_edges(sample):
    frames = [boxed(spread(), f"0 {30 + tilt} {tilt},0 30 0,-1 1 0", "xy xz yz pp pp pp") for tilt in (0, 7)]
    assert sample(*frames, frames=slice(1)).periodic and not sample(*frames).periodic


def test_empty_frames_are_counted_and_left_out(sample, said):
    points = [np.empty((0, 2)), spread(), spread(seed=1)]
    film = "".join(boxed(at, "0 30,0 30,-1 1", head="ITEM: UNITS\nmetal\n" * (not len(at))) for at in points)
    stack = sample(film, scale=4)
    assert stack.count == 2 and stack.pixel_size == pytest.approx((0.25e-4,) * 2)
    assert "no particles" in said.notes[0] and sample(film, frames=slice(2, None)).count == 1
    assert sample("".join(extended(np.insert(at, 2, 0, 1), "a title") for at in points)).count == 2
    with pytest.raises(HudlsError, match="no frame with particles"):
        sample(film, frames=slice(1))


def write_gsd(path, *frames, depth=0):
    with gsd.hoomd.open(str(path), "w") as file:
        for chunks in frames:
            frame = gsd.hoomd.Frame()
            frame.configuration.box, frame.particles.N = [8, 6, depth, 0, 0, 0], chunks.get("N", 40)
            frame.particles.position = (SHARES[0, : frame.particles.N] - 0.5) * [8, 6, depth]
            vars(frame.particles).update(chunks)
            file.append(frame)


def test_gsd_leaves_out_what_is_default(read, tmp_path):
    write_gsd(tmp_path / "t.gsd", {}, {"diameter": np.full(40, 2.0)}, {"N": 0}, {"N": 9})
    sizes = [set(frame.sizes) if len(frame) else None for frame in read(None, "t.gsd")]
    assert sizes == [{1}, {2}, None, {1}]
    write_gsd(tmp_path / "t.gsd", {}, {"N": 9, "position": None})
    with pytest.raises(HudlsError, match="no positions in frame 1"):
        read(None, "t.gsd")


CUBE = list(itertools.product((0, 2), repeat=3))
WEDGE = {"vertices": [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]]}


@pytest.mark.parametrize(
    ("dim", "shape", "volume"),
    [
        (2, {"type": "Ellipsoid", "a": 1, "b": 3, "c": 9}, 3 * np.pi),
        (2, {"type": "Polygon", "vertices": [[0, 0], [4, 0], [0, 3]], "rounding_radius": 1}, 18 + np.pi),
        (3, {"type": "ConvexPolyhedron", "vertices": CUBE, "rounding_radius": 1}, 32 + 22 / 3 * np.pi),
        (3, {"type": "ConvexPolyhedron", "vertices": CUBE[:2], "rounding_radius": 1}, 10 / 3 * np.pi),
        (3, {"type": "Mesh", "indices": [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]} | WEDGE, 1),
        (3, {}, None),
    ],
)
def test_gsd_sizes_by_type(read, tmp_path, said, dim, shape, volume):
    chunks = {"types": ["A", "B"], "typeid": np.arange(40) % 2}
    chunks["type_shapes"] = [shape, {"type": "Sphere", "diameter": 3}]
    write_gsd(tmp_path / "t.gsd", chunks, depth=5 * (dim - 2))
    (frame,) = read(None, "t.gsd")
    if volume is None:
        assert frame.sizes is None and said.warnings[0].code == "unused_sizes"
    else:
        assert (frame.volumes[0], frame.sizes[1]) == pytest.approx((volume, 3), rel=1e-4)


def test_hidden_rows_and_sheets(read, tmp_path, said):
    book = openpyxl.Workbook()
    for title, frame in zip(("Old", "New"), XYZ, strict=True):
        page = book.create_sheet(title)
        for row in (["x", "y", "z"], *frame.tolist()):
            page.append(row)
    book["Old"].sheet_state = "hidden"
    for row in (3, 4, 9, 500):
        page.row_dimensions[row].hidden = True
    book.save(tmp_path / "t.xlsx")
    assert len(read(None, "t.xlsx", sheet="Old")) == 1 and not said.warnings
    assert (
        positions(read(None, "t.xlsx")) == pytest.approx(XYZ[1:]) and "3 rows are hidden" in said.warnings[1]
    )


def test_parquet(read, tmp_path, monkeypatch):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    x, y, _ = XYZ[0].T
    kinds = arrow.array(["T", "B"] * 20).dictionary_encode()
    columns = {"outline": [[n, n] for n in range(40)], "y_centroid": y, "x_centroid": x, "kind": kinds}
    parquet.write_table(
        arrow.table(columns | {"mass": [None, *x[1:] + 9]}), tmp_path / "t.parquet", row_group_size=16
    )
    assert (positions(read(None, "t.parquet", select=(("kind", "B"),))) == XYZ[:1, 1::2, :2]).all()
    with pytest.raises(HudlsError, match="mass is 'nan'"):
        read(None, "t.parquet", weight="mass")
    with pytest.raises(HudlsError, match="cut short"):
        read((tmp_path / "t.parquet").read_bytes()[:-50], "cut.parquet")
    parquet.write_table(arrow.table({"u": x, "v": y}), tmp_path / "u.parquet")
    with pytest.raises(HudlsError, match="no column x, only u, v"):
        read(None, "u.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(HudlsError, match=r"hudls\[parquet\]"):
        read(None, "t.parquet")

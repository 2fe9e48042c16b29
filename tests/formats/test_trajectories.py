"""LAMMPS dumps, XYZ, GSD and workbooks."""

import csv
import gzip
import itertools
import zipfile
from pathlib import Path

import gsd.hoomd
import numpy as np
import openpyxl
import pytest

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
    with pytest.raises(HudlsError, match="tilted box"):
        read(dump(SHARES, "xs ys zs", "xy xz yz pp pp ff", (2, 1, 0.5)))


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


def test_ods(read, tmp_path):
    def row(cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    body = row(map(text.format, "xyz")) + "".join(row(map(number.format, at)) for at in XYZ[0])
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<office:spreadsheet><table:table table:name="A">{body}</table:table></office:spreadsheet>'
        file.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")
    assert (positions(read(None, "t.ods")) == XYZ[:1]).all()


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

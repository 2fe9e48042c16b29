"""No column that could mean frames, depth, a count or a unit is dropped in silence."""

import numpy as np
import pytest

from hudls_cli.base.errors import HudlsError
from hudls_cli.data.checks import check_frames
from hudls_cli.formats.tables import sheet
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.reading import read_table
from hudls_cli.formats.tables.sizes import read_widths

X, Y, Z = np.random.default_rng(0).uniform(0, 60, (3, 12)).round(2)
FRAME, D = np.repeat([0, 1, 2], 4), np.tile([5.0, 7.0], 6)
AREA, VOLUME = np.pi / 4 * D**2, np.pi / 6 * D**3


@pytest.fixture
def path(tmp_path, said):
    return tmp_path / "t.csv"


@pytest.fixture
def read(path):
    def run(columns, /, under="", **options):
        rows = (",".join(map(str, row)) for row in zip(*np.broadcast_arrays(*columns.values()), strict=True))
        path.write_text("\n".join([",".join(columns), *under.split(), *rows]), "utf-8")
        return checked(next(read_table(path, TableOptions(**options))))

    return run


def checked(table):
    check_frames(frames := list(table.by_frame()), len(frames), None, "t.csv")
    return table


def ranks(frame):
    return np.unique(frame, return_inverse=True)[1].tolist()


@pytest.mark.parametrize(
    "columns",
    [
        {"t": FRAME},
        {"Time (s)": FRAME / 30},
        {"time_ms": FRAME * 40},
        {"POSITION_T": FRAME * 0.5, "FRAME": FRAME},
        {"Frame": 1, "Slice": FRAME + 1},
        {"Frame": FRAME // 2, "Slice": FRAME % 2},
        {"Image": [f"well_{n + 9}.tif" for n in FRAME]},
        {"filename": [f"{n // 2}.tif" for n in FRAME], "frame": FRAME % 2},
        {"Timepoint": FRAME + 1},
    ],
    ids=str,
)
def test_frames_are_found(read, said, columns):
    found = read(columns | {"x": X, "y": Y})
    assert ranks(found.frame) == FRAME.tolist() and not said.warnings
    assert "read the columns x, y, frame" in said.notes[-1]


@pytest.mark.parametrize(
    ("heading", "values", "role"),
    [
        ("Label", [f"film.tif:{n:04}-0031:{f}" for n, f in enumerate(FRAME)], "frame"),
        ("Well", [f"B{n}" for n in FRAME], "frame"),
        ("Channel", FRAME, "frame"),
        ("depth", FRAME, "z"),
    ],
)
def test_other_groups_are_named_with_the_option_that_settles_them(read, said, heading, values, role):
    table = {heading: values, "x": X, "y": Y}
    assert not read(table).frame.any()
    assert f"--columns {role}={heading}" in said.warnings.pop()
    found = read(table, columns=((role, heading),))
    assert ranks(found.frame if role == "frame" else found.centres[:, 0]) == FRAME.tolist()
    assert not read(table, columns=((role, "none"),)).frame.any() and not said.warnings


def test_a_time_for_each_row_is_no_frame(read, said):
    assert not read({"x": X, "y": Y, "t": Z}).frame.any()
    assert "its own t" in said.warnings[0]


@pytest.mark.parametrize("header", ["x,y", "# x y"])
def test_a_repeated_header(path, said, header):
    mark = "," if "," in header else " "
    rows = [f"{header}\n" * (n % 4 == 0) + f"{X[n]}{mark}{Y[n]}\n" for n in range(12)]
    path.write_text("".join(rows))
    assert not checked(next(read_table(path))).frame.any() and "frame=header" in said.warnings[0]
    assert (
        next(read_table(path, TableOptions(columns=(("frame", "header"),)))).frame.tolist() == FRAME.tolist()
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"Volume": VOLUME, "Centroid_1": X, "Centroid_2": Y, "Centroid_3": Z},
        {"label": range(12), "area": VOLUME, "centroid-0": Z, "centroid-1": Y, "centroid-2": X},
        {"EquivDiameter": D, "Centroid_1": X, "Centroid_2": Y},
        {"AreaShape_Area": AREA, "AreaShape_Center_X": X, "AreaShape_Center_Y": Y},
        {"AreaShape_EquivalentDiameter": D, "Location_Center_X": X, "Location_Center_Y": Y},
        {
            "Big_beads_AreaShape_Area": AREA,
            "Big_beads_Location_Center_X": X,
            "Big_beads_Location_Center_Y": Y,
        },
        {"x_um": X, "y_um": Y, "radius_nm": 500 * D},
        {"x [µm]": X, "y [µm]": Y, "Area_sq_um": AREA},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_each_programs_headings(read, said, columns):
    found = read(columns)
    assert found.centres.T.tolist() == [Z.tolist(), Y.tolist(), X.tolist()][-found.centres.shape[1] :]
    assert found.centres.shape[1] == 2 + any(values is Z for values in columns.values())
    assert found.sizes == pytest.approx(D) and not said.warnings


def test_naparis_axes(read, said):
    found = read({"axis-0": FRAME, "axis-1": Z, "axis-2": Y, "axis-3": X})
    assert (found.frame == FRAME).all() and (found.centres.T == [Z, Y, X]).all() and not said.warnings
    film = {"axis-0": FRAME, "axis-1": Y, "axis-2": X}
    assert not read(film).frame.any() and "frame=axis-0" in said.warnings.pop()
    found = read(film, columns=(("frame", "axis-0"),))
    assert (found.frame == FRAME).all() and (found.centres.T == [Y, X]).all()
    assert (read(film, columns=(("z", "axis-0"),)).centres.T == [FRAME, Y, X]).all() and not said.warnings
    with pytest.raises(HudlsError, match="axis-4"):
        read({f"axis-{n}": X for n in range(5)})


def test_sizes_that_cannot_be_used_are_named(read, said):
    assert read({"x": X, "y": Y, "z": Z, "Area": AREA}).sizes is None
    assert "--columns volume=Area" in said.warnings.pop()
    assert read({"x": X, "y": Y, "Area": 0}).sizes is None and not said.warnings
    read({"x": X, "y": Y, "count": FRAME + 1})
    assert "--weight count" in said.warnings.pop()


def test_units(read, path, said):
    assert read({"X": X, "Y": Y, "RADIUS": D}, under="(micron),(micron),(micron)").unit == "micron"
    read_widths(path, 2)
    assert "micron" in said.warnings.pop()
    for heading in ("diameter_um", "DiameterUm", "diameter in microns", "Diameter/µm"):
        read({"x": X, "y": Y, heading: D})
        assert heading in said.warnings.pop()
    assert read({"x": X, "y": Y, "diameter_um": D}, unit="nm").sizes == pytest.approx(1000 * D)
    assert not said.warnings


def test_a_histogram_of_sizes(path, said):
    path.write_text("diameter,Frequency\n0,0\n4,3\n8,0\n9,2\n")
    assert read_widths(path, 2).tolist() == [4, 4, 4, 9, 9] and not said.warnings
    for heading in ("count", "percent", "N"):
        path.write_text(f"diameter,{heading}\n4,60.5\n8,25\n9,2\n")
        assert len(read_widths(path, 2)) == 3 and heading in said.warnings.pop()
    path.write_text("Number,diameter\n1,4\n2,8\n3,9\n")
    assert len(read_widths(path, 2)) == 3 and not said.warnings


@pytest.mark.parametrize("mark", [",", "\t", " "])
@pytest.mark.parametrize("end", ["", "\n\n", "9 Mean 1 1\n"])
def test_a_long_grid_of_numbers_reads_as_a_short_one_does(path, monkeypatch, mark, end):
    values = np.random.default_rng(0).random((300, 4)) * 10.0 ** np.arange(-4, 8, 3)
    np.savetxt(path, values, delimiter=mark, header=mark.join(["mass", "y", "x", "radius"]), comments="")
    path.write_text(path.read_text() + end.replace(" ", mark))
    for rows in (100, 1000):
        monkeypatch.setattr(sheet, "_MANY_ROWS", rows)
        found = next(read_table(path))
        assert (found.centres == values[:, 1:3]).all() and (found.sizes == 2 * values[:, 3]).all()


@pytest.mark.parametrize("under", ["-,-,-", "[-],[um],[um]", "–,(px),(px)"])
def test_a_row_of_units_may_have_dashes(read, under):
    assert (read({"frame": 1, "x": X, "y": Y}, under=under).centres.T == [Y, X]).all()


def test_marks_keep_their_spelling_in_a_long_grid_of_numbers(read):
    wells = np.tile(["01", "1.50", "1e2"], 1000)
    found = read({"x": np.arange(3000), "dose": wells, "y": 1}, marks=("dose",), select=(("y", "1"),))
    assert (found.marks["dose"] == wells).all()

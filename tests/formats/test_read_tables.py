"""Tables of coordinates and sizes, as programs and spreadsheets save them."""

import csv
import io
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hudls_cli.base import limits
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.reading import read_table
from hudls_cli.formats.tables.sizes import read_widths

pytestmark = pytest.mark.usefixtures("said")
YX = [[2.25, 1.5], [40, 1300.5]]


def read_coordinates(path):
    (table,) = read_table(path)
    return table


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def write(text, encoding="utf-8"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,2.25\n1300.5,40",
        ",y,x,mass,size,ecc,ep\n0,2.25,1.5,99,2.1,0.1,\n1,40,1300.5,98,2.2,0.2,nan\n",
        " \tLabel\tX\tY\n1\tmy cells.tif\t1.500\t2.250\n2\t#2\t1300.500\t40\n3\tMean\t651\t21\n4\tSD\t9\t9\n",
        "   X   Y\n1  1.5  2.25\n2  1300.5  40\n",
        '"x" "y"\n"1" 1.5 2.25\n"2" 1300.5 40\n',
        "1.500000e+00 2.250000e+00\n1.300500e+03 4.000000e+01\n",
        "# made by a script\n# y x\n2.25 1.5\n#7.5 7\n40 1300.5\n",
        "# x,y\n1.5,2.25\n1300.5,40\n",
        "1.5, 2.25\n1300.5, 40\n",
        "1,5 2,25\n1300,5 40\n",
        "sep=;\nRadius and x of run 3;;\n;;\nX [px];Y [px];\n1,5;2,25;\n;;\n1.300,5;40;\n",
        "01.02.2024\nx;y\n1,5;2,25\n1\xa0300,5;40\n",
        'x,y\n1.5,2.25\n"1,300.5",40\n',
        'x,y\n"1,5","2,25"\n"1300,5",40\n',
        "x (px)  y (px)\n1.5 2.25\n1300.5 40\n",
        "name,x,y\n#1,1.5,2.25\nname,x,y\nb,1300.5,40\n",
        'note,x,y\n"two\nlines",1.5,2.25\n,1300.5,40\n',
        "ID,POSITION_X,POSITION_Y,POSITION_Z\nID,X,Y,Z\n,(pixel),(pixel),(pixel)\n7,1.5,2.25,0\n8,1300.5,40,0\n",
        "label,centroid-0,centroid-1\n1,2.25,1.5\n2,40,1300.5\n",
        "x_um,y_nm\n1.5,2250\n1300.5,40000\n",
        "x_um,y_um,x,y\n3,3,1.5,2.25\n4,4,1300.5,40\n",
    ],
)
def test_the_same_two_particles(table, text):
    found = read_coordinates(table(text))
    assert found.centres.tolist() == YX
    assert not found.frame.any() and found.sizes is None


def test_frames_depth_and_sizes(table):
    found = read_coordinates(table("frame,x,y,z,frame,radius\n0,1,2,3,0,4\n2.0,5,6,7,2.0,0.5\n"))
    assert found.centres.tolist() == [[3, 2, 1], [7, 6, 5]]
    assert found.frame.tolist() == [0, 2] and found.frame.dtype.kind == "i"
    assert found.sizes.tolist() == [8, 1]
    found = read_coordinates(table(f" ,Area,X,Y,Width,Slice\n1,{9 * np.pi},1,2,7,1\n"))
    assert found.sizes == pytest.approx([6]) and found.frame.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "dim"),
    [
        ("3\n4.5\n", 2),
        ("Diameter (px)\n3\n4,5\n", 2),
        ("Sizes\n\nradius\n1.5\n2.25\n", 1),
        ("area,diameter\n1,3\n1,4.5\n", 2),
        (f"Area [px²]\n{np.pi * 1.5**2}\n{np.pi * 2.25**2}\n", 2),
        (f"volume\n{np.pi / 6 * 27}\n{np.pi / 6 * 4.5**3}\n", 3),
    ],
)
def test_widths_are_diameters(table, said, text, dim):
    assert read_widths(table(text), dim) == pytest.approx([3, 4.5])
    assert not said.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "mac_roman", "utf-16"])
def test_widths_in_micrometres_get_a_warning(table, said, encoding):
    assert read_widths(table("diameter (µm)\n3\n", encoding), 2).tolist() == [3]
    assert "pixels" in said.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,size\n1,2,3\n", "radius of gyration"),
        ("Feret length\n3\n4\n", "no column that hudls knows"),
        ("volume\n3\n", "diameter in 2D"),
        ("1,5\n2,5\n", "2 columns from line 1"),
        ("diameter\n3\n\n-1\n", "line 4: diameter is '-1'"),
        ("diameter\nn/a\n3\n", "line 2: diameter is 'n/a'"),
        ("diameter\n#DIV/0!\n3\n", "line 2"),
        ("id\tdiameter\n1\t1,250\n2\t48\n", "line 2: diameter is '1,250'.*decimals or for thousands"),
        ("id;diameter\n1;48\n2;1.250\n", "line 3: diameter is '1.250'.*thousands"),
        ("id;diameter\n1;4,5\n2;4.5\n", "line 2.*line 3 has a decimal point"),
    ],
)
def test_unclear_widths(table, text, message):
    with pytest.raises(HudlsError, match=message):
        read_widths(table(text), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y\n\n", "no rows"),
        ("a,b\nc,e\n", "no column that hudls knows"),
        ("row,col\n1,2\n", "no column that hudls knows in 'row,col'"),
        ("y,mass\n1,2\n", "no column x"),
        ("1 2 3 4\n", "4 columns"),
        ("x,y\n1,5,2,25\n", "line 2.*4 cells, not 2"),
        ("x,y\n1,5,2\n7,5,3\n9,5,3\n", "line 2.*3 cells, not 2"),
        ("x y\n9 2 3\n4 5 6\n", "line 2.*3 cells, not 2"),
        ("x y z\n1 2 3\n4 5\n", "line 3.*2 cells"),
        ("x,y\n1,2\n3\n", "line 3: y is ''"),
        ("x,y\n1,nan\n", "line 2: y is 'nan'"),
        ("x,y,x\n1,2,3\n", "2 columns headed x"),
        ("x,y,frame\n1,2,0.5\n", "frame is '0.5'"),
        ("x (px),y (px),radius (um)\n1,2,3\n", "mixes units"),
        ("x,y\n" + "1,2\n" * 1700 + "1,2,3\n", "line 1702"),
        (b"PK\3\4", "save it as CSV"),
        (b"II*\0\x08\x07\x06\x05\x04\x03\x02\x01abcdef", "not a text table"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_unclear_coordinates(table, text, message):
    with pytest.raises(HudlsError, match=message):
        read_coordinates(table(text))


def test_too_many_rows(table, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 1000)
    assert len(read_widths(table("3\n" * 1000), 2)) == 1000
    for rows in (1001, 5000):
        with pytest.raises(HudlsError, match="more than 1,000 rows"):
            read_widths(table("3\n" * rows), 2)


def test_a_long_table_with_a_summary(table):
    rows = "".join(f"{n},a.tif,{n}.5\n" for n in range(1, 1497))
    summary = "".join(f"{n},{label},9\n" for n, label in enumerate(["Mean", "SD", "Min", "Max"], 1497))
    assert read_widths(table(" ,Label,Diameter\n" + rows + summary), 2).tolist() == list(np.arange(1.5, 1497))


def test_standard_input_and_a_missing_file(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"x\n4\n")))
    assert read_coordinates("-").centres.tolist() == [[4]]
    with pytest.raises(HudlsError, match=r"cannot read .*none\.csv"):
        read_coordinates(tmp_path / "none.csv")


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2, st.floats(0.01, 1e4)), min_size=1, max_size=8),
    order=st.permutations(range(4)),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], ["Größe der Teilchen"], ["x and y of run 7", "", ""]]),
    gap=st.integers(0, 9),
)
def test_any_spreadsheet_gives_the_same_numbers(
    table, rows, order, delimiter, decimal, encoding, ending, quoting, title, gap
):
    cells = [["X", "y [px]", "Diameter", "Étiquette"]]
    cells += [[*(f"{value:.17e}".replace(".", decimal) for value in row), "a, b; c"] for row in rows]
    cells = [[row[at] for at in order] for row in cells]
    cells.insert(gap, [""] * 4)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows([title, *cells])
    found = read_coordinates(table(text.getvalue(), encoding))
    assert found.centres.tolist() == [[y, x] for x, y, _ in rows]
    assert (
        found.sizes.tolist()
        == read_widths(table(text.getvalue(), encoding), 2).tolist()
        == [row[2] for row in rows]
    )


PIECES = st.sampled_from(["x", "y", "z", "area", "frame", "1", "25", "1e308", "nan", *',,;\t "#.-\n\n\n'])


@given(st.lists(PIECES, max_size=25).map("".join) | st.binary(max_size=40))
@example("x\n#")
@example("area\n1e308")
def test_any_text_is_read_or_refused(table, text):
    for read in (lambda path: read_coordinates(path).centres, lambda path: read_widths(path, 2)):
        try:
            values = read(table(text))
        except HudlsError:
            continue
        assert len(values) and np.isfinite(values).all()

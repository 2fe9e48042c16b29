"""`hudls.run` gives the command's numbers, from whatever holds the data."""

import json
import pickle
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pandas as pd
import pytest
import tifffile
from conftest import ROOT, arrays_in

import hudls_cli as api
from hudls_cli.base.keywords import in_keywords
from hudls_cli.results.records import arrays_of

SHARED = ROOT.parent / "shared"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"y": RNG.uniform(0, 20, 900), "x": RNG.uniform(0, 45, 900), "mass": RNG.uniform(1, 2, 900)}
)
TABLE["kind"] = RNG.choice(["on", "off"], 900)
XY = TABLE[["x", "y"]].to_numpy()


@pytest.fixture(scope="module")
def disks():
    stack = api.simulate("rsa", (200, 260), api.Mixture.of("disk", 12, continuum=True), phi=0.3)
    return (100 + 900 * stack.image[0] + np.random.default_rng(1).normal(0, 20, stack.shape)).astype(
        np.uint16
    )


@pytest.fixture
def agrees(hudls, said):
    def check(result, *arguments):
        hudls("run", *arguments, "-o", "theirs.npz")
        ours, theirs = arrays_of(result), arrays_of(api.load("theirs.npz"))
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"statement"}:
            np.testing.assert_array_equal(ours[key], theirs[key], key)

    return check


@pytest.mark.parametrize(
    "data",
    [TABLE, dict(TABLE), TABLE.to_records(index=False), XY, XY.tolist(), pd.DataFrame(XY), Path("a.csv")],
    ids=["DataFrame", "dict", "records", "array", "lists", "unheaded", "path"],
)
def test_points_in_any_container(agrees, data):
    TABLE.to_csv("a.csv")
    result = api.run(data, unit="um", box=[(0, 45), (0, 20)], lengths=[4, 8, "2um"])
    agrees(result, "a.csv", "--unit", "um", "--box", "0:45,0:20", "--lengths", "4,8,2um")


def test_a_tables_options_as_values(agrees):
    film = pd.concat([TABLE, TABLE[::2]], keys=[3, 5], names=["frame", None])
    film = film.rename(columns={"x": "u"})
    film.to_csv("a.csv")
    result = api.run(film, columns={"x": "u"}, select={"kind": "on"}, weight="mass", frames=(0, 2))
    assert len(result.phi) == 2
    agrees(result, "a.csv", "--columns", "x=u", "--select", "kind=on", "--weight", "mass", "--frames", "0:2")


def test_a_list_is_frames(agrees):
    for index, half in enumerate(halves := np.split(XY, 2)):
        np.savetxt(f"{index}.csv", half, "%.17g", ",")
    agrees(api.run(halves), "0.csv", "1.csv")


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"pixel_size": 0.5, "width": "6um"}, "--pixel-size 0.5 --width 12"),
        ({"crop": [("5um", 250), (0, 180)], "pixel_size": "500nm"}, "--crop 10:250,0:180 --pixel-size 0.5"),
        ({"crop": np.s_[:180, 10:], "field": True}, "--crop 10:,:180 --field"),
        (
            {"auto": True, "shape": "disk", "width": "6um", "blur": "0.25um", "pixel_size": 0.5},
            "--auto --shape disk --width 12 --blur 0.5 --pixel-size 0.5",
        ),
    ],
)
def test_an_image_as_an_array(agrees, disks, options, flags):
    tifffile.imwrite("a.tif", disks)
    tifffile.imwrite("mask.tif", (mask := np.indices(disks.shape).sum(0) > 60).astype(np.uint8))
    agrees(api.run(disks, mask=mask, **options), "a.tif", "--mask", "mask.tif", *flags.split())


def test_a_stack_is_measured_as_it_is(agrees):
    api.save(stack := api.simulate("poisson", (64, 64), api.Mixture.of("pixel")), "a.npz")
    agrees(api.run(stack), "a.npz")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real data in ../shared are absent")
@pytest.mark.parametrize("name", ["nuclei_stained.png", "cubes_dark.labels.tif", "amacrine.csv"])
def test_real_data_as_arrays(agrees, name):
    path, labels = next(SHARED.glob(f"*/{name}")), "labels" in name
    data = pd.read_csv(path) if name.endswith("csv") else iio.imread(path)
    agrees(api.run(data, labels=labels), path, *["--labels"] * labels)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (XY, {"boundary": "periodic"}, r"needs box=\[\(x0, x1\), \(y0, y1\)\]"),
        (XY, {"lengths": "2um"}, "give unit="),
        (XY, {"lenghts": [2]}, "did you mean lengths"),
        (XY, {"bin": 1.5}, "bin= cannot be 1.5"),
        (XY, {"labels": "no"}, "labels=True cannot be 'no'"),
        (XY, {"dark_particles": True}, "dark_particles=True is for images"),
        (np.eye(64), {"field": True, "fit": ("1units", None)}, "this is no table"),
        ({"x": [1, 2], "y": [1]}, {}, "columns of one length"),
        (TABLE.assign(x=np.nan), {}, "x is 'nan'"),
        (TABLE[:0], {}, "no rows"),
        (object(), {}, "no rows of real numbers"),
        (XY.T, {}, "give points as"),
    ],
)
@pytest.mark.usefixtures("said")
def test_errors_name_keywords(data, options, words):
    with pytest.raises(api.HudlsError, match=words) as caught:
        api.run(data, **options)
    assert "--" not in str(caught.value).replace("`hudls run --help`", "")


def test_points_are_not_taken_for_an_image():
    with pytest.raises(api.HudlsError, match="looks like points"):
        api.variance(XY)


def test_a_files_name_is_no_flag():
    text = "a--b.csv, --c.csv and x/--d: give --weight equal, --columns frame=none or --labels."
    assert (
        in_keywords(text)
        == 'a--b.csv, --c.csv and x/--d: give weight="equal", columns={"frame": "none"} or labels=True.'
    )


def test_a_warning_raised_while_frames_are_read_points_at_the_caller():
    ramp = np.random.default_rng(0).random((200, 200)) + np.linspace(0, 1, 200)
    with pytest.warns(api.HudlsWarning, match="trend") as caught:
        api.variance(api.normalize(ramp), threads=1)
    assert {each.filename for each in caught} == {__file__}


def test_a_warning_names_keywords_points_at_the_caller_and_keeps_its_code(hudls):
    table = TABLE.assign(count=np.arange(900) % 3)
    with pytest.warns(api.HudlsWarning, match="give weight=") as caught:
        result = api.run(table)
    assert caught[0].filename == __file__ and caught[0].message.args[0].code == "unused_counts"
    result.save("a.npz", "a.json")
    codes = [result.warning_codes, api.load("a.npz").warning_codes, arrays_in("a.npz")["warning_codes"]]
    assert all(
        "unused_counts" in each for each in [*codes, json.loads(Path("a.json").read_text())["warning_codes"]]
    )
    table.to_csv("a.csv")
    assert "give --weight count" in hudls("run", "a.csv").stderr


def test_notes_that_repeat_are_counted(hudls):
    for index in range(30):
        TABLE[30 * index : 30 * index + 30].assign(count=np.arange(30)).to_csv(f"{index}.csv", index=False)
    said = hudls("run", "*.csv").stderr
    assert said.count("read the columns") == 1 and "(and 29 more like it)" in said
    assert said.count("warning: ") < 8 and "(and 26 more like it)" in said


@pytest.mark.usefixtures("said")
def test_what_a_result_can_do(hudls):
    result = api.run(TABLE, unit="nm", fit=("2nm", "0.009um"), lengths=range(1, 76))
    assert len(repr(result).splitlines()) < 10 and result.judgement.statement[:40] in repr(result)
    assert result._repr_png_()[:4] == b"\x89PNG" and result.plot(width=4).get_figwidth() == 4
    pickle.loads(pickle.dumps(result)).save("a.csv", "a.json")
    pd.testing.assert_frame_equal(result.to_frame(), pd.read_csv("a.csv"))
    record, pixel = json.loads(Path("a.json").read_text()), 1 / result.scale
    assert 2 <= record["fit_min_units"] < 2 + pixel and 9 - pixel <= record["fit_max_units"] < 9
    assert record["fit_max_um"] == pytest.approx(record["fit_max_units"] / 1000) == result.fit_max_um
    with pytest.raises(AttributeError, match="no nothing"):
        result.nothing  # noqa: B018


def test_density_takes_what_run_takes(hudls, said, disks):
    TABLE.to_csv("a.csv")
    theirs = json.loads(hudls("density", "a.csv", "--unit", "um", "--format", "json").text)
    ours = api.density(XY, unit="um")
    assert ours.ratio.tolist() == theirs["ratio"] and list(ours.to_frame())[-1] == "q_per_unit"
    assert np.average(ours.ratio, weights=ours.mode_count) == pytest.approx(1, abs=0.03)
    tifffile.imwrite("a.tif", disks)
    Path("found").write_bytes(hudls("segment", "a.tif").stdout)
    assert hudls("density", "a.tif").text == hudls("density", "found").text

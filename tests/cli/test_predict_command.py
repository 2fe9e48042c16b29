import io
import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from conftest import arrays_in
from hypothesis import given
from hypothesis import strategies as st

from hudls_cli.cli.options import Parsed
from hudls_cli.theory import closed_forms as cf

L = np.array([1, 10, 100])


def predicted(hudls, line, **settings):
    return np.load(io.BytesIO(hudls("predict", *line.split(), **settings).stdout))["prediction"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--shape pixel --intensity 625", 625 / L**2),
        ("--shape square --width 25 --central-pixel", 625 / L**2),
        ("--shape pixel --statistics multinomial --phi 0.2", 0.8 / L**2),
        ("--shape cube --width 4 --dim 3 --intensity 2", 2 * cf.rect_in_cube(L, 4, dim=3)),
        ("--shape rect --width 4.5", cf.rect_in_cube(L, 4.5, dim=2, pixel=0)),
        ("--shape rect --width 5x125,125x5 --weights 1,1", cf.rect_in_cube(L, [5, 125])),
        (
            "--shape rect --width 3,30 --weights 0.75,0.25",
            0.75 * cf.rect_in_cube(L, 3, dim=2) + 0.25 * cf.rect_in_cube(L, 30, dim=2),
        ),
        ("--shape gaussian --width 3x8 --continuum --window gaussian", cf.gaussian_in_gaussian(L, [3, 8])),
        ("--shape gaussian --width 3 --blur 2 --dim 1", 0.6 * cf.gaussian_in_cube(L, 5)),
        ("--shape sphere --width 20 --continuum --dim 3 --window sphere", cf.disk_in_sphere(L, 20, dim=3)),
    ],
)
def test_without_a_measurement(hudls, line, expected):
    np.testing.assert_allclose(predicted(hudls, f"{line} --lengths 1,10,100"), expected, rtol=1e-8)


def test_every_format_holds_the_same_numbers(hudls, tmp_path):
    line = [
        "predict",
        "--shape",
        "circle",
        "--width",
        "20",
        "--continuum",
        "--window",
        "sphere",
        "--lengths",
        "0.5,6",
    ]
    hudls(*line, "-o", "p.npz", "-o", "p.csv", "-o", "p.json")
    expected = cf.disk_in_sphere([0.5, 6], 20)
    np.testing.assert_allclose(arrays_in("p.npz")["prediction"], expected)
    np.testing.assert_allclose(np.genfromtxt("p.csv", delimiter=",", names=True)["prediction"], expected)
    np.testing.assert_allclose(json.loads((tmp_path / "p.json").read_text())["prediction"], expected)
    assert "0.82" in hudls(*line, "--format", "table").text


def test_a_table_weighs_each_particle_by_its_volume(hudls, tmp_path):
    (tmp_path / "sizes.csv").write_text("diameter\n2\n2\n2\n6\n")
    expected = (12 * cf.disk_in_sphere(L, 2) + 36 * cf.disk_in_sphere(L, 6)) / 48
    result = predicted(hudls, "--shape disk --width-table sizes.csv --window sphere --lengths 1,10,100")
    np.testing.assert_allclose(result, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["one.npy", "one.tif", "one.npz"])
@pytest.mark.parametrize("option", ["--shape template --template", "--shape measured --particles"])
def test_pictures_of_particles(hudls, name, option):
    picture = np.pad(np.ones((3, 8), np.float32), 9)
    np.save("one.npy", picture)
    tifffile.imwrite("one.tif", picture)
    if name == "one.npz":
        hudls("normalize", "one.npy", "-o", name)
    result = predicted(hudls, f"{option} {name} --lengths 1,10,100")
    np.testing.assert_allclose(result, cf.rect_in_cube(L, [3, 8]), rtol=1e-6)
    assert name in hudls("predict", *option.split(), name, "--dim", 1, status=1).stderr


def test_a_measurement_sets_everything_and_travels_on(hudls):
    np.save("image.npy", np.random.default_rng(0).random((64, 64)) < 0.2)
    hudls("normalize", "image.npy", "-o", "image.npz")
    variance = hudls("variance", "image.npz", "--lengths", "2,4,8", "--bin", 2).stdout
    result = hudls("predict", "-", "--shape", "pixel", "--statistics", "multinomial", stdin=variance)
    before, after = np.load(io.BytesIO(variance)), np.load(io.BytesIO(result.stdout))
    np.testing.assert_array_equal(after["relative_variance"], before["relative_variance"])
    np.testing.assert_allclose(after["prediction"], (1 - before["phi"]) / np.array([4, 16, 64]))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--width 3", "--shape"),
        ("absent.npz --shape disk", "needs --width"),
        ("absent.npz --shape disk --width 3 --window cube", "--window is set by"),
        ("--shape measured", "needs --particles"),
        ("- --shape measured --particles -", "only one file"),
        ("--shape measured --particles a.npz --continuum", "--continuum does not apply"),
        ("--shape pixel --width 3", "--width does not apply"),
        ("--shape template", "needs --template"),
        ("--shape template --template a.npy --blur 1", "--blur does not apply"),
        ("--shape disk --width 3 --template a.npy", "--template does not apply"),
        ("--shape disk --width 3 --width-table a.csv", "not both"),
        ("--shape disk --width-table a.csv --weights 1", "--weights needs"),
        ("--shape disk --width 3,4", "need --weights"),
        ("--shape disk --width 3,4 --weights 1,-1", "negative"),
        ("--shape disk --width 0", "positive width"),
        ("--shape disk --width nan", "positive width"),
        ("--shape disk --width 1e9", "must lie between"),
        ("--shape disk --width 3x4x5", "does not fit 2 dimensions"),
        ("--shape disk --width 3 --intensity 0", "--intensity"),
        ("--shape disk --width 3 --blur -1", "--blur"),
        ("--shape disk --width 3 --lengths 2.5", "whole numbers"),
        ("--shape disk --width 3 --lengths 1e300", "--lengths"),
        ("--shape disk --width 3 --phi 0.1", "only to --statistics multinomial"),
        ("--shape disk --width 3 --statistics multinomial", "--phi"),
        ("--shape disk --width 3 --statistics multinomial --phi -1", "--phi"),
    ],
)
def test_wrong_usage(hudls, line, words):
    assert words in hudls("predict", *line.split(), status=2).stderr


@pytest.mark.parametrize(
    "line",
    [
        "--shape disk --width 900000 --dim 3",
        "--shape disk --width 3 --window sphere --dim 3 --lengths 1e7",
        "--shape lorentzian --width 3 --window lorentzian --lengths 1e9",
        "--shape gaussian --width 1e5 --window sphere --dim 3 --lengths 1e5",
    ],
)
def test_impossible_sizes_are_refused_before_allocating(hudls, line):
    assert "GB of memory" in hudls("predict", *line.split(), status=1).stderr


@pytest.mark.parametrize("picture", [np.zeros((4, 4)), np.full((4, 4), np.nan), np.ones((2, 5, 5))])
def test_bad_templates_are_named(hudls, picture):
    np.save("bad.npy", picture)
    assert "bad.npy" in hudls("predict", "--shape", "template", "--template", "bad.npy", status=1).stderr


@given(st.lists(st.lists(st.floats(1e-3, 1e5), min_size=1, max_size=3), min_size=1, max_size=4))
def test_widths_read_width_first(rows):
    text = ",".join("x".join(map(repr, row)) for row in rows)
    assert Parsed("width")(text) == tuple(tuple(row[::-1]) for row in rows)


def test_common_predictions_import_no_scipy():
    code = """
import sys
from hudls_cli.steps.baselines import ParticleOptions, load_baseline
from hudls_cli.theory.disorder import disorder_length
from hudls_cli.theory.prediction import predict
for shape, width in [("rect", 9), ("disk", 9), ("rect", 9.5), ("disk", 9.5)]:
    for window in ("cube", "gaussian", "sphere"):
        result = predict(load_baseline(ParticleOptions(shape, ((width,),)), aspect=(1, 1)), window=window)
        disorder_length(result.baseline, result.window, [9], [0.5])
sys.exit("scipy" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)

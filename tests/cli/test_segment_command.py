"""`segment`, and what travels from it and the other first steps through the rest."""

import csv
import io
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from conftest import ROOT, arrays_in
from validation import scenes

import hudls_cli as api

RANDOM, LIQUID = (ROOT / "sample_images" / name for name in ("random.tif", "liquid.tif"))


@pytest.fixture
def scan(hudls):
    scene = scenes.disks(look="domed", side=256)
    tifffile.imwrite("scan.tif", scene.image)
    return scene


def piped(hudls, first, predict=()):
    stream = hudls(*first).stdout
    for command in (["variance", "-"], ["predict", "-", *predict], ["spectrum", "-", "--format", "npz"]):
        stream = hudls(*command, stdin=stream).stdout
    return stream


def keys(content):
    with np.load(io.BytesIO(content)) as archive:
        return dict(archive)


def svg_text(path):
    return " ".join(
        element.text or "" for element in ElementTree.parse(path).iter() if element.tag.endswith("text")
    )


def test_the_outputs_agree_with_each_other(hudls, scan):
    hudls(
        "segment",
        "scan.tif",
        "--pixel-size",
        "0.5um",
        *(f"-oout.{end}" for end in ("npz", "tif", "csv", "png")),
    )
    labels, rows = tifffile.imread("out.tif"), np.genfromtxt("out.csv", delimiter=",", names=True)
    assert rows.dtype.names[:5] == ("x", "y", "frame", "area", "diameter")
    assert labels.shape == scan.image.shape
    np.testing.assert_array_equal(rows["area"], np.bincount(labels.ravel())[1:])
    np.testing.assert_array_equal(labels[rows["y"].astype(int), rows["x"].astype(int)], rows["number"])
    np.testing.assert_allclose(np.pi * rows["diameter"] ** 2 / 4, rows["area"])
    image, measured = arrays_in("out.npz")["image"][0], rows[rows["measured"] == 1]
    np.testing.assert_array_equal(
        image[measured["y"].astype(int), measured["x"].astype(int)], measured["area"]
    )
    assert image.sum() == measured["area"].sum()
    assert (iio.imread("out.png")[..., :3] == (0, 180, 255)).all(-1).sum() > 1000
    again = json.loads(hudls("run", "out.tif", "--labels", "--format", "json").text)
    first = json.loads(hudls("run", "out.npz", "--format", "json").text)
    assert (again["ratio"], again["L_um"], again["particle_count"]) == (
        first["ratio"],
        first["L_um"],
        len(rows),
    )


def test_run_the_pipe_and_the_file_give_the_same_result(hudls, scan):
    whole = hudls("run", "scan.tif", "--format", "npz").stdout
    hudls("segment", "scan.tif", "-o", "particles.npz")
    assert hudls("run", "particles.npz", "--format", "npz").stdout == whole
    assert piped(hudls, ["segment", "scan.tif"]) == whole
    assert piped(hudls, ["segment", "scan.tif"], ["--shape", "measured"]) == whole
    found = keys(whole)
    assert (found["ratio_min"] < found["ratio"]).all() and (found["ratio"] < found["ratio_max"]).all()
    assert (
        hudls("run", "scan.tif", "-o", "-", "-o", "plot.svg")
        .text.split()[0]
        .endswith("h_high,ratio_min,ratio_max")
    )
    assert "<image" in Path("plot.svg").read_text()
    assert "ratio" in hudls("density", "particles.npz").text.split()[0]


def test_colour_and_many_labels_in_3d(hudls, scan):
    grey = (scan.image / scan.image.max() * 200).astype(np.uint8)
    iio.imwrite("colour.png", np.dstack([230 - grey // 2, 230 - grey, 250 - grey // 4]))
    assert "dark particles" in hudls("segment", "colour.png", "-o", "a.csv").stderr
    many = np.arange(1, 42**3 + 1, dtype=np.uint32).reshape(42, 42, 42)
    np.save("many.npy", many)
    hudls("segment", "many.npy", "--labels", "--volume", "-o", "many.tif", "-o", "many.csv")
    np.testing.assert_array_equal(tifffile.imread("many.tif"), many)
    assert Path("many.csv").read_text().startswith("x,y,z,frame,volume,diameter")
    first = np.genfromtxt("many.csv", delimiter=",", names=True, max_rows=1)
    assert np.pi * first["diameter"] ** 3 / 6 == pytest.approx(first["volume"])


def test_a_batch_finds_particles_and_follows_its_mask(hudls, scan):
    Path("in").mkdir()
    shutil.copy("scan.tif", "in/a.tif")
    tifffile.imwrite("in/blank.tif", np.random.default_rng(0).poisson(100, (256, 256)).astype(np.uint16))
    counts = []
    for rows in (256, 160):
        np.save("mask.npy", np.indices((256, 256))[0] < rows)
        hudls("run", "in", "--each", "--out-dir", "out", "--mask", "mask.npy", status=1)
        good, blank = csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines())
        assert (good["status"], blank["status"]) == ("ok", "failed")
        counts.append(int(good["particle_count"]))
    assert counts[1] / counts[0] == pytest.approx(160 / 256, abs=0.05)


@pytest.mark.parametrize(
    ("first", "shape"),
    [
        ("simulate rsa --size 128x128 --width 6 --blur 1", "--shape disk --width 6 --blur 1"),
        ("simulate poisson --size 128x128 --width 4,9 --weights 1,2 --central-pixel", None),
        ("render table.csv --size 64x64", "--shape disk --width-table table.csv"),
    ],
)
def test_a_drawn_image_knows_its_particles(hudls, first, shape):
    points = np.column_stack([np.random.default_rng(0).uniform(4, 60, (50, 2)), [3] * 45 + [7] * 5])
    np.savetxt("table.csv", points, delimiter=",", header="x,y,diameter", comments="")
    told = (shape or "--shape disk --width 4,9 --weights 1,2 --central-pixel").split()
    known, given = keys(piped(hudls, first.split())), keys(piped(hudls, first.split(), told))
    np.testing.assert_allclose(known["ratio"], given["ratio"], rtol=1e-6)
    assert known["particle_count"] == (
        50 if "render" in first else hudls(*first.split(), "--format", "csv").text.count("\n") - 1
    )
    hudls(*first.split(), "-o", "image.npz")
    assert hudls("run", "image.npz").text == hudls("spectrum", "-", stdin=piped(hudls, first.split())).text
    assert "ratio" in hudls("density", "image.npz").text.split()[0]


@pytest.mark.parametrize(
    "options",
    ["--threshold otsu --crop 10:400,:300 --pixel-size 0.3um", "--offset 100 --alpha 3000 --noise 30"],
)
def test_measured_particles_need_no_second_option_in_a_pipe(hudls, options):
    shutil.copy(LIQUID, "scan.tif")
    arguments = ["scan.tif", *options.split()]
    whole = hudls("run", *arguments, "--shape", "measured", "--format", "npz").stdout
    assert piped(hudls, ["normalize", *arguments], ["--shape", "measured"]) == whole
    variance = hudls("variance", "-", stdin=hudls("normalize", *arguments).stdout).stdout
    shutil.copy(RANDOM, "scan.tif")
    assert "has changed" in hudls("predict", "-", "--shape", "measured", stdin=variance, status=1).stderr
    Path("scan.tif").unlink()
    assert "--particles" in hudls("predict", "-", "--shape", "measured", stdin=variance, status=1).stderr


def test_a_warning_raised_as_the_frames_stream_reaches_the_verdict_and_the_plot(hudls):
    np.save("ramp.npy", tifffile.imread(LIQUID) * np.linspace(0.4, 1.6, 512))
    first, disks = ["normalize", "ramp.npy", "--alpha", 3000], ["--shape", "disk", "--width", 8]
    Path("result.npz").write_bytes(piped(hudls, first, disks))
    found = api.load("result.npz")
    assert "trend" in found.warnings[0]
    assert list(arrays_in("result.npz")["warnings"]) == list(found.warnings)
    assert "Caution: a smooth trend" in found.judgement.statement
    assert hudls("run", *first[1:], *disks, "--format", "npz").stdout == Path("result.npz").read_bytes()
    hudls("spectrum", "result.npz", "-o", "plot.svg")
    hudls("density", "-", "-o", "density.svg", stdin=hudls(*first).stdout)
    assert "trend" in svg_text("plot.svg")
    assert "trend" in svg_text("density.svg")


def test_a_threshold_through_overlapping_particles_claims_no_order(hudls):
    found = json.loads(
        hudls("run", RANDOM, "--threshold", "otsu", "--shape", "measured", "--format", "json").text
    )
    assert found["verdict"] == "undecided"
    assert "order" not in found["statement"]
    assert "touch" in found["statement"]


def test_an_older_spectrum_has_no_band_and_no_warnings():
    found = api.load(ROOT / "tests/formats/1/spectrum.npz")
    np.testing.assert_array_equal([found.ratio_min, found.ratio_max], [found.ratio] * 2)
    assert found.warnings == ()
    assert np.isnan(found.particle_count)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("run scan.tif --threshold otsu", 2, "needs --shape"),
        ("run scan.tif --labels --shape pixel", 2, "--labels"),
        ("run scan.tif --weight equal --auto --shape pixel", 2, "--weight"),
        ("run scan.tif --width 5,9", 2, "one number"),
        ("run scan.tif --blur 1", 2, "need --shape"),
        ("segment scan.tif --labels --width 9", 2, "--width"),
        ("segment scan.tif --width 0", 2, "at least 2"),
        ("segment scan.tif --dark-particles --bright-particles", 2, "not both"),
        ("segment scan.tif --labels", 1, "drop --labels"),
        ("segment scan.tif --crop 0:3,0:200", 1, "too thin"),
        ("run noise.npy", 1, "found no particles"),
        ("run blank.npy", 1, "constant"),
        ("run plain.npz", 2, "--shape"),
        ("run plain.npz --width 9", 2, "normalised already"),
    ],
)
def test_bad_input_leaves_nothing(hudls, scan, arguments, status, words):
    np.save("noise.npy", np.random.default_rng(0).normal(0, 1, (200, 200)))
    np.save("blank.npy", np.full((200, 200), 7))
    hudls("normalize", "scan.tif", "--threshold", "otsu", "-o", "plain.npz")
    assert words in hudls(*arguments.split(), "-o", "new.png", "-o", "new.csv", status=status).stderr
    assert not list(Path().glob("new.*"))

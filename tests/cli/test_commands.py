"""The commands as a user meets them: chained through files and pipes, and given the wrong things."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from conftest import ROOT

import hudls_cli as api
from hudls_cli.cli.main import COMMANDS

SAMPLE = ROOT / "sample_images" / "liquid.tif"
CAMERA = ["--offset", 100, "--alpha", 3000, "--noise", 30]
DISKS = ["--shape", "disk", "--width", 8, "--continuum"]
COLUMNS = ["L", "relative_variance", "relative_variance_error", "prediction", "finite_size"]
COLUMNS += ["ratio", "ratio_error", "h", "h_low", "h_high"]


@pytest.fixture
def steps(hudls):
    hudls("normalize", SAMPLE, *CAMERA, "-o", "image.npz")
    hudls("variance", "image.npz", "-o", "variance.npz")
    hudls("predict", "variance.npz", *DISKS, "-o", "prediction.npz")
    hudls("spectrum", "variance.npz", "prediction.npz", "-o", "spectrum.npz")


def test_files_pipes_run_and_python_give_the_same_numbers(hudls, steps):
    stream = hudls("normalize", SAMPLE, *CAMERA).stdout
    assert stream == Path("image.npz").read_bytes()
    for command in (["variance", "-"], ["predict", "-", *DISKS], ["spectrum", "-"]):
        stream = hudls(*command, stdin=stream).stdout
    assert stream == hudls("run", SAMPLE, *CAMERA, *DISKS).stdout
    assert stream == hudls("run", "-", *CAMERA, *DISKS, stdin=SAMPLE.read_bytes()).stdout
    assert stream == hudls("run", "image.npz", *DISKS).stdout
    assert stream == hudls("run", "-", *DISKS, stdin=Path("image.npz").read_bytes()).stdout
    assert stream == hudls("spectrum", "prediction.npz", "variance.npz").stdout
    assert stream == hudls("spectrum", "spectrum.npz").stdout
    assert (
        hudls("run", SAMPLE, *CAMERA, *DISKS, "--format", "npz").stdout == Path("spectrum.npz").read_bytes()
    )

    measurement = api.variance(api.normalize(tifffile.imread(SAMPLE), offset=100, alpha=3000, noise=30))
    found = api.spectrum(
        measurement, api.predict(api.Mixture.of("disk", 8, continuum=True), measurement=measurement)
    )
    table = np.genfromtxt(io.BytesIO(stream), delimiter=",", names=True)
    np.testing.assert_array_equal(table["ratio"], found.ratio)
    with np.load("spectrum.npz") as archive:
        for name in COLUMNS:
            np.testing.assert_array_equal(table[name], archive[name])


def test_a_real_shell_pipeline(hudls):
    h = f"'{sys.executable}' -m hudls_cli"
    camera, disks = (" ".join(map(str, words)) for words in (CAMERA, DISKS))
    line = f"{h} normalize '{SAMPLE}' {camera} | {h} variance - | {h} predict - {disks} | {h} spectrum - -q"
    done = subprocess.run(line, shell=True, capture_output=True, check=True)
    assert done.stdout == hudls("run", SAMPLE, *CAMERA, *DISKS).stdout
    assert done.stderr == b""


def test_each_file_holds_its_keys(steps):
    variance = {"L", "phi", "variance", "relative_variance", "relative_variance_error"}
    fits = {name + end for name in ("r_infinity", "epsilon", "h_plateau") for end in ("", "_error")}
    for name, keys, commands in (
        ("image", {"image", "noise", "pixel_size"}, 1),
        ("variance", variance, 2),
        ("prediction", variance | {"prediction"}, 3),
        ("spectrum", variance | set(COLUMNS) | fits | {"verdict"}, 4),
    ):
        with np.load(f"{name}.npz") as archive:
            assert keys <= set(dict(archive))
            assert archive["format"] == 1
            meta = json.loads(str(archive["meta"]))
        assert (meta["version"], meta["sources"]) == (api.__version__, [str(SAMPLE)])
        assert [step["command"] for step in meta["steps"]] == [
            "normalize",
            "variance",
            "predict",
            "spectrum",
        ][:commands]


def test_json_is_strict_and_micrometres_follow_the_pixel_size(hudls):
    def refuse(constant):
        raise AssertionError(constant)

    arguments = ["run", SAMPLE, *CAMERA, "--shape", "disk", "--width", 3, "--pixel-size", "0.5um"]
    record = json.loads(hudls(*arguments, "--format", "json", "-o", "plot.svg").text, parse_constant=refuse)
    assert None in record["h"]
    assert record["L_um"] == [L / 2 for L in record["L"]]
    assert record["h_um"][0] == record["h"][0] / 2
    assert record["verdict"] in record["statement"].lower()
    assert hudls(*arguments).text.splitlines()[0].endswith("h_high,L_um,h_um,ratio_min,ratio_max")
    assert "µm" in Path("plot.svg").read_text()


def test_results_by_frame(hudls):
    hudls("simulate", "poisson", "--size", "40x40", "--shape", "pixel", "--frames", 3, "-o", "film.npz")
    text = hudls(
        "run", "film.npz", "--shape", "pixel", "--lengths", "1,5", "--by-frame", "-o", "s.npz", "-o", "-"
    ).text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [(row["frame"], row["L"]) for row in rows] == [(f, L) for f in "012" for L in "15"]
    np.save("last.npy", api.load("film.npz").image[2])
    alone = hudls("run", "last.npy", "--shape", "pixel", "--lengths", "1,5", "--boundary", "periodic").text
    assert [float(row["ratio"]) for row in csv.DictReader(io.StringIO(alone))] == pytest.approx(
        [float(row["ratio"]) for row in rows[4:]]
    )


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_plots_are_the_same_every_time(hudls, steps, suffix):
    hudls("spectrum", "prediction.npz", "-o", f"a.{suffix}", "-o", f"b.{suffix}")
    picture = Path(f"a.{suffix}").read_bytes()
    assert picture == Path(f"b.{suffix}").read_bytes()
    assert picture.startswith({"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}[suffix])


@pytest.mark.parametrize("name", [r"$\oops{$ & <b>.tif", "=1+1 é 細胞.tif"])
def test_a_file_name_stays_text_in_a_plot(hudls, name):
    Path(name).write_bytes(SAMPLE.read_bytes())
    hudls("run", name, *CAMERA, *DISKS, "-o", "plot.svg", "-o", "plot.png")
    assert name in [element.text for element in ElementTree.parse("plot.svg").iter()]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("variance absent.npz", 1, "absent.npz: No such file"),
        ("variance .", 1, "Is a directory"),
        ("variance -", 1, "standard input is empty"),
        (f"variance {SAMPLE.name}", 1, "hudls normalize"),
        ("variance spectrum.npz", 1, "holds a spectrum, not a normalised image"),
        ("variance image.npz --lengths 1,600", 1, "length 600 is larger than the 512x512 image"),
        ("variance image.npz --lengths 1,x", 2, "list of lengths"),
        ("variance image.npz -o image.npz", 2, "also an input"),
        ("variance image.npz -o out.txt", 2, "end its name in .npz"),
        ("variance image.npz -o nowhere/out.npz", 1, "no folder nowhere"),
        ("predict image.npz --shape pixel", 1, "hudls variance"),
        ("spectrum variance.npz", 1, "hudls predict"),
        ("spectrum image.npz prediction.npz", 1, "image.npz holds a normalised image"),
        ("spectrum a b c", 2, "one or two files"),
        ("spectrum prediction.npz --fit 9:3", 2, "range of lengths"),
        ("spectrum prediction.npz --fit 900:", 1, "widen it"),
        ("run image.npz --shape disk", 2, "--width"),
        ("run image.npz --shape pixel --alpha 2", 2, "normalised already"),
        (f"run {SAMPLE.name} --shape pixel --alpha 0", 2, "--alpha cannot be 0"),
        (f"run {SAMPLE.name} --shape pixel --offset 9000", 1, "--offset"),
        ("run image.npz --shape pixel --jobs 2", 2, "--jobs needs --each"),
        ("run image.npz --shape pixel --each", 2, "--out-dir"),
        ("wisdom 0x5", 2, "640x424"),
        ("nonsense", 2, "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(hudls, steps, arguments, status, words):
    Path(SAMPLE.name).symlink_to(SAMPLE)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    extra = ["-o", "new.csv"] * (arguments.split()[0] not in ("wisdom", "nonsense"))
    result = hudls(*arguments.split(), *extra, status=status)
    assert words in result.stderr.splitlines()[-1]
    assert result.stdout == b""
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", COMMANDS)
def test_help_teaches_with_an_example(hudls, command):
    assert re.search(rf"Examples?:\n(.*\n)*.*hudls {command} ", hudls(command, "--help").text)


def test_help_loads_no_numerics():
    script = f"""
import sys
from hudls_cli.cli.main import invoke
assert not any(invoke([*command, "--help"]) for command in [[], *zip({list(COMMANDS)})])
assert "numpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize(
    "step, later",
    [
        (["normalize", SAMPLE, *CAMERA, "-o", "a.npz"], ["measure", "theory", "analysis", "studies"]),
        (["run", SAMPLE, *CAMERA, *DISKS], ["studies", "plots", "analysis.density"]),
    ],
)
def test_a_command_loads_no_later_step(step, later, tmp_path):
    script = f"""
import sys
from hudls_cli.cli.main import invoke
assert not invoke({list(map(str, step))})
assert not [room for room in {later} if f"hudls_cli.{{room}}" in sys.modules]
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, cwd=tmp_path)


def test_quiet_keeps_warnings_and_drops_notes(hudls):
    loud = hudls("run", SAMPLE, *DISKS).stderr
    assert "note:" in loud
    for arguments in (["-q", "run"], ["run", "-q"]):
        quiet = hudls(*arguments, SAMPLE, *DISKS).stderr
        assert "note:" not in quiet
        assert re.search("warning:.*--alpha", quiet)


def test_info(hudls, steps):
    assert "512x512" in hudls("info", SAMPLE).text
    assert "φ = " in hudls("info", "-", stdin=Path("image.npz").read_bytes()).text
    assert "alpha=3000" in hudls("info", "spectrum.npz").text
    assert json.loads(hudls("info", "image.npz", "--format", "json").text)["arrays"]["image"] == [1, 512, 512]


def on_a_terminal(setup, *arguments, stdin=subprocess.DEVNULL):
    """All that a command writes there, after these lines of Python."""
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    script = f"from hudls_cli.cli import console, main\n{setup}\nmain.main()"
    (ours, theirs), screen = os.openpty(), b""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, stdin=stdin, stdout=theirs, stderr=theirs), suppress(OSError):
        os.close(theirs)
        while more := os.read(ours, 2**16):
            screen += more
    os.close(ours)
    return screen.decode()


def test_a_terminal_gets_a_table_and_progress():
    setup = """
import functools, tqdm
console._BAR_DELAY, tqdm.tqdm = 0, functools.partial(tqdm.tqdm, ncols=70, nrows=9)
"""
    arguments = ["run", SAMPLE, SAMPLE.with_name("random.tif"), *CAMERA, *DISKS, "--lengths", "1,2"]
    screen = on_a_terminal(setup, *arguments)
    assert "0/2" in screen
    assert re.search(r"L +relative_variance +prediction +ratio", screen)


@pytest.mark.parametrize(
    ("options", "stdin", "ticks"),
    [([], subprocess.DEVNULL, True), (["-q"], subprocess.DEVNULL, False), ([], subprocess.PIPE, False)],
)
def test_a_step_with_nothing_to_count_shows_a_clock_that_leaves_no_trace(options, stdin, ticks):
    screen = on_a_terminal("console._SILENCE = 0.01", "run", SAMPLE, *CAMERA, *DISKS, *options, stdin=stdin)
    assert ("hudls: working, " in screen) == ticks
    left = "\n".join(line.rpartition("\r\x1b[K")[2] for line in screen.split("\n"))
    assert "working" not in left and re.search(r"L +relative_variance +prediction +ratio", left)


class TestRealImages:
    def run(self, hudls, *arguments):
        return json.loads(hudls("run", *arguments, "--no-finite-size", "--format", "json").text)

    def test_nuclei(self, hudls, data):
        image = data / "nuclei_human_packbits.tif"
        found = self.run(hudls, image, "--threshold", 40, "--shape", "measured", "--lengths", "1,10,50,200")
        assert found["phi"] == pytest.approx([0.11006165], abs=1e-8)
        assert found["relative_variance"] == pytest.approx(
            [0.88993835, 0.35537793, 0.06415131, 0.02507070], 1e-5
        )
        assert found["ratio"] == pytest.approx([0.8899, 0.7955, 1.5933, 8.6869], abs=1e-4)
        # The nuclei crowd to one side, which is a gradient and tells nothing of R(∞).
        assert found["p_random"] < 0.001 and "gradient" in found["warning_codes"]
        assert found["verdict"] == "undecided" and found["statement"].startswith("Less uniform than random")

    def test_confocal(self, hudls, data):
        image = data / "confocal_katherine.tiff"
        found = self.run(
            hudls, image, "--volume", "--alpha", 200, "--shape", "pixel", "--lengths", "1,4,16,32"
        )
        assert found["phi"] == pytest.approx([0.03135471], abs=1e-8)
        assert found["relative_variance"] == pytest.approx(
            [0.15974474, 0.08391170, 0.01094286, 0.00146883], 5e-6
        )

    def test_cast_iron(self, hudls, data):
        options = [
            "--threshold",
            130,
            "--dark-particles",
            "--shape",
            "measured",
            "--lengths",
            "1,10,30,100,300",
        ]
        found = self.run(hudls, data / "cast_iron.jpg", *options)
        assert found["ratio"] == pytest.approx([0.885, 0.836, 0.721, 0.475, 0.298], abs=1e-3)
        assert found["statement"].startswith("More uniform than random") and found["r_infinity"] < 0.4

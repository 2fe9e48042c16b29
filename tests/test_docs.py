"""The docs' examples give the right answers, their links and tables are whole, and they name every key."""

import json
import os
import re
import shutil
import subprocess
import sys
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import ROOT, arrays_in

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "sample_images/README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


RECIPES = blocks(ROOT / "docs/commands.md", "sh")
# The true R(∞) of each sample, and whether its disks overlap, so that finding them cannot give it.
SAMPLES = {"jammed": (0.032, False), "liquid": (0.2, False), "random": (1, True), "hidden_order": (0, True)}


def shell(script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), str(folder), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    environment |= {"PATH": path, "SLURM_JOB_ID": "1", "SLURMD_NODENAME": "127.0.0.1"}
    subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=folder, env=environment, check=True, timeout=300
    )


def printed_commands(page, sample="jammed"):
    """Each plot of a `run` gains an .npz, from which its answer can be read."""
    script = "".join(blocks(ROOT / page, "sh")).replace("jammed.tif", f"{sample}.tif")
    script = script.replace("\\\n", "")
    return re.sub(r"(?m)^(hudls run .*-o (\w+)\.png)", r"\1 -o \2.npz", script)


def assert_right(path, sample):
    (truth, overlapping), found = SAMPLES[sample], arrays_in(path)
    if overlapping:
        assert found["verdict"] == "undecided" and "overlap" in str(found["statement"])
        assert found["ratio_max"].min() >= 1
    else:
        # The liquid's 1,500 particles are too few to tell a floor from the slowest fall.
        assert found["verdict"] == {"jammed": "poissonian", "liquid": "undecided"}[sample]
        assert found["p_random"] < 0.001 and not found["warnings"].size
        assert found["r_infinity_low"] < truth < found["r_infinity_high"] < 1.5 * truth
        assert found["r_infinity"] == pytest.approx(truth, rel=0.25)


def test_the_readmes_commands_are_right_on_every_sample(tmp_path):
    shutil.copytree(ROOT / "sample_images", tmp_path / "sample_images")
    assert {path.stem for path in tmp_path.glob("sample_images/*.tif")} == set(SAMPLES)
    shell(printed_commands("README.md"), tmp_path)
    assert_right(tmp_path / "jammed.npz", "jammed")
    piped = np.genfromtxt(tmp_path / "h.csv", delimiter=",", names=True)
    np.testing.assert_allclose(piped["ratio"], arrays_in(tmp_path / "jammed.npz")["ratio"], 1e-5)
    for sample in SAMPLES:
        assert_right(tmp_path / f"results/{sample}.npz", sample)


@pytest.mark.parametrize("sample", ["jammed", "hidden_order"])
def test_the_guides_commands_are_right_with_and_without_overlaps(hudls, sample):
    Path("sample_images").symlink_to(ROOT / "sample_images")
    for line in printed_commands("docs/guide.md", sample).splitlines():
        if sample == "jammed" or re.search("sample_images|particles.npz", line):
            hudls(*line.split()[1:])
    assert_right("result.npz", sample)
    if sample == "jammed":
        labels, table, field = (arrays_in(f"{name}.npz") for name in ("labels", "table", "field"))
        assert labels["r_infinity_modes"] == pytest.approx(4 * SAMPLES[sample][0], rel=0.15)
        for found, exponent, name in ((table, 1, "II"), (field, 2, "I")):
            assert found["hyperuniform_class"] == name
            assert abs(found["exponent"] - exponent) < 2 * found["exponent_error"]


def test_the_walk_through_of_a_study_is_right(hudls):
    # The shell unrolls the loop, and the commands run in this process.
    shell(
        'hudls() { echo "$@" >> commands; }\n' + "".join(blocks(ROOT / "docs/studies.md", "sh")), Path.cwd()
    )
    for line in Path("commands").read_text().splitlines():
        more = ["--jobs", 1, "-o", f"{line.split()[1]}.npz"] * line.startswith("compare")
        assert "warning" not in hudls(*line.split(), *more).stderr
    study, species = arrays_in("control.npz"), arrays_in("packing.csv.npz")
    assert study["p_value"] < 0.01 and species["cross_correlation"][0, 1, -5] < -0.8
    assert (study["group_r_infinity_low"] <= [0.02, 0.1]).all()
    assert (study["group_r_infinity_high"] >= [0.02, 0.1]).all()


def test_the_commands_for_grey_levels_are_right(tmp_path):
    (tmp_path / "sample_images").symlink_to(ROOT / "sample_images")
    shell(printed_commands("docs/grey-levels.md") + printed_commands("sample_images/README.md"), tmp_path)
    random, ordered = (arrays_in(tmp_path / name) for name in ("random.npz", "spectrum.npz"))
    # The errors hold out to a quarter of the image.
    assert (np.abs(random["ratio"] - 1) < 3 * random["ratio_error"])[random["L"] <= 128].all()
    assert ordered["r_infinity"] == ordered["r_infinity_low"] == 0 and ordered["r_infinity_high"] < 0.15
    liquid = np.genfromtxt(tmp_path / "liquid.csv", delimiter=",", names=True)
    assert liquid["ratio"][0] == pytest.approx(0.6735, rel=0.03)


@pytest.mark.parametrize("recipe", RECIPES, ids=range(len(RECIPES)))
def test_a_recipe_finds_the_liquid(recipe, tmp_path):
    liquid = ROOT / "sample_images/liquid.tif"
    (tmp_path / "scans").mkdir()
    for name in ("scan.tif", "scans/a.tif", "scans/b.tif"):
        shutil.copy(liquid, tmp_path / name)
    tifffile.imwrite(tmp_path / "film.tif", [tifffile.imread(liquid)] * 5)
    shutil.copy(ROOT / "docs/demo/Makefile", tmp_path)
    (tmp_path / "srun").write_text('#!/bin/sh\nexec "$@"\n')
    (tmp_path / "srun").chmod(0o755)
    shell(recipe, tmp_path)

    answers = [file.read_text().strip() for file in tmp_path.glob("verdict.txt")]
    for table in tmp_path.rglob("*.csv"):
        if table.name == "summary.csv":
            answers += [str(arrays_in(table.with_name(name))["verdict"]) for name in ("a.npz", "b.npz")]
        else:
            rows = np.genfromtxt(table, delimiter=",", names=True)
            assert np.interp(64, rows["L"], rows["ratio"]) == pytest.approx(0.219, abs=2 * 0.029)
            answers.append("undecided")
    assert set(answers) == {"undecided"}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sample_images").symlink_to(ROOT / "sample_images")
    exec("".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def faults_in_tables(text):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", re.sub(r"(?ms)^```.*?^```", "", text)):
        rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines()]
        rules = [
            index for index, row in enumerate(rows) if any(re.fullmatch(r" *:?---+:? *", x) for x in row)
        ]
        if rules != [1] or len({len(row) for row in rows}) > 1:
            yield table


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_are_whole(page):
    assert not list(faults_in_tables(page.read_text("utf-8")))


@pytest.mark.parametrize("rows", ["| 1 | 2 |\n", "|---|---|\n| 1 |\n", "|---|---|\n| 1 | 2 |\n| --- | |\n"])
def test_a_broken_table_is_noticed(rows):
    assert list(faults_in_tables(f"| a | b |\n{rows}"))


def test_every_key_that_is_written_is_documented(hudls):
    hudls("segment", ROOT / "sample_images/liquid.tif", "-o", "found.npz")
    hudls("simulate", "poisson", "--size", "128x128", "--width", 3, "-o", "drawn.npz", "-o", "table.csv")
    hudls("run", "table.csv", "-o", "table.npz")
    hudls("run", ROOT / "sample_images/liquid.tif", "--field", "-o", "field.npz")
    for name in ("found", "drawn"):
        hudls("run", f"{name}.npz", "-o", f"{name}.spectrum.npz")
        hudls("density", f"{name}.npz", "-o", f"{name}.density.npz")
    shutil.copy(ROOT / "tests/formats/1/study.npz", ".")
    named = re.findall(r"`(\w+\*?)`", (ROOT / "docs/files.md").read_text("utf-8"))
    for file in Path().glob("*.npz"):
        with np.load(file) as archive:
            keys = {*archive, *json.loads(str(archive["meta"]))}
        assert {key for key in keys if not any(fnmatchcase(key, name) for name in named)} == set()

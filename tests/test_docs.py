"""The docs' examples run, their links lead somewhere, and they name every key."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "sample_images/README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


RECIPES = blocks(ROOT / "docs/recipes.md", "sh")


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
    path = os.pathsep.join([str(Path(sys.executable).parent), str(tmp_path), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    environment |= {"PATH": path, "SLURM_JOB_ID": "1", "SLURMD_NODENAME": "127.0.0.1"}
    subprocess.run(["bash", "-ec", recipe], cwd=tmp_path, env=environment, check=True, timeout=300)

    answers = [file.read_text().strip() for file in tmp_path.glob("verdict.txt")]
    for table in tmp_path.rglob("*.csv"):
        if table.name == "summary.csv":
            answers += [str(np.load(table.with_name(name))["verdict"]) for name in ("a.npz", "b.npz")]
        else:
            rows = np.genfromtxt(table, delimiter=",", names=True)
            assert rows["ratio"][rows["L"] == 1] == pytest.approx(0.6735, rel=0.03)
            answers.append("poissonian")
    assert set(answers) == {"poissonian"}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sample_images").symlink_to(ROOT / "sample_images")
    for block in blocks(page, "python"):
        exec(block, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_key_is_documented():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/files.md").read_text()))
    for file in ROOT.glob("tests/formats/*/*.npz"):
        with np.load(file) as archive:
            keys = {*archive, *json.loads(str(archive["meta"]))}
        assert {key for key in keys if not key.startswith("particle_")} <= named

"""An option is honoured or refused, never ignored."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import hudls_cli as api
from hudls_cli.base import threads
from hudls_cli.cli import run
from hudls_cli.steps import measured
from hudls_cli.steps.options import Options

SQUARES = api.simulate("vacancy", (60, 60), api.Mixture.of("rect", 6), spacing=12, vacancies=0.1).image[0]


def test_a_whole_width_and_a_broken_one_are_told_apart(hudls):
    def said(*options):
        return hudls("predict", "--shape", "disk", "--lengths", 100, "--width", *options).stderr

    assert "are pixelated" in said(6) and "are continuum" in said(6.001) and not said(6, "--continuum")


def test_a_suffix_that_promises_another_format(hudls):
    api.save(api.normalize(SQUARES), "a.npz")
    assert ".png" in hudls("variance", "a.npz", "-o", "v.png", "--format", "csv", status=2).stderr
    hudls("variance", "a.npz", "-o", "v.dat", "--format", "csv")
    assert Path("v.dat").read_text().startswith("L,") and not Path("v.png").exists()
    assert "--by-frame" in hudls("run", "a.npz", "--by-frame", "-o", "a.png", status=2).stderr


def test_measured_particles_wrap_round_a_periodic_boundary(hudls):
    corner = np.argwhere(SQUARES)[0]
    tifffile.imwrite("cut.tif", np.roll(SQUARES, -corner - 3, (0, 1)))
    hudls("normalize", "cut.tif", "-o", "cut.npz")
    wrapped = ["--boundary", "periodic"]
    hudls("variance", "cut.npz", *wrapped, "-o", "v.npz")
    for command in (["run", "cut.tif", *wrapped], ["predict", "v.npz"], ["density", "cut.npz", *wrapped]):
        found, whole = (
            json.loads(hudls(*command, *shape, "--format", "json").text)["prediction"]
            for shape in (["--shape", "measured"], ["--shape", "rect", "--width", 6])
        )
        assert found == pytest.approx(whole, rel=1e-4, abs=1e-6)


def test_density_holds_every_step_to_its_threads(hudls, monkeypatch):
    api.save(api.normalize(SQUARES), "a.npz")
    seen, original = [], measured.thread_pool
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(measured, "thread_pool", lambda n: seen.append(threads.core_count()) or original(n))
    hudls("density", "a.npz", "--shape", "measured", "--threads", 3)
    assert seen == [3]


def test_a_plain_array_is_a_normalised_image():
    stack = api.normalize(SQUARES)
    assert (api.variance(SQUARES).variance == api.variance(stack).variance).all()
    for part in (SQUARES.mean(0), SQUARES[:4] + SQUARES.mean(0), [SQUARES, SQUARES]):
        assert (api.density(part).density == api.density(api.normalize(part)).density).all()
    assert (api.density(SQUARES.tolist()).density == api.density(stack).density).all()


def test_runs_help_lists_every_option_once_under_a_heading(hudls):
    text = hudls("run", "--help").text.partition("Most often:")[2]
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.M)
    assert sorted(listed) == sorted(
        ["--help", *(p.opts[-1] for p in run.command.params if p.name not in ("images", "brief"))]
    )
    brief = re.findall(
        r"^  (?:-\w, )?(--[\w-]+)", hudls("run", "-h").text.partition("Usual options:")[2], re.M
    )
    assert 10 <= len(brief) <= 14 and {"--output", "--labels", "--help"} < set(brief) < set(listed)


def test_python_takes_every_option_that_is_about_the_analysis():
    shell_only = "images output format by_frame plot_width quiet brief each out_dir jobs scheduler"
    assert {p.name for p in run.command.params} - set(shell_only.split()) == set(Options.__annotations__)


def test_shell_completion():
    asked = {"_HUDLS_COMPLETE": "bash_complete", "COMP_WORDS": "hudls run --pix", "COMP_CWORD": "2"}
    said = subprocess.check_output([sys.executable, "-m", "hudls_cli"], env=os.environ | asked, text=True)
    assert said.split() == ["plain,--pixel-size"]


def test_a_terminal_gets_the_answer_before_the_table(hudls):
    api.save(api.simulate("poisson", (512, 512), api.Mixture.of("pixel")), "a.npz")
    lines = hudls("run", "a.npz", "--intensity", 9, "--shape", "pixel", "--format", "table").text.splitlines()
    assert [line.split()[0].strip(":,") for line in lines[1:3]] == ["Waves", "Warning"]
    assert "Poissonian" in lines[0] and "R(∞) = " in lines[0] and "α = " in lines[1]
    lines = hudls("run", "a.npz", "--fit", "4:100", "--format", "table").text.splitlines()
    assert lines[2].startswith("Fits for L from 4 to ") and "R(∞) = " in lines[2]


@pytest.mark.parametrize("command", ["run", "density"])
def test_a_plot_for_one_column(hudls, command):
    api.save(api.simulate("poisson", (128, 128), api.Mixture.of("pixel")), "a.npz")
    hudls(command, "a.npz", "--plot-width", 3.4, "-o", "a.svg")
    assert 'width="244.8pt"' in Path("a.svg").read_text()
    assert "needs a plot" in hudls(command, "a.npz", "--plot-width", 3.4, status=2).stderr

"""The script behind `make paper`, on its quickest figure with numbers."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parent.parent / "docs"


def test_the_script_draws_a_figure_and_gives_the_pages_numbers(tmp_path):
    command = [
        sys.executable,
        DOCS / "paper/reproduce.py",
        "4_intercepts",
        "--shrink",
        "5",
        "--out-dir",
        tmp_path,
    ]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "4_intercepts.png").read_bytes().startswith(b"\x89PNG")
    table = (tmp_path / "numbers.md").read_text("utf-8")
    assert set(table.splitlines()) < set((DOCS / "paper.md").read_text("utf-8").splitlines())
    # A continuum square has V(1) = (1 − 1/3p)².
    threshold = float(re.search(r"square \| p > 60 \| p > ([\d.]+)", table)[1])
    assert threshold == pytest.approx(1 / (3 * (1 - 0.99**0.5)), abs=0.06)

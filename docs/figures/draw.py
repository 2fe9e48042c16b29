"""Redraw the manual's pictures: those of the README's and the guide's commands, and the look-alikes."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import hudls_cli as hudls

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SIDE, SPACING, SHOWN = 2048, 8, 240
LOOK_ALIKES = {
    "random": ("poisson", {"phi": 1 / SPACING**2}),
    "a lattice, shaken by one spacing": ("einstein", {"spacing": SPACING, "rms": SPACING}),
    "a lattice with long-tailed steps": ("stable", {"spacing": SPACING, "exponent": 1, "step": 4}),
}


def keep(picture: Image.Image, name: str, width: int = 900) -> None:
    """With a palette, which makes a plot a third of the size."""
    small = picture.convert("RGB").resize(
        (width, width * picture.height // picture.width), Image.Resampling.LANCZOS
    )
    small.quantize(192, Image.Quantize.MAXCOVERAGE).save(HERE / name, optimize=True)


def look_alikes() -> Figure:
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    grid = figure.subplots(2, len(LOOK_ALIKES), sharey="row", height_ratios=(1.4, 1))
    for (top, bottom), (title, (pattern, options)) in zip(grid.T, LOOK_ALIKES.items(), strict=True):
        stack = hudls.simulate(pattern, (SIDE, SIDE), hudls.Mixture.of("pixel"), **options)
        measurement = hudls.variance(stack)
        found = hudls.spectrum(measurement, hudls.predict(measurement=measurement))
        top.plot(*np.nonzero(stack.image[0, :SHOWN, :SHOWN]), "ko", markersize=2.5)
        top.set(title=title, aspect=1, xticks=[], yticks=[], xlim=(0, SHOWN), ylim=(0, SHOWN))
        bottom.axhline(1, color="0.3", linestyle="--", linewidth=1)
        bottom.errorbar(
            found.L / SPACING, found.ratio, found.ratio_error, fmt="o", markersize=3, color="#08407a"
        )
        verdict = found.judgement
        claim = verdict.verdict + f", class {verdict.hyperuniform_class}" * bool(verdict.hyperuniform_class)
        bottom.set(xscale="log", yscale="log", xlabel="$L$ (spacings)")
        bottom.set_title(f"{claim}\nα = {verdict.exponent:.2f} ± {verdict.exponent_error:.2f}")
    grid[1, 0].set_ylabel("variance ratio  $R$")
    return figure


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    Path("sample_images").symlink_to(ROOT / "sample_images")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for page in (ROOT / "README.md", ROOT / "docs/guide.md"):
        for commands in re.findall(r"(?ms)^```sh\n(.*?)^```", page.read_text("utf-8")):
            subprocess.run(["bash", "-ec", commands], check=True, stdout=subprocess.DEVNULL)
    exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/python.md").read_text("utf-8"))), {})
    for name in ("python.png", "jammed.png", "labels.png", "table.png", "field.png"):
        keep(Image.open(name), name)
    sheet = Image.open("outlines.png")
    keep(sheet.crop((0, 0, sheet.width, int(0.35 * sheet.height))), "outlines.png", 1400)
    look_alikes().savefig("look_alikes.png", dpi=150)
    keep(Image.open("look_alikes.png"), "look_alikes.png")

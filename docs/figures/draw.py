"""Redraw the manual's pictures: those of the README's and the guide's commands, and the look-alikes."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

import hudls_cli as hudls
from hudls_cli.plots.outlines import draw_patch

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


def corrections() -> Figure:
    """A corner of the jammed sample, spoilt by a speck in a vacancy and by one disk that has faded."""
    image = tifffile.imread(ROOT / "sample_images/jammed.tif")[400:880, 400:880].astype(float)
    labels: list[np.ndarray] = []
    centres = hudls.find_particles(image, on_labels=labels.append).particles.centres
    y, x = np.indices(image.shape) + 0.5
    room = ndimage.distance_transform_edt(labels[0] == 0) * (np.hypot(y - 240, x - 240) < 75)
    speck = np.add(np.unravel_index(room.argmax(), room.shape), 0.5)
    faded = centres[np.linalg.norm(centres - (480 - speck), axis=1).argmin()]
    ground, disk = np.median(image[labels[0] == 0]), labels[0] == labels[0][tuple(faded.astype(int))]
    image -= 0.96 * (image - ground) * ndimage.gaussian_filter(1.0 * ndimage.binary_dilation(disk), 0.7)
    image += image.max() * np.exp(-((np.hypot(y - speck[0], 0.8 * (x - speck[1])) / 5) ** 4))
    figure = Figure(figsize=(9, 4.9), layout="constrained")
    before, after = figure.subplots(1, 2)
    for axes, clicks in ((before, {}), (after, {"add": [faded[::-1]], "drop": [speck[::-1]]})):
        draw_patch(axes, hudls.find_particles(image, **clicks).particle_info.preview, 450)
        axes.set(
            xticks=[], yticks=[], title="with --drop and --add" if clicks else "as found, with the clicks"
        )
    for place, name in ((speck, "dust.csv"), (faded, "missed.csv")):
        before.plot(*place[::-1], "+", color="#e00060", markersize=12, markeredgewidth=2)
        before.annotate(
            name, place[::-1], (0, 20), textcoords="offset points", ha="center", backgroundcolor="w"
        )
    return figure


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    Path("sample_images").symlink_to(ROOT / "sample_images")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for page in (ROOT / "README.md", ROOT / "docs/guide.md", ROOT / "docs/studies.md"):
        for commands in re.findall(r"(?ms)^```sh\n(.*?)^```", page.read_text("utf-8")):
            subprocess.run(["bash", "-ec", commands], check=True, stdout=subprocess.DEVNULL)
    exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/python.md").read_text("utf-8"))), {})
    for name in (
        "python.png",
        "jammed.png",
        "labels.png",
        "table.png",
        "field.png",
        "study.png",
        "species.png",
    ):
        keep(Image.open(name), name)
    sheet = Image.open("outlines.png")
    keep(sheet.crop((0, 0, sheet.width, int(0.36 * sheet.height))), "outlines.png", 1400)
    for draw in (look_alikes, corrections):
        draw().savefig(name := f"{draw.__name__}.png", dpi=150)
        keep(Image.open(name), name)

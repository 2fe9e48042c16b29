"""The sample images give the answers that their README lists, and come from their Makefile."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import arrays_in

SAMPLES = Path(__file__).resolve().parent.parent / "sample_images"
NAMES = ["random.tif", "liquid.tif", "hidden_order.tif"]


def known(name):
    """The mean and scatter of R at L = 1, 8, 32 and 64."""
    (row,) = (
        x
        for x in (SAMPLES / "README.md").read_text("utf-8").splitlines()
        if x.startswith(f"| `{name}`") and "±" in x
    )
    return np.array(re.findall(r"([\d.]+) ± ([\d.]+)", row), float).T


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_has_its_known_answer(hudls, name):
    step = hudls("normalize", SAMPLES / name, "--offset", 100, "--alpha", 3000, "--noise", 30)
    step = hudls("variance", "-", "--boundary", "periodic", "--lengths", "1,8,32,64", stdin=step.stdout)
    step = hudls("predict", "-", "--shape", "disk", "--width", 8, "--continuum", stdin=step.stdout)
    hudls("spectrum", "-", "-o", "result.npz", stdin=step.stdout)
    mean, scatter = known(name)
    assert (np.abs(arrays_in("result.npz")["ratio"] - mean) < 3 * scatter).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_is_what_its_recipe_makes(hudls, name):
    makefile = (SAMPLES / "Makefile").read_text()
    recipe = re.search(rf"^{name}:\n\t\$\(HUDLS\) (.*)", makefile, re.MULTILINE)[1]
    common = re.search(r"^COMMON = (.*)", makefile, re.MULTILINE)[1]
    hudls(*shlex.split(recipe.replace("$(COMMON)", common).replace("$@", name)))
    # Another processor may round a count the other way.
    np.testing.assert_allclose(tifffile.imread(name).astype(int), tifffile.imread(SAMPLES / name), atol=1)


def test_the_dense_sample_is_a_packing_of_its_recipe(hudls):
    """Jamming is chaotic, so another processor may settle in another packing of the same kind."""
    recipe = re.search(r"^jammed.tif:\n\t\$\(HUDLS\) (.*)", (SAMPLES / "Makefile").read_text(), re.MULTILINE)[
        1
    ]
    hudls(*shlex.split(recipe.replace("$@", "jammed.tif")))
    made, kept = (tifffile.imread(folder / "jammed.tif") for folder in (Path(), SAMPLES))
    assert made.shape == kept.shape
    np.testing.assert_allclose(*(np.percentile(x, range(5, 100, 10)) for x in (made, kept)), atol=1.5)

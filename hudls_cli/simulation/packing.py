"""Non-overlapping patterns: what counts as an overlap, the order of arrival, and saturation."""

import math

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import UsageError
from hudls_cli.data.stack import size_text
from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.shapes import SOLIDS
from hudls_cli.simulation.free_pixels import FreePixels
from hudls_cli.simulation.free_space import FreeSpace
from hudls_cli.simulation.neighbours import Floats, Indices
from hudls_cli.simulation.rsa import add_sequentially

# Continuum particles whose widths are within this ratio arrive together, in random order.
_SIMILAR = 1.25


def hard_cores(mixture: Mixture, shape: tuple[int, ...]) -> Mixture:
    """The parts of the particles that may not overlap, at unit intensity."""
    kind, widths = mixture.shape, mixture.widths
    if kind == "pixel" and mixture.continuum:
        raise UsageError("points never overlap, so rsa needs a --shape and a --width, or no --continuum")
    if kind in ("gaussian", "lorentzian"):
        report.note(f"a {kind} has no edge, so these keep apart as hard disks of diameter --width")
        kind = "disk"
    elif kind == "sine2":
        kind, widths = "rect", 2 * widths
    proportions = widths / widths[:, :1]
    if mixture.continuum and kind != "rect" and not np.allclose(proportions, proportions[0]):
        raise UsageError("rsa cannot mix continuum particles of different proportions, unless they are rect")
    if (2 * widths.max(0) > shape).any():
        raise UsageError(
            f"rsa needs an image twice as wide as its particles, not {size_text(shape)}; raise --size"
        )
    template = None if mixture.template is None else (mixture.template > 0).astype(float)
    return Mixture(kind, widths, mixture.weights, continuum=mixture.continuum, template=template)


def pack(
    cores: Mixture, shape: tuple[int, ...], species: Indices, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """Place as many of these particles as find room: the largest first, or the small would crowd them out."""
    rank = np.argsort(np.argsort(-cores.volumes, kind="stable"))
    room: FreeSpace | FreePixels
    if cores.continuum:
        room = FreeSpace(shape, cores.widths, SOLIDS[cores.shape].norm if cores.shape in SOLIDS else math.inf)
        # Sizes of different proportions have no common smallest, so each is a group of its own.
        if np.allclose(cores.widths / cores.widths[:, :1], cores.widths[0] / cores.widths[0, 0]):
            rank = np.floor(np.log(cores.widths[:, 0].max() / cores.widths[:, 0]) / math.log(_SIMILAR))
    else:
        room = FreePixels(shape, [cores.particle(kind).pixels() > 0 for kind in range(len(cores))])
    ranks = rank[species]
    return add_sequentially(room, [species[ranks == value] for value in np.unique(ranks)], rng)

"""Comparing the particles found with the true ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import cKDTree

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.geometry.windows import aspect_of


def f1_score(found, true, diameter, box):
    """Centres match one to one within half a diameter. Those within a diameter of the edge are left out,
    though they may be the partner of one that is not."""
    pairs = cKDTree(found).sparse_distance_matrix(cKDTree(true), diameter / 2, output_type="ndarray")
    places = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
    near = sparse.csr_array((np.ones(len(pairs)), places), (len(found), len(true)))
    inner = [((x >= diameter) & (x <= np.subtract(box, diameter))).all(1) for x in (found, true)]
    precision = np.mean(maximum_bipartite_matching(near[inner[0]], "column") >= 0)
    recall = np.mean(maximum_bipartite_matching(near[:, inner[1]], "row") >= 0)
    return float(2 * precision * recall / (precision + recall or 1))


def _spectrum(stack):
    with reporting(Recorder()):
        measurement = hudls.variance(stack)
        return hudls.spectrum(measurement, hudls.predict(measurement=measurement))


def analysed(image, **options):
    """The particles of an image, and their spectrum."""
    with reporting(Recorder()):
        stack = hudls.find_particles(image, **options)
    return stack, _spectrum(stack)


@dataclass(frozen=True)
class Score:
    """`off` is the geometric mean of R over the labels' R, from two diameters to a quarter of the image.

    `worst` is that ratio where it is furthest from 1, from L = 1 on. The band `holds` if, at every length of
    the first range, it comes within 10% of the labels' R.
    """

    f1: float
    off: float
    worst: float
    holds: bool
    band: float
    spectrum: hudls.Spectrum
    true_verdict: str
    particles: hudls.Particles

    def within(self, factor):
        return 1 / factor <= self.off <= factor


def score(image, labels, diameter=None, *, width=None, **options):
    """`diameter` is by default the labels' median."""
    return _compared(
        analysed(image, width=width, **options), analysed(labels, labels=True, **options), diameter
    )


def score_centres(image, centres, diameter, weight="equal", **hints):
    """Against true centres (y, x) of equal weights, in the same region."""
    stack, found = analysed(image, weight=weight, **hints)
    ours, true = stack.particles, hudls.Particles.at(centres.clip(0, np.subtract(image.shape, 0.01)))
    theirs = replace(stack, particles=true).of_particles()
    inside = (each.centres[each.counted & each.inside(stack.mask)] for each in (ours, true))
    scored = _compared((stack, found), (theirs, _spectrum(theirs)), diameter)
    return replace(scored, f1=f1_score(*inside, diameter, image.shape))


def _compared(one, other, diameter):
    (ours, found), (theirs, true) = one, other
    aspect = np.array(aspect_of(ours.pixel_size))
    diameter = diameter or float(np.median(theirs.particles.diameters(tuple(aspect))))
    centres = (stack.particles.centres[stack.particles.counted] * aspect for stack in (ours, theirs))
    box = ours.shape * aspect
    L = found.L[min(box.min() / 4, true.L[-1]) >= found.L]
    chosen, truth = np.flatnonzero(min(2 * diameter, L[-1]) <= L), true.ratio[: len(L)]
    logs, low, high = np.log(found.ratio[: len(L)] / truth), found.ratio_min[chosen], found.ratio_max[chosen]
    with np.errstate(divide="ignore"):
        band = np.exp(np.log(high / low).mean())
    return Score(
        f1=f1_score(*centres, diameter, box),
        off=float(np.exp(logs[chosen].mean())),
        worst=float(np.exp(logs[np.abs(logs).argmax()])),
        holds=bool(((low <= 1.1 * truth[chosen]) & (high >= truth[chosen] / 1.1)).all()),
        band=float(band),
        spectrum=found,
        true_verdict=true.verdict,
        particles=ours.particles,
    )

"""Jammed packings: soft spheres quenched from random places (O'Hern and others 2003)."""

from dataclasses import replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation.neighbours import Floats

# Just above random close packing, by dimension, so that neighbours overlap by under 1% of a diameter.
JAMMED_PHI = {2: 0.85, 3: 0.65}
# Neighbour lists reach this many mean diameters past contact.
_SKIN = 0.4
# The quench ends when the rms force is this share of one diameter's overlap.
_AT_REST = 2e-5
_MOST_STEPS = 6000


def polydisperse(mixture: Mixture, spread: float = 0.15) -> Mixture:
    """One size as 15, equally numerous and evenly spaced, whose relative standard deviation is `spread`."""
    steps = np.linspace(-1, 1, 15)
    widths = np.outer(1 + spread * steps / steps.std(), mixture.widths[0])
    return replace(mixture, widths=widths, weights=widths.prod(1) / widths.prod(1).sum())


def jam(centres: Floats, diameters: Floats, box: tuple[int, ...]) -> Floats:
    """Move spheres to a minimum of Σ overlap²/2 in a periodic box, by FIRE (Bitzek and others 2006)."""
    from scipy.spatial import cKDTree

    sides, size, count = np.array(box, float)[:, None], float(diameters.mean()), len(centres)
    at, listed = centres.T.copy(), np.full(centres.T.shape, np.inf)
    velocity, step, steer, downhill = np.zeros_like(at), 0.2, 0.1, 0
    for _ in report.progress(range(_MOST_STEPS), _MOST_STEPS, "step"):
        if np.square(at - listed).sum(0).max() > (_SKIN * size / 2) ** 2:
            at = at % sides % sides
            tree = cKDTree(at.T, boxsize=box)
            i, j = tree.query_pairs(diameters.max() + _SKIN * size, output_type="ndarray").T
            wrap, contact = np.rint((at[:, i] - at[:, j]) / sides) * sides, (diameters[i] + diameters[j]) / 2
            near = np.linalg.norm(at[:, i] - at[:, j] - wrap, axis=0) < contact + _SKIN * size
            i, j, wrap, contact, listed = i[near], j[near], wrap[:, near], contact[near], at.copy()
        apart = at.take(i, 1) - at.take(j, 1) - wrap
        apart *= np.maximum(contact / (np.sqrt(np.square(apart).sum(0)) + 1e-12) - 1, 0)
        force = np.array([np.bincount(i, push, count) - np.bincount(j, push, count) for push in apart], float)
        strength = np.sqrt(np.square(force).sum())
        if strength <= _AT_REST * size * np.sqrt(count):
            break
        if (force * velocity).sum() >= 0:
            velocity += steer * (force * np.sqrt(np.square(velocity).sum()) / strength - velocity)
            if (downhill := downhill + 1) > 5:
                step, steer = min(1.1 * step, 0.6), 0.99 * steer
        else:
            velocity[:], step, steer, downhill = 0, step / 2, 0.1, 0
        velocity += step * force
        at += step * velocity
    return (at % sides % sides).T

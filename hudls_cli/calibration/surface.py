"""Smooth surfaces over a frame, fitted to some pixels of a sample."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from hudls_cli.calibration.grids import gram_matrix, project

Places = Sequence[NDArray[np.intp]]


@dataclass(frozen=True)
class Surface:
    """A polynomial over a frame of this shape, kept within the range that it has where it was fitted."""

    shape: tuple[int, ...]
    coefficients: NDArray[np.float64]
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def at(self, places: Places) -> NDArray[np.float64]:
        """Its values on the grid of these indices along each axis."""
        bases = _bases(self.shape, places, len(self.coefficients) - 1)
        return np.clip(project(self.coefficients, [basis.T for basis in bases]), *self.bounds)

    def band(self, rows: slice) -> NDArray[np.float64]:
        return self.at([np.arange(rows.start, rows.stop), *map(np.arange, self.shape[1:])])


def _bases(shape: tuple[int, ...], places: Places, degree: int) -> list[NDArray[Any]]:
    return [legvander((2 * at + 1) / side - 1, degree) for side, at in zip(shape, places, strict=True)]


def fit_surface(
    shape: tuple[int, ...], places: Places, values: NDArray[Any], chosen: NDArray[np.bool_], degree: int
) -> Surface:
    """The least-squares polynomial of this total degree through the `chosen` of (frames, ...) `values`."""
    dim, terms = len(shape), degree + 1
    mean = float(values[chosen].mean(dtype=float))
    bases = _bases(shape, places, degree)
    gram = gram_matrix(chosen.sum(axis=0, dtype=float), bases)
    moments = project(np.where(chosen, values - mean, 0).sum(axis=0, dtype=float), bases)
    orders = np.array([sum(term) for term in itertools.product(range(terms), repeat=dim)])
    used = orders <= degree
    # A slight stiffness keeps it tame where no pixel is chosen.
    stiffness = np.diag(1e-7 * gram[0, 0] * orders[used] ** 4.0)
    coefficients = np.zeros(terms**dim)
    coefficients[used] = np.linalg.solve(gram[np.ix_(used, used)] + stiffness, moments.ravel()[used])
    coefficients[0] += mean
    free = Surface(shape, coefficients.reshape((terms,) * dim))
    seen = free.at(places)[chosen.any(axis=0)]
    margin = 0.25 * np.ptp(seen)
    return Surface(shape, free.coefficients, (seen.min() - margin, seen.max() + margin))

"""Continuum particles in the paper's continuum windows, by quadrature.

V = ∫ c(r) w(r) dr, where c is the particle's autocorrelation over its volume and w is the window's over its
volume squared, widened by any blur. Both are their own mirror images. The integral runs along rays from the
origin, each of which ends where c or w does, so no panel straddles an edge, whatever L/p.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from hudls_cli.base import report
from hudls_cli.geometry.particles import Mixture, profile_of
from hudls_cli.geometry.shapes import PROFILES, SOLIDS, Floats, ball_overlap, radius
from hudls_cli.theory.pixel_autocorrelation import BLUR_REACH

Field = Callable[[Sequence[Floats]], Floats]

_CHUNK = 2**16
# Panels along a ray, as fractions of it. They shorten at the end, where a disk's c has a root singularity.
_OUTER_EDGES = np.array([3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 31 / 32, 255 / 256, 1])
_BLURRED_EDGES = np.array([-9, -5, -2, 0, 2, 5])
# Where two Lorentzians meet, what lies this many widths away is below 1e-9.
_TAILS = 1e3


@dataclass(frozen=True)
class _Overlap:
    """An autocorrelation, which ends where the `norm` of the lag is `reach`. A `round` one is radial."""

    value: Field
    norm: float
    reach: float
    round: bool

    def end(self, directions: Floats) -> Floats:
        return self.reach / np.linalg.norm(directions, self.norm, axis=0)


def ideal_variance(mixture: Mixture, kind: str, lengths: Floats) -> Floats:
    """V(L) in continuum windows of this kind."""
    dim, blur = mixture.dim, mixture.blur
    if mixture.shape == "pixel":
        origin = [np.zeros(1)] * dim
        return mixture.intensity * np.array([_window(kind, dim, L, blur).value(origin)[0] for L in lengths])
    factors = [(mixture.widths, 1)]
    if profile_of(mixture.shape, dim) and (kind != "sphere" or dim == 1):
        columns, repeats = np.unique(mixture.widths, axis=1, return_counts=True)
        factors = [(column[:, None], n) for column, n in zip(columns.T, repeats, strict=True)]
    species = [
        math.prod(_integrate(mixture.shape, widths, kind, L, blur) ** n for widths, n in factors)
        for L in report.progress(lengths.tolist(), len(lengths), "length")
    ]
    return mixture.intensity * np.array(species) @ mixture.weights


def _particle(shape: str, dim: int) -> _Overlap:
    if profile := profile_of(shape, dim):
        along = profile.autocorrelation
        return _Overlap(
            lambda x: reduce(np.multiply, map(along, x)), np.inf, 2 * profile.reach, shape == "gaussian"
        )
    return _Overlap(SOLIDS[shape].autocorrelation, SOLIDS[shape].norm, 1, shape == "disk")


def _window(kind: str, dim: int, L: float, blur: float) -> _Overlap:
    if kind == "sphere" and dim > 1:
        volume = SOLIDS["disk"].volumes[dim - 1] * L**dim
        radial = _blurred_ball(dim, L, blur) if blur else lambda r: ball_overlap(r / L, dim)
        return _Overlap(lambda x: radial(radius(x)) / volume, 2, L, True)
    profile = PROFILES.get(kind, PROFILES["rect"])
    width = math.hypot(L, 2 * blur) if kind == "gaussian" else L

    def along(x: Floats) -> Floats:
        if kind == "gaussian" or not blur:
            return profile.autocorrelation(x / width) / width
        return _blurred_axis(kind, x, L, math.sqrt(2) * blur)

    return _Overlap(
        lambda x: reduce(np.multiply, map(along, x)), np.inf, 2 * profile.reach * width, kind == "gaussian"
    )


def _blurred_axis(kind: str, x: Floats, L: float, spread: float) -> Floats:
    """A Lorentzian's or a box's w along one axis, convolved with a Gaussian."""
    from scipy.special import ndtr, voigt_profile

    if kind == "lorentzian":
        return voigt_profile(x, spread, L)
    if spread > 100 * L:
        return voigt_profile(x, math.sqrt(spread**2 + L**2 / 6), 0)

    def rounding(u: Floats) -> Floats:
        """What the blur adds to the ramp max(u, 0)."""
        z = np.abs(u) / spread
        return spread * (np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))

    return (np.maximum(L - x, 0) + rounding(x + L) - 2 * rounding(x) + rounding(x - L)) / L**2


def _blurred_ball(dim: int, L: float, blur: float) -> Callable[[Floats], Floats]:
    """A ball's overlap convolved with a Gaussian, as a spline in the radius."""
    from scipy.interpolate import make_interp_spline
    from scipy.special import exprel, i0e

    spread, end = math.sqrt(2) * blur, L + BLUR_REACH * blur
    # Knots are a tenth of the blur apart at the centre and the rim, and further apart in between.
    away = spread * 4 * np.sinh(np.arange(0, math.asinh(max(L / spread, 8) / 4) + 0.05, 0.02))
    inner, outer = away[away < L / 2 - away[1] / 4], L + away[away < end - L + spread]
    r = np.unique(np.concatenate([inner, L - inner, outer])) if spread < L else away
    low = np.clip(r - 7 * spread, 0, L)[:, None]
    high = np.minimum(r + 7 * spread, L)[:, None]
    angle, weight = _panels(np.linspace(0, np.pi / 2, 9))
    rho = low + (high - low) * np.sin(angle)
    z = r[:, None] * rho / spread**2
    shell = rho * i0e(z) if dim == 2 else math.sqrt(2 / math.pi) / spread * rho**2 * exprel(-2 * z)
    kernel = shell * np.exp(-((r[:, None] - rho) ** 2) / (2 * spread**2)) / spread**2
    values = (kernel * ball_overlap(rho / L, dim) * (high - low)) @ (weight * np.cos(angle))
    return make_interp_spline(r, values, 5)


@cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _panels(edges: Floats, order: int = 8) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights between each pair of edges, along the last axis."""
    nodes, weights = _legendre(order)
    spans, shape = np.diff(edges)[..., None], (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + spans * nodes).reshape(shape), (spans * weights).reshape(shape)


def _halvings(ratio: float) -> Floats:
    """0, and then powers of 1/2 from below 1/ratio up to 1/4."""
    return np.append(0, 0.5 ** np.arange(max(2, math.ceil(math.log2(ratio))), 1, -1))


def _directions(shape: str, dim: int, ratio: float, symmetric: bool) -> tuple[Floats, Floats]:
    """(dim, rays) and their weights: rays through the faces of the unit cube, denser near its axes."""
    if dim == 2:
        slope, weights = _panels(np.append(_halvings(ratio), np.linspace(1 / 4, 1, 13)[1:]))
        face = np.array([np.ones_like(slope), slope])
    else:
        # With unequal widths, the window's edges cut across the panels.
        nodes, step = _panels(np.append(_halvings(ratio), [1 / 2, 3 / 4, 1]), 6 if symmetric else 12)
        a, b = (x.ravel() for x in np.meshgrid(nodes, nodes))
        weights = np.outer(step, step).ravel()
        if shape == "diamond":
            # An octahedron's c has a crease along a + b = 1.
            a, b = np.append(a, a), np.append((1 - a) * b, 1 - a + a * b)
            weights = np.append(weights * (1 - a[: len(weights)]), weights * a[: len(weights)])
        face = np.array([np.ones_like(a), a, b])
    if symmetric:
        return face, dim * weights
    return np.hstack([np.roll(face, axis, 0) for axis in range(dim)]), np.tile(weights, dim)


def _integrate(shape: str, widths: Floats, kind: str, L: float, blur: float) -> Floats:
    """V of each species, at unit intensity. Rays are measured in the particle's widths."""
    dim = widths.shape[1]
    particle, window = _particle(shape, dim), _window(kind, dim, L, blur)
    blurred = blur if kind in ("cube", "sphere") else 0.0
    # How much longer a ray can be than the finest detail along it.
    far = np.minimum(particle.reach * widths.max(1), window.reach + BLUR_REACH * blurred)
    far = np.where(np.isinf(far), _TAILS * np.maximum(widths.max(1), L + blur), far)
    detail = np.minimum(widths.min(1), math.hypot(L, blur))
    ratio = 2 * float((far / np.minimum(detail, max(blurred, 1e-4 * L) if blurred else np.inf)).max())
    symmetric = bool((widths == widths[:, :1]).all())
    if dim == 1 or (symmetric and particle.round and window.round):
        rays: Floats = np.eye(dim, 1)
        weights: Floats = np.array([dim * SOLIDS["disk"].volumes[dim - 1]])
    else:
        stretch = float((widths.max(1) / widths.min(1)).max())
        rays, weights = _directions(shape, dim, ratio * stretch, symmetric)
    fractions = np.append(_halvings(ratio), _OUTER_EDGES)
    result = np.zeros(len(widths))
    pairs, step = len(widths) * len(weights), max(1, _CHUNK // (8 * len(fractions)))
    for start in range(0, pairs, step):
        species, ray = np.divmod(np.arange(start, min(start + step, pairs)), len(weights))
        unit = rays[:, ray]
        lags = unit * widths[species].T
        edge = window.end(lags)
        end = np.minimum(particle.end(unit), edge * (1 + BLUR_REACH * blurred / L))
        end = np.where(np.isinf(end), far[species] / lags[0], end)[:, None]
        edges = end * fractions
        if blurred:
            rim = np.outer(edge, 1 + _BLURRED_EDGES * blurred / L)
            edges = np.sort(np.hstack([edges, rim.clip(0, end)]))
        t, dt = _panels(edges)
        integrand = particle.value(list(unit[..., None] * t)) * window.value(list(lags[..., None] * t))
        result += np.bincount(species, weights[ray] * (integrand * t ** (dim - 1) * dt).sum(1), len(widths))
    return 2**dim * widths.prod(1) * result

"""The closed forms of Durian (2017), by its equation numbers and with its misprints corrected.

Each V is for an intensity I_o = 1, and scales with it. `L` is the window's width and `p` the particle's, so
both are twice the paper's radii, and a Gaussian's is 2σ. `L` may be an array. All are rearranged so that they
neither cancel nor overflow from L/p = 1e-4 to 1e4.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base.errors import UsageError
from hudls_cli.geometry.shapes import SOLIDS, Floats, ball_overlap
from hudls_cli.geometry.special import erf

__all__ = [
    "disk_in_gaussian",
    "disk_in_sphere",
    "gaussian_in_cube",
    "gaussian_in_gaussian",
    "gaussian_in_sphere",
    "intercept",
    "large_window",
    "large_window_h",
    "large_window_ratio",
    "lorentzian_in_cube",
    "pixel_in_cube",
    "rational",
    "rect_in_cube",
    "sine2_in_cube",
]


def _positive(values: ArrayLike) -> Floats:
    array = np.asarray(values, np.float64)
    if not ((array > 0) & (array < np.inf)).all():
        raise UsageError("lengths, widths and volumes must be positive and finite")
    return array


def _axes(L: ArrayLike, p: ArrayLike, dim: int | None) -> tuple[Floats, Floats]:
    """L with an axis added, and a width along it for each dimension."""
    widths = _positive(p)
    dim = widths.size if dim is None else dim
    if widths.ndim > 1 or widths.size not in (1, dim) or dim < 1:
        raise UsageError(f"give one width, or one for each of the {dim} axes")
    return _positive(L)[..., None], np.broadcast_to(widths, dim)


def _round_ratio(L: ArrayLike, p: float, dim: int) -> Floats:
    if dim not in (2, 3):
        raise UsageError("the closed forms for disks and spheres are in 2 or 3 dimensions")
    return _positive(L) / _positive(p)


def _check_grid(pixel: float, *lengths: Floats) -> None:
    if not pixel >= 0 or (
        pixel and any((np.abs(x / pixel - np.rint(x / pixel)) > 1e-6).any() for x in lengths)
    ):
        raise UsageError("pixelated lengths and widths are whole numbers of pixels; pixel=0 is the continuum")


def pixel_in_cube(L: ArrayLike, volume: float = 1.0, *, dim: int = 2, phi: float = 0.0) -> Floats:
    """Eqs. 20, 4: V = ⟨V_P⟩/L^d. With `phi`, the multinomial Eq. 3, (⟨V_P⟩ − φ)/L^d."""
    return (_positive(volume) - phi) / _positive(L) ** dim


def rect_in_cube(L: ArrayLike, p: ArrayLike, *, dim: int | None = None, pixel: float = 1.0) -> Floats:
    """Eqs. 21, 22, 23: the product over axes of (Lp − (min(L, p)² − p_o²)/3)/(L max(L, p)).

    `p` is one width or one for each axis. `pixel` is p_o, and 0 gives the continuum.
    """
    L, p = _axes(L, p, dim)
    _check_grid(pixel, L, p)
    return ((L * p - (np.minimum(L, p) ** 2 - pixel**2) / 3) / (L * np.maximum(L, p))).prod(-1)


def sine2_in_cube(L: ArrayLike, p: ArrayLike, *, dim: int | None = None, pixel: float = 1.0) -> Floats:
    """Eqs. 26, 27, for the profile sin²[π(i − ½)p_o/2p]. Arguments are as for `rect_in_cube`."""
    L, p = _axes(L, p, dim)
    _check_grid(pixel, L, p)
    if (p < 1.5 * pixel).any():
        raise UsageError("the pixelated sine² form holds for widths of at least two pixels")
    cell, x = pixel / p, L / p
    cosine, sinc = np.cos(np.pi * cell / 2), np.sinc(cell / 2)
    ripple = np.sinc(x) * (np.cos(np.pi * cell) / np.sinc(cell) + 4 / sinc)
    bracket = 4 * np.sin(np.pi * x / 2) ** 2 + x * (np.cos(np.pi * x) + 4 * cosine - ripple)
    small = 0.5 - (x**2 - cell**2) / (12 * x) + bracket / (2 * np.pi * sinc * x) ** 2
    large = (6 * x - 4 + cell**2 + 3 * (1 + 4 * cosine) / (np.pi * sinc) ** 2) / (6 * x**2)
    return np.where(x < 2, small, large).prod(-1)


def gaussian_in_cube(L: ArrayLike, p: ArrayLike, *, dim: int | None = None) -> Floats:
    """Eq. 24: the product over axes of erf(x)/x − (1 − exp(−x²))/(√π x²), with x = L/p."""
    x = np.divide(*_axes(L, p, dim))
    return (erf(x) / x + np.expm1(-(x**2)) / (math.sqrt(math.pi) * x**2)).prod(-1)


def lorentzian_in_cube(L: ArrayLike, p: ArrayLike, *, dim: int | None = None) -> Floats:
    """Eq. 25: the product over axes of (2x arctan x − ln(1 + x²))/(πx²), with x = L/p."""
    x = np.divide(*_axes(L, p, dim))
    return ((2 * x * np.arctan(x) - np.log1p(x**2)) / (np.pi * x**2)).prod(-1)


def gaussian_in_gaussian(L: ArrayLike, p: ArrayLike, *, dim: int | None = None) -> Floats:
    """Eq. 34: the product over axes of p/√(π(L² + p²))."""
    L, p = _axes(L, p, dim)
    return (p / np.hypot(L, p) / math.sqrt(math.pi)).prod(-1)


def rational(L: ArrayLike, p: ArrayLike, *, dim: int | None = None) -> Floats:
    """Eq. 31: the rough form for compact particles and windows, ((x + 3)/(x² + 2x + 3))^d, with x = L/p."""
    x = np.divide(*_axes(L, p, dim))
    return ((x + 3) / (x**2 + 2 * x + 3)).prod(-1)


def disk_in_sphere(L: ArrayLike, p: float, *, dim: int = 2) -> Floats:
    """Eq. 28 in 2D, and Eqs. 29, 30 in 3D: 1 − 27x/35 + 2x³/21 for x = L/p ≤ 1, and V(1/x)/x^d beyond.

    The oscillating integral of Eq. 28 is taken in real space, as 8∫c(r)c(xr)r dr over the disks' overlap c.
    """
    ratio = _round_ratio(L, p, dim)
    x = np.minimum(ratio, 1 / ratio)
    if dim == 3:
        inner = 1 - 27 * x / 35 + 2 * x**3 / 21
    else:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        angle = (nodes + 1) * np.pi / 4
        r = np.sin(angle)
        inner = ball_overlap(x[..., None] * r, 2) @ (
            2 * np.pi * ball_overlap(r, 2) * r * np.cos(angle) * weights
        )
    return inner / np.maximum(ratio, 1) ** dim


def disk_in_gaussian(L: ArrayLike, p: float, *, dim: int = 2) -> Floats:
    """Eq. 35 in 2D and Eq. 36 in 3D. With y = p/L they are 1 − (I₀ + I₁)(y²/2) exp(−y²/2) and

    (2 − 3y² − (2 − y²) exp(−y²))/(√π y³) + erf y. Both cancel at small y, where their series take over.
    """
    y = 1 / _round_ratio(L, p, dim)
    small, large = np.minimum(y, 1), np.maximum(y, 1)
    factorial = math.factorial
    if dim == 2:
        from scipy.special import i0e, i1e

        terms = [math.comb(2 * n, n) / 4**n / factorial(n + 1) for n in range(1, 21)]
        direct = 1 - i0e(large**2 / 2) - i1e(large**2 / 2)
    else:
        terms = [3 / math.sqrt(math.pi) / (factorial(n) * (n + 2) * (n + 3) * (2 * n + 3)) for n in range(20)]
        edge = 2 - 3 * large**2 - (2 - large**2) * np.exp(-(large**2))
        direct = edge / (math.sqrt(math.pi) * large**3) + erf(large)
    return np.where(y < 1, small**dim * np.polyval(terms[::-1], -(small**2)), direct)


def gaussian_in_sphere(L: ArrayLike, p: float, *, dim: int = 2) -> Floats:
    """Eq. 32 in 2D, and Eq. 33 in 3D with (R/r)⁶ in its denominator: the dual of `disk_in_gaussian`."""
    x = _round_ratio(L, p, dim)
    return disk_in_gaussian(1 / x, 1, dim=dim) / (SOLIDS["disk"].volumes[dim - 1] * x**dim)


def intercept(picture: ArrayLike) -> float:
    """Eq. 8: V in a window of one pixel, ⟨I²⟩/⟨I⟩ over a particle's picture."""
    pixels = np.asarray(picture, np.float64)
    return float((pixels**2).sum() / _positive(pixels.sum()))


def large_window(L: ArrayLike, volume: float, *, dim: int = 2, window: str = "cube") -> Floats:
    """Eqs. 9, 10: V → ⟨H²⟩V_P/V_Ω in a continuum window much larger than the particles."""
    if dim not in (1, 2, 3):
        raise UsageError("a window has 1, 2 or 3 dimensions")
    factors = {
        "cube": 1.0,
        "sphere": 1 / SOLIDS["disk"].volumes[dim - 1],
        "gaussian": math.pi ** (-dim / 2),
        "lorentzian": math.pi**-dim,
    }
    if window not in factors:
        raise UsageError(f"unknown window {window!r}; choose from {', '.join(factors)}")
    return factors[window] * pixel_in_cube(L, volume, dim=dim)


def large_window_h(L: ArrayLike, ratio: ArrayLike, *, dim: int = 2) -> Floats:
    """Eq. 43: h = (L/2)(1 − (1 − R)^(1/d)), which tends to Eq. 44, RL/2d. It is NaN where R > 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -_positive(L) / 2 * np.expm1(np.log1p(-np.asarray(ratio, np.float64)) / dim)


def large_window_ratio(L: ArrayLike, h: ArrayLike, *, dim: int = 2) -> Floats:
    """Eqs. 41, 5: R = 1 − (1 − 2h/L)^d, which tends to Eq. 47, 2dh/L; NaN if h > L/2."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.expm1(dim * np.log1p(-2 * np.asarray(h, np.float64) / _positive(L)))

"""Whether the long waves depend on their direction, which an average over directions would hide."""

import itertools
import math

import numpy as np

from hudls_cli.base.report import warn
from hudls_cli.geometry.windows import Floats

# Those up to 20 cycles across a square, and up to about 6.
_MODES, _FEWEST = 628, 50
# A warning needs one direction to have this many times the power of another, by this many errors.
_STRONG, _SURE = 3.0, 4.5
# Below this share of the spectrum's peak, power along an axis may have leaked from a lattice's Bragg peaks.
_LEAKED = 3e-3


def check_isotropy(name: str, frequency: Floats, power: Floats, samples: float, peak: float) -> None:
    """Fit ln(power) by a curve in ln k, a quadrupole as from shear, and an excess on each axis.

    `frequency` is (m, dim) in real space, and `power` and `peak` are over a random pattern's. Logarithms keep
    a few Bragg peaks from counting for much.
    """
    k = np.linalg.norm(frequency, axis=1)
    longest = np.argsort(k, kind="stable")[:_MODES]
    k, frequency, power, dim = k[longest], frequency[longest], power[longest], frequency.shape[1]
    if dim == 1 or len(k) < _FEWEST or not np.median(power) > 1e-9 * peak:
        return
    unit, u, logs = frequency / k[:, None], np.log(k / k[0]), np.log(power + 1e-3 * np.median(power))
    pairs = list(itertools.combinations_with_replacement(range(dim), 2))[1:]
    on_axes = np.abs(unit) > 1 - 1e-9
    terms = np.column_stack([*(unit[:, i] * unit[:, j] for i, j in pairs), on_axes, u**0, u, u**2])
    solver = np.linalg.pinv(terms)
    slopes = solver @ logs
    # Neighbouring modes are alike under a taper. A film's means scatter less, and the residuals show that.
    covariance = np.var(logs - terms @ slopes) * max(1 / samples, 2.0) * solver @ solver.T
    for axis, index in enumerate(range(len(pairs), len(pairs) + dim)):
        clear = slopes[index] > max(math.log(_STRONG), _SURE * math.sqrt(covariance[index, index]))
        if clear and on_axes[:, axis].any() and np.median(power[on_axes[:, axis]]) > _LEAKED * peak:
            warn(
                "anisotropic",
                f"long waves along {'zyx'[3 - dim + axis]} are anisotropic, with "
                f"{math.exp(slopes[index]):.0f} times the others' power, as from scan lines or stripes; "
                "see `hudls density`, and level the lines first unless they are the sample's own",
                name,
            )
            return
    own = slice(len(pairs))
    contrast = math.exp(np.ptp(terms[:, own] @ slopes[own]))
    if contrast > _STRONG and slopes[own] @ np.linalg.pinv(covariance[own, own]) @ slopes[
        own
    ] > _SURE**2 + len(pairs):
        warn(
            "anisotropic",
            f"long waves are anisotropic, with {contrast:.0f} times the power in one direction as in "
            "another, as under shear; R and α average over directions, so see `hudls density`",
            name,
        )

"""Whether the species of one field make up for each other."""

from collections.abc import Mapping, Sequence

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.geometry.windows import Floats


def _variance(spectrum: Spectrum) -> Floats:
    """Of the windows' means, with the finite-size term."""
    m = spectrum.measurement
    return (spectrum.ratio_by_frame * m.baseline_by_frame * m.phi[:, None]).mean(0) * spectrum.prediction


def cross_correlation(species: Sequence[Spectrum], pairs: Mapping[tuple[int, int], Spectrum]) -> Floats:
    """(s, s, n), from var(A + B) = var A + var B + 2 cov(A, B). `pairs` holds the spectra of A + B."""
    own = np.array([_variance(each) for each in species]).clip(1e-300)
    found = np.where(np.eye(len(own))[..., None], 1.0, np.full(own.shape[1], np.nan))
    for (a, b), both in pairs.items():
        found[a, b] = found[b, a] = (_variance(both) - own[a] - own[b]) / (2 * own[a] ** 0.5 * own[b] ** 0.5)
    return found.clip(-1, 1)


def correlation_error(correlation: Floats, relative: Floats) -> Floats:
    """From the (s, n) relative errors of R.

    With N independent windows a variance is known to √(2/N), and a correlation c to (1 − c²)/√N.
    """
    return (1 - correlation**2) * np.sqrt(relative * relative[:, None] / 2)


def shared_at_random(whole: Floats, first: float, second: float) -> Floats:
    """The correlation if a pattern of this R were shared out at random, in these proportions.

    For halves it is (R − 1)/(R + 1).
    """
    a, b = first * (whole - 1), second * (whole - 1)
    return (first * second) ** 0.5 * (whole - 1) / np.sqrt((1 + a) * (1 + b))

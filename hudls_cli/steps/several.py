"""Several files are the frames of one sample. These checks notice when they are separate samples instead."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum, spectrum
from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.pattern import Pattern
from hudls_cli.geometry.windows import Floats

_CURE = "if they are separate samples, give them to `hudls compare`"
# Significance: n random points leave a margin of so many times their widest gap once in about n⁴ times, and
# one that should hold so many of them once in e¹⁵. Their clustering is measured in so many strips.
_GAPS, _UNLIKELY, _STRIPS = 4, 15, 12
# Measured: a frame's error is good to a factor of about 1.4, so a smaller excess of variance says nothing.
_EXCESS = 2.0
# Significance, for all lengths together.
_LEVEL = 0.001


def _widest_blank(ordered: Floats) -> float:
    """The margin that these coordinates could leave by chance. A cluster counts as one point."""
    counts = np.histogram(ordered, _STRIPS)[0]
    independent = len(ordered) / max(1, counts.var(ddof=1) / counts.mean())
    return float(max(_GAPS * np.diff(ordered).max(), np.ptp(ordered) * _UNLIKELY / independent))


def in_one_field(frames: Iterable[Pattern], name: str) -> Iterator[Pattern]:
    """The same frames, if each reaches as far as the others. A blank margin would look clustered."""
    ends, gaps = [], []
    for frame in frames:
        # A selection need not fill its field, and a file's own box is checked as it is read.
        if frame.region is None and len(whole := frame.among or frame) > 1:
            ordered = np.sort(whole.centres, 0)
            ends.append((ordered[0], -ordered[-1]))
            gaps.append([_widest_blank(x) for x in ordered.T])
        yield frame
    if len(ends) < 2:
        return
    margins, sides = np.array(ends) - np.min(ends, 0), -np.min(ends, 0).sum(0)
    # Under a hundredth of the side, it is what a film drifts or breathes.
    if (margins > np.maximum(np.array(gaps)[:, None], sides / 100)).any():
        raise HudlsError(
            f"{name}: their points fill different fields, so they are no frames of one sample; {_CURE}, or "
            "give the --box that they all fill"
        )


def with_scatter(found: Spectrum) -> Spectrum:
    """The same, with wider errors if its files differ by more than their own errors allow (Cochran's Q)."""
    m, count, name = found.measurement, len(found.measurement.phi), found.history.name
    if min(len(found.history.sources), count) < 2 or "unlike_frames" in found.warning_codes:
        return found
    from scipy.special import chdtri

    from hudls_cli.studies.curves import variance_of
    from hudls_cli.studies.pooling import student

    side = min(np.multiply(m.shape, m.window.aspect))
    tested = (2 * found.random.baseline.width <= found.L) & (side / 4 >= found.L)
    seen, own = variance_of(found.ratio_by_frame), np.mean(found.ratio_error_by_frame**2, 0) + 1e-30
    chance = chdtri(count - 1, _LEVEL / max(1, tested.sum())) / (count - 1)
    if not (seen > max(_EXCESS, chance) * own)[tested].any():
        return found
    factor = np.sqrt(np.maximum(1, seen / count / (found.ratio_error**2 + 1e-30)))
    # The longest of those lengths show how R(∞) scatters. The modes then count for so much less.
    between = np.mean((seen - own).clip(0)[tested & (found.L[tested][-1] / 2 <= found.L)])
    half = (found.r_infinity_high - found.r_infinity_low) / 2
    worth = 1 / (1 + student(count - 1) ** 2 * between / count / half**2) if half > 0 else 1.0
    weight = None if m.modes.weight is None else m.modes.weight * worth
    with report.collecting() as raised:
        cause = f"the files differ by more than their errors allow, so the errors are widened; {_CURE}"
        report.warn("unlike_frames", cause, name)
    widened = replace(
        m,
        covariance=m.covariance * np.outer(*[np.append(factor, factor[-1])] * 2),
        relative_variance_error=m.relative_variance_error * factor,
        modes=replace(m.modes, samples=m.modes.samples * worth, weight=weight),
        history=m.history.warned(raised),
    )
    again = spectrum(widened, found.random, **found.history.options("spectrum"))
    error = np.maximum(again.ratio_error, factor * found.ratio_error)
    return replace(again, ratio_error=error, ratio_error_by_frame=found.ratio_error_by_frame)

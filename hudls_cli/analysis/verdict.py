"""Is the pattern hyperuniform? Judged from R(∞), as the longest waves give it."""

import math
from dataclasses import dataclass

from hudls_cli.analysis.fits import plus_minus
from hudls_cli.analysis.long_waves import CLUSTERED_ABOVE, Asymptote

# No finite image shows that R(∞) is 0. Below this it counts as such; below twice this, if 0 fits the data.
HYPERUNIFORM_BELOW = 0.01
# An R(∞) that could be this large is not called Poissonian.
_POISSONIAN_BELOW = 2.0


@dataclass(frozen=True)
class Verdict:
    """`verdict`, as a sentence in `statement`; R(∞) from the modes; and their wavelengths, in pixels."""

    verdict: str
    statement: str
    r_infinity_modes: float = math.nan
    r_infinity_modes_error: float = math.nan
    verdict_min: float = math.nan
    verdict_max: float = math.nan


def judge(limit: Asymptote | None, *, noisy: bool, pixel_size: float) -> Verdict:
    """Say what R(∞) shows, allowing two errors each way."""
    if limit is None:
        return Verdict("undecided", "Undecided: the image is too few particles across to tell what R(∞) is.")
    value, error = limit.value, limit.error
    # R(∞) is never negative, so a fit that comes out so lowers no bound.
    low, high = value - 2 * error, max(value, 0) + 2 * error
    found = f"R(∞) = {plus_minus(value, error)}"
    if limit.least > CLUSTERED_ABOVE and not limit.clustered:
        word = "clustered"
        claim = f"Clustered: the longest waves have over {limit.least:.2g} times a random pattern's power"
    elif value + 2 * error < -HYPERUNIFORM_BELOW:
        cause = ", as if --noise were too large" if noisy else ", so the curve does not fit"
        word, claim = "undecided", f"Undecided: {found} is negative{cause}"
    elif high < HYPERUNIFORM_BELOW * (2 if low <= 0 else 1):
        word, claim = "hyperuniform", f"Hyperuniform as far as this sample shows: R(∞) is below {high:.2g}"
    elif limit.clustered:
        word, claim = "clustered", f"Clustered: {found} is above the 1 of a random pattern"
    elif high < 1 and (low <= HYPERUNIFORM_BELOW or limit.may_vanish):
        word, claim = (
            "undecided",
            f"Undecided, but ordered: R(∞) is below {high:.2g} and may or may not be zero",
        )
    elif low <= HYPERUNIFORM_BELOW or limit.may_vanish or high > _POISSONIAN_BELOW:
        least = 0 if limit.may_vanish else max(low, 0)
        word, claim = "undecided", f"Undecided: R(∞) could be anywhere from {least:.2g} to {high:.2g}"
    elif high < 1:
        word, claim = "poissonian", f"Poissonian, with hidden order: {found} is below a random 1 but not zero"
    else:
        word, claim = "poissonian", f"Poissonian: {found} is close to the 1 of a random pattern"
    span = f"{limit.shortest:.0f} to {limit.longest:.0f} pixels"
    if pixel_size > 0:
        span += f" ({limit.shortest * pixel_size:.4g} to {limit.longest * pixel_size:.4g} µm)"
    statement = f"{claim}, judged by waves of length L from {span}."
    return Verdict(word, statement, value, error, limit.shortest, limit.longest)

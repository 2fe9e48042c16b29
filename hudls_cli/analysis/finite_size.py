"""The variance that a finite image hides.

The measured variance is about the image's own mean, so it lacks the fluctuation of the image as a whole: the
mode k = 0. Its nearest neighbours stand in for it. They are as strong as any mode in a random pattern, and
almost nothing in a hyperuniform one.
"""

import numpy as np

from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.measurement import Measurement
from hudls_cli.measure.modes import LOWEST
from hudls_cli.theory.baseline import Baseline
from hudls_cli.theory.waves import random_power


def missing_variance(measurement: Measurement, baseline: Baseline) -> tuple[Floats, Floats]:
    """What to add to each frame's variance/φ, (frames, n), and its slope in `lowest_power`, (n)."""
    window, lowest = measurement.window, measurement.modes.frequency[:LOWEST]
    at_zero, *nearby = random_power(measurement, baseline, np.vstack([0 * lowest[0], lowest]))
    # Large particles have less power in those modes than at k = 0. Past a point there is none to scale up.
    boost = at_zero / max(float(np.mean(nearby)), at_zero / 4)
    weight = measurement.zero_weight
    if not window.is_step:
        # Tails that wrap round overlap themselves, and so fluctuate more than in an endless pattern.
        cells = [side // window.bin for side in measurement.shape]
        excess = [window.sum_of_squares(L, cells) - window.sum_of_squares(L) for L in measurement.L]
        weight = weight - np.array(excess) / window.bin**window.dim
    noise = measurement.noise**2 / measurement.phi
    missing = np.outer(measurement.lowest_power - noise, boost * weight)
    return missing + np.outer(noise, measurement.zero_weight), boost * weight

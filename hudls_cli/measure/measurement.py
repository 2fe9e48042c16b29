"""What `variance` finds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats, Window
from hudls_cli.history import History
from hudls_cli.measure.modes import Modes


@dataclass(frozen=True)
class Measurement:
    """The fluctuations of a stack's volume fraction in windows of n lengths.

    Attributes
    ----------
    L : (n)
    phi : (frames)
    variance : (frames, n)
        Of the window means, less the camera's noise.
    relative_variance_error : (n)
        By the method that `errors` names.
    covariance : (n + 1, n + 1)
        Of `relative_variance` and, last, the mean of `lowest_power`; always from the spectrum.
    frame_error : (frames, n)
        The error of each frame's variance/φ.
    lowest_power : (frames)
        The mean power/φ of the first few `modes`, untapered, camera noise included.
    zero_weight : (n)
        Times the power/φ at k = 0, this is what subtracting the mean took from `relative_variance`.
    shape, pixel_size, noise
        Of the stack, in its original pixels.
    """

    L: NDArray[np.int64]
    phi: Floats
    variance: Floats
    relative_variance_error: Floats
    covariance: Floats
    frame_error: Floats
    lowest_power: Floats
    zero_weight: Floats
    modes: Modes
    window: Window
    boundary: str
    errors: str
    shape: tuple[int, ...]
    pixel_size: tuple[float, ...]
    noise: float
    history: History

    @property
    def relative_variance(self) -> Floats:
        """The mean over frames of variance/φ, with no finite-size correction."""
        return (self.variance / self.phi[:, None]).mean(0)

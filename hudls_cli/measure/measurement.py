"""What `variance` finds."""

import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.history import History
from hudls_cli.base.presented import Presented
from hudls_cli.base.stored import Key, Part
from hudls_cli.data.particles import ParticleInfo
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats, Window
from hudls_cli.measure.band import Doubt
from hudls_cli.measure.modes import Modes
from hudls_cli.measure.shells import RadialPower


@dataclass(frozen=True, repr=False)
class Measurement(Presented):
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
        Of the stack, in its original pixels. For particles that were found, `shape` is the field in which
        none is cut.
    particle_info
        The stack's.
    doubt
        What errors in finding the particles could have done.
    shells
        The whole spectrum, averaged over directions and over up to 16 frames. Older files have none.
    region_volume
        The stack's. NaN in older files.
    """

    L: Annotated[NDArray[np.int64], Key("n", "iu", "positive")]
    phi: Annotated[Floats, Key("f", rule="positive")]
    variance: Annotated[Floats, Key("fn")]
    relative_variance_error: Annotated[Floats, Key("n")]
    covariance: Annotated[Floats, Key("cc", in_json=False)]
    frame_error: Annotated[Floats, Key("fn")]
    lowest_power: Annotated[Floats, Key("f", in_json=False)]
    zero_weight: Annotated[Floats, Key("n", in_json=False)]
    modes: Annotated[Modes, Part("mode_", in_json=False)]
    window: Annotated[Window, Part()]
    boundary: Annotated[str, Key(kinds="U")]
    errors: Annotated[str, Key(kinds="U")]
    shape: Annotated[tuple[int, ...], Key("d", "iu", "positive")]
    pixel_size: Annotated[tuple[float, ...], Key("d", rule="positive or NaN")]
    noise: Annotated[float, Key(rule="not negative")]
    history: History
    particle_info: Annotated[ParticleInfo, Part()] = field(default_factory=ParticleInfo)
    doubt: Annotated[Doubt | None, Part("doubt_", in_json=False)] = None
    shells: Annotated[RadialPower | None, Part("shell_", in_json=False)] = None
    region_volume: Annotated[float, Key(rule="positive or NaN", added=True)] = math.nan

    @property
    def baseline_by_frame(self) -> Floats:
        """(frames, 1): each frame's own random prediction, over that of the whole stack."""
        own = self.particle_info.by_frame
        return (np.ones(len(self.phi)) if own is None else own)[:, None]

    @property
    def unit(self) -> Unit:
        return Unit.of(self.pixel_size[-1], self.particle_info.scale)

    @property
    def relative_variance(self) -> Floats:
        """The mean over frames of variance/φ, with no finite-size correction (Durian 2017, Eq. 1).

        Where the particles' sizes change, each frame is first scaled to the stack's baseline.
        """
        return (self.variance / self.phi[:, None] / self.baseline_by_frame).mean(0)

"""Errors where the particles found cannot be measured, and warnings where they are doubtful."""

import math

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.particles import FREELY_OVERLAPPING, SURE
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.finders import no_particles
from hudls_cli.segment.options import LEAST_WIDTH, SegmentOptions

# Fewer particles than this have no variance worth the name.
_FEWEST = 8
# Shares of the particles' volume that is doubtful: for a warning, and for taking them to be noise or texture.
_DOUBTFUL, _NOISE = 0.2, 0.75
# A drift of the particles' volumes from which it is worth a warning.
_DRIFTING = 0.04
# A hint that is this many times off the particles found gets a warning.
_WRONG_HINT = 2.0
# In pixels. On simulated spots 4 wide, uneven light changes the areas enough to raise R by half.
_TOO_SMALL = 4.5


def overlap_index(share: float, coverage: float) -> float:
    """The share of covered pixels that are covered twice, over that for particles placed at random.

    In that Boolean model the number over a pixel is Poisson distributed, with the mean −ln(1 − coverage).
    So that share is 1 + ln(1 − coverage) (1 − coverage)/coverage.
    """
    coverage = min(coverage, 0.95)
    return share / (1 + math.log1p(-coverage) * (1 - coverage) / coverage)


def check_particles(
    particles: Pattern,
    measured: NDArray[np.bool_],
    frames: int,
    name: str,
    aspect: tuple[float, ...],
    options: SegmentOptions,
    merged: float,
) -> None:
    """`measured` marks the particles that are counted and clear of the edges."""
    volumes = particles.volumes[particles.counted]
    doubtful = float(volumes[particles.confidence[particles.counted] < SURE].sum() / volumes.sum())
    width = float(np.median(particles.diameters(aspect)[measured if measured.any() else particles.counted]))
    if doubtful > _NOISE or (width < LEAST_WIDTH and not options.labels):
        raise no_particles(name, "found no particles that stand out from noise and texture")
    counts = np.bincount(particles.frame[measured], minlength=frames)
    if counts.sum() < _FEWEST or not counts.all():
        where = f" in frame {counts.argmin()}" * (frames > 1)
        why = f"found only {counts.min()} particles clear of the edges{where}, too few to measure"
        raise HudlsError(f"{name}: {why}; take a wider view") if options.labels else no_particles(name, why)
    if merged:
        report.warn(
            "touching",
            f"particles seem to touch in the mask, and each clump counts as one, which lowers R at "
            f"large L by roughly {merged:.0%} or more; drop --labels to have them parted",
            name,
        )
    if particles.overlap > FREELY_OVERLAPPING:
        report.warn(
            "overlap",
            "particles overlap and hide one another, which looks like order; if their light adds "
            "up, use --auto with --shape and --width, and otherwise image a thinner or more dilute sample",
            name,
        )
    if doubtful > _DOUBTFUL:
        report.warn(
            "doubtful_particles",
            f"{doubtful:.0%} of the particles' volume is doubtful; look at the outlines from `hudls "
            "segment`, and hint with --width, or bring --labels from another program",
            name,
        )
    if isinstance(options.width, float) and not 1 / _WRONG_HINT < width / options.width < _WRONG_HINT:
        report.warn(
            "wrong_hint",
            f"the particles found are {width:.3g} pixels wide, far from --width {options.width:g}; "
            "look at the outlines, or drop the hint",
            name,
        )
    if width < _TOO_SMALL and not options.labels and options.weight != "equal" and np.ptp(volumes):
        report.warn(
            "tiny_particles",
            f"the particles found are only {width:.2g} pixels wide, so their sizes are unreliable; "
            "use --weight equal, or a higher magnification",
            name,
        )


def check_drift(drifts: list[float], name: str) -> None:
    """`drifts` is the relative rms that was taken out of each frame's volumes."""
    if (drift := float(np.median(drifts))) > _DRIFTING:
        report.warn(
            "area_drift",
            f"the particles' mean size drifts by {drift:.0%} across the image, as with the light or the "
            "focus, and that is taken out; if it is real bring --labels, and if they are of one size use "
            "--weight equal",
            name,
            undermines=False,
        )

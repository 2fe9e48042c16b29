"""Warnings that the pixels taken for particles are the wrong ones, from a few frames as they stream past."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.calibration import defects
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.calibration.sample import Mask
from hudls_cli.calibration.values import Binary, Linear
from hudls_cli.data.stack import RawStack

# Particles seldom cover more than this share, or enclose more holes than they have pieces by this many.
_MOSTLY, _LEAST_HOLES = 0.75, 4


def euler_number(lines: NDArray[np.bool_]) -> int:
    """Groups of face neighbours less their holes: pixels − touching pairs + full 2 × 2 blocks (Gray 1971)."""
    pairs = lines[:, 1:] & lines[:, :-1]
    parts = (lines, pairs, lines[1:] & lines[:-1], pairs[1:] & pairs[:-1])
    return int(np.dot([1, -1, -1, 1], [np.count_nonzero(part) for part in parts]))


class PictureChecks:
    """Looks for padding, hot pixels, labels, and a threshold that keeps the background."""

    def __init__(
        self, raw: RawStack, mask: Mask, convert: Linear | Binary, options: CalibrationOptions
    ) -> None:
        self.raw, self.mask, self.convert, self.options = raw, mask, convert, options
        self.name = History(raw.sources).name
        self.surveys = {index: defects.Survey(raw.shape, mask) for index in (0, raw.count - 1)}
        self.sound: defects.Range | None = None
        self.filled = self.pixels = self.euler = 0

    def add(self, index: int, rows: slice, band: NDArray[Any], image: NDArray[np.float32]) -> None:
        kept, lines = None if self.mask is None else self.mask[rows], band.reshape(-1, band.shape[-1])
        if index not in self.surveys:
            return
        if band.ndim > 1:
            self.surveys[index].add(band)
        if isinstance(self.convert, Binary) and index == 0 and self.pixels < 2**20:
            self.filled += int(np.count_nonzero(image))
            self.pixels += image.size if kept is None else int(np.count_nonzero(kept))
            self.euler += euler_number(image.reshape(lines.shape) > 0)
        if isinstance(self.convert, Linear) and not self.options.estimates and index == 0:
            self.sound = (
                defects.Range.of(lines[: 1 + 2**17 // lines.shape[1]]) if not rows.start else self.sound
            )
            if self.sound is not None and self.sound.repair(band, kept) is not None:
                self.sound = None
                what = "count as large particles and raise R; --mask them, or use --auto, which repairs them"
                report.warn("bad_pixels", defects.defects_warning(what), self.name)

    def finish(self) -> None:
        convert, options = self.convert, self.options
        if len(self.raw.shape) > 1:
            surveys = () if options.region == "all" else self.surveys.values()
            if paints := [paint for survey in surveys for paint in survey.paint()]:
                what = "counts as part of the sample, and looks like clustering; --crop or --mask it"
                report.warn("padding", f"{defects.paint_text(paints)} {what}", self.name)
            at_zero = isinstance(convert, Binary) and 0 <= convert.threshold < 1
            if not at_zero and defects.looks_like_labels(self.surveys[0].band):
                report.warn("label_image", defects.labels_warning("and not its brightness"), self.name)
        hinted = options.dark_particles or options.bright_particles
        share = self.filled / max(self.pixels, 1)
        if not hinted and (share > _MOSTLY or self.euler <= -_LEAST_HOLES):
            report.warn(
                "doubtful_polarity",
                f"{share:.0%} of the image is above the threshold and is taken for particles, "
                "though it surrounds the rest as a background would; give --dark-particles if they are the "
                "rest, or --bright-particles if this is right",
                self.name,
            )

"""The normalised bands, converted and checked as they are read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.calibration.checks import CountChecks, ImageChecks
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.calibration.picture_checks import PictureChecks
from hudls_cli.calibration.sample import Mask, placed_bands
from hudls_cli.calibration.values import Binary, Linear
from hudls_cli.data.stack import RawStack, Stack


class Stream:
    """A stack's `bands`. `even` corrects the light. The checks run until one pass has reached the end."""

    def __init__(
        self,
        raw: RawStack,
        mask: Mask,
        even: Callable[[slice, NDArray[Any]], NDArray[Any]] | None,
        convert: Linear | Binary,
        options: CalibrationOptions,
    ) -> None:
        self.options = options
        self.raw, self.mask, self.even, self.convert = raw, mask, even, convert
        self.checked = False
        self.warnings: list[report.Message] = []

    def __call__(self) -> Iterator[NDArray[np.float32]]:
        raw, convert, checking = self.raw, self.convert, not self.checked
        if checking:
            counts = CountChecks(raw, self.mask, convert.alpha < 0 if isinstance(convert, Linear) else None)
            images = ImageChecks(raw, self.mask, convert.threshold if isinstance(convert, Binary) else None)
            picture = PictureChecks(raw, self.mask, convert, self.options)
        for index in range(raw.count):
            for rows, band in placed_bands(raw, index):
                if checking:
                    counts.add(rows, band)
                image = self._normalised(rows, band)
                if checking:
                    with report.collecting() as raised:
                        images.add(rows, image)
                        picture.add(index, rows, band, image)
                        # Before the last band, so that these errors come ahead of a later step's vaguer ones.
                        if index == raw.count - 1 and rows.stop == raw.shape[0]:
                            counts.finish()
                            images.finish()
                            picture.finish()
                            self.checked = True
                    self.warnings += raised
                yield image
        report.recall(self.warnings)

    def _normalised(self, rows: slice, band: NDArray[Any]) -> NDArray[np.float32]:
        if self.mask is not None and band.dtype.kind == "f":
            band = np.where(self.mask[rows], band, 0)
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                image = self.convert(band if self.even is None else self.even(rows, band))
        except FloatingPointError:
            raise HudlsError(
                f"{History(self.raw.sources).name}: the normalised values overflow single precision; "
                "check --alpha and --offset, and --mask any pixels that stand for missing data"
            ) from None
        if self.mask is not None:
            np.copyto(image, 0, where=~self.mask[rows])
        return image


def with_progress(stack: Stack) -> Stack:
    """The same stack, counting off its frames as they are read, for a reader that does not."""

    def bands() -> Iterator[NDArray[np.float32]]:
        source = stack.bands()
        for _ in report.progress(range(stack.count), stack.count, "frame"):
            rows = 0
            while rows < stack.shape[0]:
                band = next(source)
                rows += len(band)
                yield band
        yield from source

    return replace(stack, bands=bands)

"""What spots do to one another in the band-pass filter, undone by drawing them all and comparing.

The filter has a dark skirt, by which neighbours push one another's peaks apart. That evens out a dense
pattern: it takes up to a fifth off S(k) at the shortest long waves, and so makes a floor look surer. And a
faint spot on the slope of a bright one may have no peak at all, which would pass for a vacancy.
"""

from dataclasses import replace

import numpy as np

from hudls_cli.data.particles import Floats
from hudls_cli.segment.bandpass import SPACING, Peaks, Picture, maxima
from hudls_cli.segment.blocks import Plane
from hudls_cli.segment.mixture import CLEAR, Neighbourhoods

# In σ. Nearer to a peak than this, what is left over is that spot's own shape.
_APART = SPACING / 2
# What is left over is a spot from this share of its neighbours' height, which their own skirts have lowered.
_LIKE = 2 / 3
# At most this share of the spots are hidden.
_RARE = 0.02


def _tops(model: Plane, near: Floats) -> tuple[Floats, Floats]:
    """The places and heights of the parabolas through the pixels of these centres."""
    pixels = near.astype(np.intp)
    middle = model[tuple(pixels.T)]
    before, after = (
        np.transpose([model[tuple((pixels + way * step).T)] for step in np.eye(model.ndim, dtype=np.intp)])
        for way in (-1, 1)
    )
    slopes = (after - before) / 2
    shifts = slopes / np.maximum(2 * middle[:, None] - before - after, 1e-30)
    return pixels + 0.5 + shifts, middle + (shifts.clip(-1, 1) * slopes).sum(1) / 2


class Crowd:
    """Gaussian spots, one for each peak that a picture has with this filter."""

    def __init__(self, picture: Picture, sigma: float, sign: int, streaks: int | None) -> None:
        self._picture, self._sigma, self._sign, self._streaks = picture, sigma, sign, streaks
        self._peaks = picture.peaks(sigma, sign, streaks)
        self._centres, self._light = self._peaks.centres, self._peaks.heights / picture.unit

    def _step(self, breadth: float) -> Plane:
        """Move and brighten the spots by what their peaks miss the picture's by (van Cittert 1931).

        It returns their filtered drawing from before that.
        """
        picture, peaks = self._picture, self._peaks
        model = picture.drawn(self._centres, self._light, self._sigma, breadth, self._streaks)
        (places, tops), heights = _tops(model, peaks.centres), peaks.heights / picture.unit
        moves = peaks.centres - places
        # A faint peak beside a bright one may have none in the drawing, and an edge makes peaks of its own.
        near = (np.abs(moves * picture.steps) < self._sigma / 2).all(1) & (peaks.bends[:, 0] > 0)
        moved = np.where(near[:, None], self._centres + moves, self._centres)
        self._centres = moved.clip(0.01, np.subtract(picture.values.shape, 0.01))
        gain = max(float(tops @ heights / (heights @ heights)), 1e-3)
        self._light = self._light / (tops / heights).clip(gain / 2, 2 * gain)
        return model

    def breadth(self) -> float:
        """The spots' own σ over the filter's. At the bare peaks they seem narrower than they are."""
        band = self._sigma, self._sign, self._streaks
        self._step(self._picture.breadth(self._centres, self._light, *band))
        return self._picture.breadth(self._centres, self._light, *band)

    def _hidden(self, model: Plane) -> Peaks:
        """The clear spots in what the `model` leaves over (Stetson 1987), as high as the picture has them."""
        picture, peaks = self._picture, self._peaks
        band, reach = self._sign * picture.band(self._sigma, self._streaks), _APART * self._sigma
        left = band - model[tuple(map(slice, band.shape))]
        places, tops, bends = maxima(
            left, picture.valid, picture.steps, reach, CLEAR * peaks.noise.min() / picture.unit
        )
        near = Neighbourhoods(
            np.vstack([peaks.centres, places]), np.divide(SPACING * self._sigma, picture.steps)
        )
        weights = np.pad(peaks.heights / peaks.heights.max(), (0, len(places)))
        noise, usual = (
            near.means(np.pad(each / picture.unit, (0, len(places))), weights, 1)[len(peaks) :]
            for each in (peaks.noise, peaks.heights)
        )
        heights = band[tuple(places.astype(np.intp).T)].astype(float)
        new = (tops > CLEAR * noise) & (tops > _LIKE * usual) & (heights > 0) & (bends[:, 0] > 0)
        # Spots that are not round, or not Gaussian, each leave something over.
        new &= new.sum() <= _RARE * np.sum(weights**2) ** 2 / np.sum(weights**4)
        for row in np.flatnonzero(new):
            new[row] = np.linalg.norm((self._centres - places[row]) * picture.steps, axis=1).min() > reach
        return Peaks(places, heights * picture.unit, bends, noise * picture.unit)[new]

    def spots(self, breadth: float) -> Peaks:
        """The peaks, each moved to its spot, and the spots that have none."""
        if len(self._peaks) < 2:
            return self._peaks
        # A third round would change S(k) by under 1%.
        self._step(breadth)
        hidden = self._hidden(self._step(breadth))
        return Peaks.joined([replace(self._peaks, centres=self._centres), hidden])

"""Where spots lie, once their neighbours' push is taken back.

The band-pass filter has a dark skirt, by which neighbours move one another's peaks apart. That evens out a
dense pattern: it takes up to a fifth off S(k) at the shortest long waves, and so makes a floor look surer.
"""

from dataclasses import replace

import numpy as np

from hudls_cli.data.particles import Floats
from hudls_cli.segment.bandpass import Peaks, Picture
from hudls_cli.segment.blocks import Plane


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


def without_push(picture: Picture, peaks: Peaks, sigma: float, sign: int, streaks: int | None) -> Peaks:
    """The `peaks` that the picture has with this filter, each moved to its spot.

    Gaussian spots are drawn and filtered as the picture was, and are then moved and brightened by as much as
    their peaks miss the picture's (van Cittert 1931). A third round would change S(k) by under 1%.
    """
    if len(peaks) < 2:
        return peaks
    heights, last = peaks.heights / picture.unit, np.subtract(picture.values.shape, 0.01)

    def moved(centres: Floats, model: Plane) -> tuple[Floats, Floats]:
        places, tops = _tops(model, peaks.centres)
        moves = peaks.centres - places
        # A faint peak beside a bright one may have none in the model.
        near = (np.abs(moves * picture.steps) < sigma / 2).all(1, keepdims=True)
        return np.where(near, centres + moves, centres).clip(0, last), tops

    draw, model = picture.spots_like(peaks.centres, heights, sigma, sign, streaks)
    centres, tops = moved(peaks.centres, model)
    gains = tops / heights / (tops @ heights / (heights @ heights))
    return replace(peaks, centres=moved(centres, draw(centres, heights / gains.clip(0.5, 2)))[0])

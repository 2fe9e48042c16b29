"""Particles as a microscope shows them: shaded, and unequally bright."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation.draw import draw
from hudls_cli.simulation.neighbours import Floats, Indices

_LAYERS = 8
# Each look is a pile of concentric copies of the particle: (relative width, brightness).
LOOKS = {
    "flat": [(1.0, 1.0)],
    # The thickness of a sphere, √(1 − r²), in equal steps.
    "domed": [((1 - ((n + 0.5) / _LAYERS) ** 2) ** 0.5, 1 / _LAYERS) for n in range(_LAYERS)],
    # With a negative α this is bright field: a dark ring round a centre brighter than the background.
    "ringed": [(1.0, 1.0), (0.7, -1.0), (0.4, -0.3)],
}


def draw_look(
    positions: Floats,
    species: Indices,
    shape: tuple[int, ...],
    mixture: Mixture,
    *,
    look: str,
    spread: float,
    rng: np.random.Generator,
) -> NDArray[np.float32]:
    """One periodic frame. Brightness is lognormal, with a mean of 1 and a relative scatter of `spread`."""
    from scipy import ndimage

    sigma = np.sqrt(np.log1p(spread**2))
    brightness = rng.lognormal(-(sigma**2) / 2, sigma, len(positions))
    image = np.zeros(shape, np.float32)
    for width, level in LOOKS[look]:
        layer = replace(mixture, widths=mixture.widths * width, continuum=True, blur=0.0)
        image += draw(positions, shape, layer, species=species, brightness=level * brightness)
    return ndimage.gaussian_filter(image, mixture.blur, mode="wrap") if mixture.blur else image

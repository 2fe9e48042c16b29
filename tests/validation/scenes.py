"""Micrographs whose particles are known. None is drawn by the code that trains the network."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from hudls_cli import Camera, Mixture
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.data.stack import Stack, split_bands
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.jamming import polydisperse
from hudls_cli.simulation.looks import draw_look

# (look, α, offset): 750 photons to a particle's pixel.
LOOKS = {
    "flat": ("flat", 3000, 400),
    "domed": ("domed", 3000, 400),
    "dark": ("flat", -2400, 4400),
    "ringed": ("ringed", -2400, 4400),
}


@dataclass(frozen=True)
class Scene:
    """Counts, and the true labels."""

    image: np.ndarray
    labels: np.ndarray
    pixel_size: tuple | None = None


@functools.lru_cache(8)
def packing(pattern, shape, widths=(14, 20), seed=0, phi=None):
    """The centres, species and mixture of a periodic pattern. `patchy` is jammed, with holes of all sizes."""
    mixture = Mixture.of("disk", widths, dim=len(shape), continuum=True)
    mixture = polydisperse(mixture, 0.1) if len(widths) == 1 else mixture
    with reporting(Recorder()):
        found = Arrangement(pattern.replace("patchy", "jammed"), shape, mixture, phi, seed=seed).centres()
    kept = np.ones(len(found.positions), bool)
    if pattern == "patchy":
        rng = np.random.default_rng(seed)
        field = ndimage.gaussian_filter(rng.standard_normal([n // 8 + 1 for n in shape]), 4, mode="wrap")
        kept = field[tuple((found.positions // 8).astype(int).T)] / field.std() > rng.normal(
            0, 0.7, len(kept)
        )
    return found.positions[kept], found.species[kept], mixture


def _nearest(centres, shape, count):
    pixels = np.indices(shape).reshape(len(shape), -1).T + 0.5
    return cKDTree(centres, boxsize=shape).query(pixels, count)


def true_labels(centres, diameters, shape):
    """Each pixel goes to the particle that it lies deepest in."""
    labels, depth = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    for number, (centre, radius) in enumerate(zip(centres, diameters / 2, strict=True), 1):
        lines = [np.arange(int(c - radius - 1), int(c + radius + 1)) for c in centre]
        inside = radius - np.sqrt(
            sum(np.ix_(*[(x + 0.5 - c) ** 2 for x, c in zip(lines, centre, strict=True)]))
        )
        box = np.ix_(*[x % n for x, n in zip(lines, shape, strict=True)])
        labels[box] = np.where(inside > depth[box], number, labels[box])
        depth[box] = np.maximum(inside, depth[box])
    return labels


def filmed(image, alpha, offset, seed, vignette=0.3):
    """Counts with a vignette, shot noise and read noise."""
    stack = Stack(image.shape, 1, lambda: split_bands(image.astype(np.float32)), (np.nan,) * image.ndim)
    camera = Camera(alpha, offset, 20, vignette=vignette, shot_noise=4)
    return np.rint(camera.film(stack, seed=seed).image[0] * alpha + offset).clip(0).astype(np.uint16)


def _cropped(image, labels, cut, pixel_size=None):
    """Less a rim, so that no particle wraps round."""
    box = tuple(
        slice(0, side - n) for side, n in zip(image.shape, np.broadcast_to(cut, image.ndim), strict=True)
    )
    return Scene(image[box], labels[box], pixel_size)


def disks(
    pattern="jammed", look="flat", side=512, seed=0, widths=(14, 20), phi=None, blur=1.0, wrapped=False
):
    """Disks whose brightness scatters by 15%, through a vignette, a blur and shot noise."""
    cut = 0 if wrapped else 32
    shape = (side + cut,) * 2
    centres, species, mixture = packing(pattern, shape, widths, seed, phi)
    shading, alpha, offset = LOOKS[look]
    rng = np.random.default_rng(seed)
    image = draw_look(centres, species, shape, mixture, look=shading, spread=0.15, rng=rng)
    image = filmed(
        ndimage.gaussian_filter(image, blur, mode="wrap"), alpha, offset, seed, 0 if wrapped else 0.3
    )
    return _cropped(image, true_labels(centres, mixture.widths[species, 0], shape), cut)


def cells(kind="foam", side=512, seed=0, width=22):
    """A Voronoi tessellation. `foam` is bright with dark walls that thicken at the corners, and nearly
    even; `walls` is a tissue with stained walls; `voronoi` is the same round random points."""
    shape, rng = (side + 96,) * 2, np.random.default_rng(seed)
    if kind == "voronoi":
        centres = rng.random((round(shape[0] ** 2 / (np.pi * width**2 / 4)), 2)) * shape
    else:
        centres = packing(
            *(
                ("jammed", shape, (0.75 * width, width), seed)
                if kind == "foam"
                else ("rsa", shape, (0.65 * width,), seed, 0.42)
            )
        )[0]
    distance, nearest = _nearest(centres, shape, 3)
    gaps = (centres[nearest[:, 1:]] - centres[nearest[:, :1]] + shape[0] / 2) % shape[0] - shape[0] / 2
    to_walls = (distance[:, 1:] ** 2 - distance[:, :1] ** 2) / (2 * np.linalg.norm(gaps, axis=2))
    labels = nearest[:, 0].reshape(shape).astype(np.int32) + 1
    if kind == "foam":
        wall = (1.5 - to_walls.min(1)).clip(0, 1) + (4 - to_walls.sum(1)).clip(0, 1)
        image, alpha, offset = wall.clip(0, 1).reshape(shape), -3000, 4000
    else:
        stain = ndimage.gaussian_filter(rng.standard_normal(shape), 5)
        image = np.exp(-((to_walls.min(1) / 1.2) ** 2)).reshape(shape) * np.exp(0.25 * stain / stain.std())
        image, alpha, offset = image + rng.uniform(0, 0.15, len(centres) + 1)[labels], 1500, 300
    return _cropped(filmed(ndimage.gaussian_filter(image, 0.8), alpha, offset, seed), labels, 96)


def spheres(shape=(96, 128, 128), seed=0, widths=(12,), z_step=2, fade=0.6, pattern="jammed", phi=None):
    """A confocal stack: blurred most along z, sampled every `z_step` pixels, and dimmer with depth."""
    whole = tuple(side + 16 for side in shape)
    centres, species, mixture = packing(pattern, whole, widths, seed, phi)
    rng = np.random.default_rng(seed)
    image = draw_look(centres, species, whole, mixture, look="flat", spread=0.15, rng=rng)
    image = ndimage.gaussian_filter(image, (1.8, 0.9, 0.9), mode="wrap")[::z_step]
    image *= np.geomspace(1, 1 - fade, len(image))[:, None, None]
    labels = true_labels(centres, mixture.widths[species, 0], whole)[::z_step]
    return _cropped(filmed(image, 1200, 100, seed), labels, (16 // z_step, 16, 16), (0.2 * z_step, 0.2, 0.2))

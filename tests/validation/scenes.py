"""Micrographs whose particles are known. None is drawn by the code that trains the network."""

import functools
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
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


@dataclass(frozen=True)
class Spotted:
    """Counts, and the true centres (y, x), with pixel i covering [i, i + 1)."""

    image: np.ndarray
    centres: np.ndarray
    spacing: float


def _apart(points, distance):
    """Less the later of any two that are nearer than this."""
    return np.delete(points, cKDTree(points).query_pairs(distance, output_type="ndarray")[:, 1], 0)


def _sites(pattern, side, rng):
    """Points in a square of this side, in units of the nearest neighbours' usual distance."""
    if pattern in ("random", "sparse", "clustered"):
        points = rng.random((round(side**2 * {"random": 0.8, "sparse": 0.05, "clustered": 0.5}[pattern]), 2))
        if pattern == "clustered":
            points = (rng.choice(points[::12], len(points)) + rng.normal(0, 2 / side, points.shape)) % 1
        return _apart(points * side, 0.75)
    if pattern == "poisson":
        return rng.random((round(0.25 * side**2), 2)) * side
    if pattern == "liquid":
        rows = round(1.07 * side)
        points = (np.indices((rows, rows)).reshape(2, -1).T + rng.normal(0, 0.7, (rows**2, 2))) * side / rows
        points = points % side % side
        for _ in range(40):
            i, j = cKDTree(points, boxsize=side).query_pairs(1.1, output_type="ndarray").T
            apart = (points[i] - points[j] + side / 2) % side - side / 2
            push = 0.3 * apart * (1.1 / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
            np.add.at(points, i, push)
            np.add.at(points, j, -push)
            points = points % side % side
        return points
    sites = np.indices((round(4 * side),) * 2).reshape(2, -1).T - 2.0 * side
    if pattern != "square":
        sites = sites @ [[0.75**0.5, 0.5], [0, 1]]
    turn = rng.uniform(0, np.pi)
    sites = sites @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    sites += rng.normal(0, 0.06, sites.shape)
    if pattern == "graded":
        # A conformal map, whose scale doubles from left to right.
        z = np.exp((sites[:, 1] + 1j * sites[:, 0]) / (1.5 * side)) * side
        sites = 1.5 * np.column_stack([z.imag, z.real]) + [side / 2, -side]
    if pattern == "void":
        sites = sites[np.linalg.norm(sites / side - rng.uniform(0.35, 0.65, 2), axis=1) > 0.2]
    if pattern == "vacancies":
        sites = sites[rng.random(len(sites)) > 0.05]
    return sites[((sites >= 0) & (sites < side)).all(1)]


def noise(kind, shape, rng):
    """Of unit variance: `white`, `streaks` along either axis, or a number, the σ in pixels of its grain."""
    values = rng.standard_normal(shape)
    if kind == "streaks":
        lines = ndimage.gaussian_filter(rng.standard_normal(shape), rng.permutation([1, 100]))
        return (values + lines / lines.std()) / 2**0.5
    values = values if kind in ("white", "jpeg") else ndimage.gaussian_filter(values, kind)
    return values / values.std()


def spots(
    pattern="liquid",
    side=512,
    seed=0,
    spacing=12.0,
    width=0.5,
    snr=2.5,
    grain="white",
    dark=False,
    *,
    fade=1.0,
    dimmed=False,
    ramp=0.0,
    second=(1.0, 1.0),
    halo=0.0,
    specks=0,
    patch=0.0,
):
    """Soft spots, `width` spacings wide at half their height, which is `snr` times the noise.

    From top to bottom their contrast falls `fade` times, to that `snr`. If the light is `dimmed`, so does the
    noise. The ground rises by `ramp` spots' heights. Half have the `second` width and brightness.
    They fade out towards the middle of a `patch`, whose radius is that share of the side.
    """
    rng, rim = np.random.default_rng(seed), 2 * spacing
    centres = _sites(pattern, (side + 2 * rim) / spacing, rng) * spacing - rim
    other = rng.random(len(centres)) < 0.5
    sigmas = width * spacing / 2.355 * np.where(other, second[0], 1)
    heights = rng.normal(1, 0.1, len(centres)) * np.where(other, second[1], 1)
    if patch:
        heights *= -np.expm1(-((np.linalg.norm(centres / side - 0.45, axis=1) / patch) ** 4))
    if pattern == "graded":
        sigmas = sigmas * np.hypot(*(centres + rim - np.array([0.5, -1]) * (side + 2 * rim)).T) / (1.5 * side)
    reach = round((7 if halo else 4) * sigmas.max())
    y, x = centres.astype(int).T[..., None] + np.arange(-reach, reach + 1)
    y, x = y[:, :, None], x[:, None, :]
    r2 = (y + 0.5 - centres[:, :1, None]) ** 2 + (x + 0.5 - centres[:, 1:, None]) ** 2
    r2 /= 2 * sigmas[:, None, None] ** 2
    light = heights[:, None, None] * (np.exp(-r2) - halo * np.exp(-r2 / 3)) / (1 - halo)
    seen = (y >= 0) & (y < side) & (x >= 0) & (x < side)
    image = np.bincount((y * side + x)[seen], light[seen], side**2).reshape(side, side)
    gain, grains = np.geomspace(fade, 1, side)[:, None], noise(grain, image.shape, rng) / snr
    image = image * gain + grains * (gain if dimmed else 1) + ramp * np.linspace(0, 1, side)
    for y, x in rng.integers(0, side - 3, (specks, 2)):
        image[y : y + 3, x : x + 3] = rng.choice([-8, 8])
    image = -image if dark else image
    image = (image - image.min()) / np.ptp(image)
    if grain == "jpeg":
        Image.fromarray(np.uint8(64 + 128 * image)).save(file := io.BytesIO(), "JPEG", quality=30)
        image = np.asarray(Image.open(file)) / 255
    inside = ((centres >= 0) & (centres < side)).all(1)
    return Spotted(np.rint(100 + 4000 * image).astype(np.uint16), centres[inside], spacing)

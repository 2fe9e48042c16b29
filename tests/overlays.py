"""Drawn samples, and what microscopes and programs paint over them."""

import functools
import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

LOOKS = ["spots", "dark", "dim", "saturated", "clipped", "noiseless", "smooth", "rings", "rods", "squares"]


def lattice(shape, spacing, seed, jitter=0.08):
    """A shaken triangular lattice, (y, x), which runs past the edges."""
    rng = np.random.default_rng(seed)
    row, column = np.mgrid[-1 : shape[0] / spacing * 1.16 + 1, -1 : shape[1] / spacing + 1].reshape(2, -1)
    sites = np.stack([row * 0.75**0.5, column + row % 2 / 2], 1) + rng.random(2)
    return (sites + rng.normal(0, jitter, sites.shape)) * spacing


def picture(centres, shape, spacing, look, seed=0):
    """8-bit. "noiseless" and "smooth" have no noise; "clipped" has a ground that is mostly 0."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    pixels = np.indices(shape).reshape(2, -1).T + 0.5
    distance, owner = KDTree(centres).query(pixels)
    r = distance.reshape(shape) / spacing
    if look in ("rods", "squares"):
        y, x = (pixels - centres[owner]).T.reshape(2, *shape) / spacing
        turn = rng.integers(0, 12, len(centres))[owner].reshape(shape) * np.pi / 12 * (look == "rods")
        along, across = abs(x * np.cos(turn) + y * np.sin(turn)), abs(y * np.cos(turn) - x * np.sin(turn))
        inside = (along < 0.42) & (across < 0.09) if look == "rods" else np.maximum(along, across) < 0.33
    else:
        inside = abs(r - 0.3) < 0.06 if look == "rings" else r < 0.34
    soft = ndimage.gaussian_filter(inside * 1.0, 0.7)
    spots = np.exp(-0.5 * (r / 0.2) ** 2)
    mean, noise = {
        "spots": (70 + 110 * spots, 8),
        "dark": (190 - 120 * soft, 5),
        "dim": (14 + 90 * spots, 2),
        "clipped": (-6 + 200 * soft, 4),
        "noiseless": (20 + 200 * soft, 0),
        "smooth": (250 * spots, 0),
    }.get(look, (60 + 300 * soft, 6))
    return (mean + rng.normal(0, noise, shape)).round().clip(0, 255).astype(np.uint8)


@functools.cache
def sample(look, shape=(400, 520), spacing=14.0, seed=0, void=None):
    """`void` is a "hole", a "bay" at a corner, an empty "margin", or all round a "raft"."""
    centres = lattice(shape, spacing, seed)
    y, x = (centres / shape).T
    gone = {
        None: y > 9,
        "hole": np.hypot(y - 0.4, x - 0.6) < 0.2,
        "bay": np.hypot(y, x) < 0.55,
        "margin": y > 0.8,
        "raft": np.hypot(y - 0.5, x - 0.5) > 0.42,
    }[void]
    return picture(centres[~gone], shape, spacing, look, seed)


def jpeg(image, quality=75):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def overlaid(image, kind):
    """The image with one of `OVERLAYS`, and which pixels that covers."""

    def drawn(ground):
        canvas = Image.fromarray(ground.copy())
        OVERLAYS[kind](ImageDraw.Draw(canvas), *canvas.size)
        return np.array(canvas)

    dark, bright = (drawn(np.full_like(image, value)).astype(int) for value in (0, 255))
    return drawn(image), bright - dark < 128


def _text(draw, x, y, words, size, ink, smooth=True):
    draw.fontmode = "L" if smooth else "1"
    draw.text((x, y), words, fill=ink, font=ImageFont.load_default(size))


def _data_bar(shade, ink, top=False, cells=False, inset=0):
    def paint(draw, w, h):
        tall = max(34, h // 12)
        y = inset if top else h - tall - inset
        draw.rectangle((inset, y, w - 1 - inset, y + tall - 1), shade, ink if cells or inset else None)
        for column, words in enumerate(["HV 5.00 kV", "WD 10.1 mm", "mag 50 000 x", "det ETD", "2 um"]):
            if cells:
                draw.line((column * w // 5, y, column * w // 5, y + tall), ink)
            for line in (0, 1):
                _text(
                    draw, column * w // 5 + 6, y + 2 + line * (tall // 2 - 1), words, tall * 0.38, ink, cells
                )

    return paint


def _side_bar(draw, w, h):
    draw.rectangle((w - w // 7, 0, w, h), 30)
    for line in range(8):
        _text(draw, w - w // 7 + 5, 10 + line * h // 10, "15.0 kV", w // 40, 255)


def _scale_bar(ink, box=None, words="200 nm", top=False):
    def paint(draw, w, h):
        size = max(14, h // 30)
        x, y, length = 0.7 * w, 0.05 * h if top else 0.95 * h - 2 * size, 0.22 * w
        if box is not None:
            draw.rectangle((x - 8, y - 8, x + length + 8, y + 2 * size), box)
        draw.rectangle((x, y, x + length, y + size // 4), ink)
        _text(draw, x + length / 2 - 1.7 * size, y + size // 2, words, size, ink)

    return paint


def _tiles(shade, *places):
    def paint(draw, w, h):
        for row, column in places:
            draw.rectangle((column * w // 5, row * h // 5, (column + 1) * w // 5, (row + 1) * h // 5), shade)

    return paint


def _turned(shade):
    def paint(draw, w, h):
        a, b = 0.12 * w, 0.12 * h
        for corners in (
            [(0, 0), (a, 0), (0, h - b)],
            [(a, 0), (w, 0), (w, b)],
            [(w, b), (w, h), (w - a, h)],
            [(w - a, h), (0, h), (0, h - b)],
        ):
            draw.polygon(corners, shade)

    return paint


def _ragged(draw, w, h):
    ends = 30 + np.random.default_rng(0).integers(-3, 4, (2, h // 4 + 1)).cumsum(1) % 25
    for y in range(h):
        draw.line((0, y, ends[0, y // 4], y), 0)
        draw.line((w - ends[1, y // 4], y, w, y), 0)


def _round(draw, w, h):
    radius = 0.48 * min(w, h)
    y, x = np.ogrid[:h, :w]
    draw.bitmap((0, 0), Image.fromarray(np.hypot(y - h / 2, x - w / 2) > radius), 0)


OVERLAYS = {
    "black bar": _data_bar(0, 255),
    "black bar in cells": _data_bar(0, 255, cells=True),
    "white framed bar": _data_bar(255, 0, inset=3),
    "grey bar": _data_bar(96, 255),
    "bar on top": _data_bar(200, 0, top=True),
    "bar at the side": _side_bar,
    "white inset": _scale_bar(0, 255),
    "black inset": _scale_bar(255, 0, top=True),
    "white scale bar": _scale_bar(255),
    "black scale bar": _scale_bar(0),
    "yellow scale bar": _scale_bar(226),
    "bare scale bar": _scale_bar(255, words=""),
    "time stamp": lambda draw, w, h: _text(draw, 12, 10, "00:23:08 min", max(18, h // 25), 255),
    "caption": lambda draw, w, h: _text(
        draw, 30, 0.9 * h, "SEI 15kV X20,000 WD 8mm", max(18, h // 25), 255, False
    ),
    "missing tile": _tiles(0, (2, 3)),
    "grey tile": _tiles(128, (1, 1)),
    "missing tiles": _tiles(0, (0, 0), (1, 2), (2, 2), (2, 3), (4, 1)),
    "turned": _turned(0),
    "turned on grey": _turned(128),
    "ragged": _ragged,
    "round": _round,
}

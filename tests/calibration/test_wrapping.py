"""Counts that wrap round, and sharp pictures that only seem to."""

import io

import numpy as np
import pytest
from PIL import Image, ImageFilter
from scipy import ndimage

import hudls_cli as api
from hudls_cli.calibration.wrapping import wraps_round

RNG = np.random.default_rng(0)
INSIDE = ndimage.distance_transform_edt(RNG.random((160, 200)) > 0.002) < 6
NOISE = RNG.normal(size=INSIDE.shape)
GREY = 30 + 180 * ndimage.gaussian_filter(1.0 * INSIDE, 1.2) + 4 * NOISE


def byte(image):
    return np.rint(image).clip(0, 255).astype("u1")


def jpeg(image):
    Image.fromarray(byte(image)).save(file := io.BytesIO(), "JPEG", quality=50)
    return np.array(Image.open(file))


WRAPPED = {
    "bytes taken as signed": byte(GREY).view("i1"),
    "words taken as signed": (250 * GREY).astype("u2").view("i2"),
    "then made floats": byte(GREY).view("i1").astype("f4"),
    "too bright for a byte": (1.6 * GREY).astype(int).astype("u1"),
    "too bright for 12 bits": (25 * GREY).astype(int) % 4096,
    "background subtracted": (np.rint(GREY) - 30).astype(int).astype("u2"),
}
SOUND = {
    "plain": byte(GREY),
    "signed": byte(GREY).view("i1") ^ -128,
    "mask": byte(255 * INSIDE),
    "noisy mask": byte(255 * INSIDE + 15 * NOISE),
    "sharp": byte(15 + 225 * INSIDE + 4 * NOISE),
    "JPEG of a mask": jpeg(255 * INSIDE),
    "sharpened": np.array(Image.fromarray(byte(GREY)).filter(ImageFilter.UnsharpMask(2, 400))),
    "salt and pepper": byte(np.where(np.abs(NOISE) > 1.5, 999 * NOISE, GREY)),
    "white noise": RNG.integers(0, 256, INSIDE.shape),
}


@pytest.mark.parametrize("kind", [*WRAPPED, *SOUND])
def test_wrapping_is_told_from_sharp_edges(kind):
    assert wraps_round((WRAPPED | SOUND)[kind]) == (kind in WRAPPED)


@pytest.mark.parametrize("route", [api.find_particles, lambda image: api.normalize(image, threshold=100)])
def test_both_routes_warn(route, said):
    route(WRAPPED["too bright for a byte"][:128, :128])
    assert "wrapped_counts" in [warning.code for warning in said.warnings]

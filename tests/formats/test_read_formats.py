"""Formats other than TIFF, and the real files."""

import csv
import io
import json
import re
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from imagefiles import bt601, header, load, noise, same
from PIL import Image

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import describe_image, npy

pytestmark = pytest.mark.usefixtures("said")


@pytest.fixture
def path(tmp_path):
    """A name with no suffix, since only the content counts."""
    return tmp_path / "image"


@pytest.mark.parametrize(
    ("format", "dtype"),
    [
        ("PNG", "u1"),
        ("PNG", "u2"),
        ("BMP", "u1"),
        ("GIF", "u1"),
        ("PPM", "u2"),
        ("JPEG2000", "u2"),
        ("WEBP", "u1"),
        ("TGA", "u1"),
    ],
)
def test_lossless_grey(path, said, format, dtype):
    image = noise(20, 30, dtype=dtype)
    Image.fromarray(image).save(path, format, lossless=True, dpi=(2000, 2000))
    same(load(path), [image])
    same(load(path, crop=(slice(3, 9), slice(4, 30))), [image[3:9, 4:]])
    assert np.isnan(header(path).pixel_size).all()
    assert said.notes == []


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_16_bit_colour_png_keeps_its_bits(path, samples):
    image = noise(20, 30, samples) | 1
    path.write_bytes(imagecodecs.png_encode(image))
    same(load(path, channel=0), [image[..., 0]])
    np.testing.assert_allclose(load(path), [bt601(image) if samples > 2 else image[..., 0]], rtol=1e-6)


def test_deep_jpeg2000_and_netpbm_keep_their_counts(path):
    image = noise(20, 30, 3, top=4096)
    path.write_bytes(imagecodecs.jpeg2k_encode(image, reversible=True, bitspersample=12))
    same(load(path, channel=1), [image[..., 1]])
    path.write_bytes(b"P6\n# a camera\n30 20\n4095\n" + image.astype(">u2").tobytes())
    same(load(path, channel=1), [image[..., 1]])
    assert header(path).saturation == 4095
    path.write_bytes(b"P2 2 1 1000 7 1000")
    assert header(path).saturation == 1000


@pytest.mark.parametrize("format", ["PNG", "GIF", "BMP"])
@pytest.mark.parametrize("colours", [noise(40, 3, dtype="u1"), np.repeat([[255], [0], [90]], 3, 1)])
def test_a_list_of_colours_gives_luminance(path, format, colours):
    indices = noise(20, 30, dtype="u1", top=len(colours))
    image = Image.fromarray(indices)
    image.putpalette(colours.astype("u1").tobytes())
    image.save(path, format)
    np.testing.assert_allclose(load(path), [bt601(colours[indices])], rtol=1e-6)


def test_a_colour_map_gives_indices(path):
    image = Image.fromarray(noise(20, 30, dtype="u1"))
    image.putpalette(bytes(value for index in range(256) for value in (index, 0, 255 - index)))
    image.save(path, "PNG")
    same(load(path), [noise(20, 30, dtype="u1")])


@pytest.mark.parametrize("format", ["GIF", "PNG"])
def test_animation(path, format):
    film = noise(4, 20, 30, dtype="u1")
    first, *rest = map(Image.fromarray, film)
    first.save(path, format, save_all=True, append_images=rest)
    same(load(path), film)
    same(header(path).frame(2), film[2])


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg(path, mode):
    Image.fromarray(noise(24, 32, 3, dtype="u1")).convert(mode).save(path, "JPEG")
    with Image.open(path) as image:
        np.testing.assert_allclose(load(path), [np.array(image.convert("RGB").convert("L"))], atol=1.1)


def test_exif_orientation_is_remarked_on_and_not_applied(path, said):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(noise(24, 32, dtype="u1")).save(path, "JPEG", exif=exif)
    assert load(path).shape == (1, 24, 32)
    assert "turn" in said.notes[0]


def test_transparent_pixels_get_a_warning(path, said):
    image = np.full((8, 9, 4), 200, "u1")
    image[0, 0, 3] = 0
    Image.fromarray(image).save(path, "PNG")
    same(load(path), [image[..., 0]])
    assert "--mask" in said.warnings[0]


def test_pillows_pixel_limit_is_lifted_and_put_back(path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    Image.fromarray(noise(20, 30)).save(path, "PNG")
    same(load(path), [noise(20, 30)])
    assert Image.MAX_IMAGE_PIXELS == 100


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", ">i2", "f8", "?"])
def test_npy(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(npy, "_SLAB_BYTES", 400)
    path, data = tmp_path / "a.npy", noise(2, 5, 6, 7, top=3).astype(dtype)
    for array, volume, expected in [
        (data.ravel(), False, [data.ravel()]),
        (data[0, 0], False, data[0, :1]),
        (data[0], False, data[0]),
        (data[0], True, data[:1]),
        (data, True, data),
    ]:
        np.save(path, np.asarray(array, order=order))
        same(load(path, volume=volume), expected)
        same(load(path, volume=volume, crop=(slice(2, 6),)), np.asarray(expected)[..., 2:6])
    with pytest.raises(HudlsError, match="--volume"):
        load(path)


def test_long_1d_npy(tmp_path):
    np.save(tmp_path / "a.npy", line := noise(600_000))
    same(load(tmp_path / "a.npy"), [line])
    assert header(tmp_path / "a.npy", pixel_size=2).pixel_size == (2,)


@pytest.mark.parametrize("order", "CF")
def test_colour_npy(tmp_path, order):
    np.save(tmp_path / "a.npy", image := np.asarray(noise(20, 30, 3), order=order))
    same(load(tmp_path / "a.npy", channel=2), [image[..., 2]])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}]), "Python objects"),
        (np.ones(3, complex), "complex"),
        (np.ones((0, 3)), "no pixels"),
        (np.float64(1), "single"),
    ],
)
def test_npy_that_is_no_image(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(HudlsError, match=cause):
        load(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "write", [np.save, tifffile.imwrite, lambda file, a: Image.fromarray(a).save(file, "PNG")]
)
def test_standard_input(monkeypatch, write):
    write(buffer := io.BytesIO(), noise(20, 30))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(buffer.getvalue())))
    same(load("-"), [noise(20, 30)])


@pytest.mark.parametrize(
    ("name", "unused"), [("a.tif", ["imageio", "PIL", "imagecodecs"]), ("a.png", ["tifffile"])]
)
def test_a_format_loads_only_its_own_library(tmp_path, name, unused):
    Image.fromarray(noise(20, 30)).save(tmp_path / name)
    script = (
        "import sys; from hudls_cli.formats.images import open_images\n"
        "from hudls_cli.cli.main import invoke; invoke(['info', sys.argv[1]])\n"
        "with open_images(sys.argv[1]) as raw: raw.frame(0)\n"
        "print(*(name for name in sys.modules if name not in ('imagecodecs', 'imagecodecs.imagecodecs')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / name], text=True).split()
    unused = [*unused, "nd2", "pylibCZIrw", "zarr", "rsciio", "av", "h5py", "liffile", "oiffile", "mrcfile"]
    assert "numpy" in loaded and not [module for module in loaded if module.split(".")[0] in unused]


def test_real_files_match_their_manifest(data):
    with (data / "MANIFEST.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) > 20
    for row in rows:
        path, axes, shape = data / row["file"], row["axes"], list(map(int, row["shape"].split("x")))
        json.dumps(describe_image(path), allow_nan=False)
        channels = next((shape[axes.index(axis)] for axis in "SC" if axis in axes), 1)
        total = sum(load(path, channel=channel).sum(dtype=float) for channel in range(channels))
        stored = (shape[axes.index("Y")], shape[axes.index("X")])
        raw = header(path, channel=0)
        if row["file"].startswith("sem_fei"):
            assert raw.shape == (442, 512)
            total += load(path, crop=(slice(442, None), slice(None))).sum()
        else:
            assert raw.shape == stored, path
        if row["file"] == "palette_colour_lzw.tif":
            # The manifest sums the indices, which are not brightness.
            with Image.open(path) as image:
                assert np.array(image).sum() == int(row["sum"])
                assert total == np.array(image.convert("RGB")).sum(axis=(0, 1))[0]
        else:
            assert total == float(row["sum"]), path
        size = re.search(r"([\d.]+) um", row["pixel_size"])
        expected = np.nan if row["pixel_size"].startswith(("none", "JFIF")) else float(size[1])
        np.testing.assert_allclose(raw.pixel_size[1], expected, rtol=5e-5, err_msg=path.name)
    volume = header(data / "imagej_hyperstack_zcyx.tif", channel=0, volume=True)
    np.testing.assert_allclose(volume.pixel_size, (13e4, 0.011, 2), rtol=1e-5)
    assert header(data / "imagej_stack_scaled.tif", volume=True).pixel_size[0] == 2.5
    assert header(data / "metamorph_worms.tif").saturation == 4095

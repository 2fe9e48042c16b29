"""Pixels that pass for particles, and counts that are misread."""

import io
import zipfile
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from scipy import ndimage

import hudls_cli as api
from hudls_cli.calibration.picture_checks import euler_number

DISKS = api.Mixture.of("disk", 12, continuum=True)
TRUTH = api.simulate("rsa", (200, 240), DISKS, phi=0.27, seed=4).image[0]
INSIDE = TRUTH > 0.5


def counts(offset=400, alpha=300, noise=8):
    image = offset + alpha * TRUTH + np.random.default_rng(0).normal(0, noise, TRUTH.shape)
    return image.round().astype(np.uint16)


@pytest.fixture
def normalized(hudls):
    """φ where pixels count, and what was said, for an array or a file."""

    def run(image, *options):
        if not isinstance(image, str):
            tifffile.imwrite("in.tif", image, photometric="minisblack")
            image = "in.tif"
        said = hudls("normalize", image, *options, "-o", "out.npz").stderr
        stack = api.load("out.npz")
        return stack.image.mean(where=True if stack.mask is None else stack.mask), said

    return run


ESTIMATES = [["--threshold", "otsu"], ["--auto"]]


@pytest.mark.parametrize("options", [*ESTIMATES, ["--threshold", 550], ["--offset", 400, "--alpha", 300]])
def test_a_sound_image_gets_no_warning(normalized, options):
    phi, said = normalized(counts(), *options)
    assert phi == pytest.approx(0.27, abs=0.004) and "warning" not in said


@pytest.mark.parametrize("options", ESTIMATES)
@pytest.mark.parametrize(("offset", "value", "count"), [(400, 65535, 3), (400, 4095, 200), (30_000, 0, 40)])
def test_hot_and_dead_pixels_are_repaired(normalized, options, offset, value, count):
    image = counts(offset)
    image.flat[np.random.default_rng(1).choice(image.size, count)] = value
    image[50, 60:62] = value
    phi, said = normalized(image, *options)
    assert phi == pytest.approx(0.27, abs=0.004) and "hot or dead pixels" in said


def test_hot_pixels_are_named_under_a_given_calibration(normalized):
    image = counts()
    image[170, 9] = 20_000
    assert "hot or dead pixels" in normalized(image, "--offset", 400, "--alpha", 300)[1]


def test_particles_of_one_pixel_are_not_hot(normalized):
    rng = np.random.default_rng(0)
    spots = rng.random((200, 200)) < 0.005
    phi, said = normalized(
        (rng.normal(400, 8, spots.shape) + 5000 * spots).astype("u2"), "--threshold", "otsu"
    )
    assert phi == pytest.approx(spots.mean()) and "hot" not in said


@pytest.mark.parametrize("threshold", ["otsu", 1.5])
def test_a_brighter_background_is_named(normalized, threshold):
    classes = np.where(INSIDE, 1, 2).astype(np.uint8)
    assert "--dark-particles" in normalized(classes, "--threshold", threshold)[1]
    phi, said = normalized(classes, "--threshold", threshold, "--dark-particles")
    assert phi == pytest.approx(INSIDE.mean()) and "warning" not in said


def test_a_brighter_background_is_named_though_it_is_the_smaller_part(normalized):
    dark = np.hypot(*(np.indices((200, 200)) % 20 - 9.5)) < 9
    assert dark.mean() > 0.6
    assert "--dark-particles" in normalized(np.where(dark, 9, 200).astype("u1"), "--threshold", "otsu")[1]


def test_the_euler_number_counts_pieces_less_holes():
    image = np.pad(np.random.default_rng(0).random((40, 50)) < 0.55, 1)
    holes = ndimage.label(~image, np.ones((3, 3)))[1] - 1
    assert euler_number(image) == ndimage.label(image)[1] - holes


@pytest.mark.parametrize("step", [1, 37])
def test_a_label_image_is_recognised(normalized, hudls, step):
    labels, count = ndimage.label(INSIDE)
    phi, said = normalized((labels * step).astype(np.uint16), "--threshold", "otsu")
    assert phi == pytest.approx(INSIDE.mean()) and "--threshold 0" in said
    assert "label image" in normalized("in.tif", "--threshold", 20)[1]
    assert "warning" not in normalized("in.tif", "--threshold", 0)[1]
    assert "label image" in hudls("segment", "in.tif", "-o", "found.npz").stderr
    assert api.load("found.npz").particle_info.count == count


def padded(kind, value):
    y, x = np.indices(TRUTH.shape)
    outside = {
        "border": (y < 12) | (x < 16),
        "bottom": y >= 185,
        "corners": (x + 6 * y < 200) | (6 * x - y > 1240) | (x + 6 * y > 1240) | (6 * x < y),
    }[kind]
    return np.where(outside, value, counts(2000)).astype(np.uint16), outside


@pytest.mark.parametrize("kind", ["border", "bottom", "corners"])
@pytest.mark.parametrize("value", [0, 65535])
def test_padding_is_left_out_or_named(normalized, kind, value):
    image, outside = padded(kind, value)
    for options in ESTIMATES:
        phi, said = normalized(image, *options)
        assert phi == pytest.approx(TRUTH[~outside].mean(), abs=0.004) and "border" in said
        assert (api.load("out.npz").mask == ~outside).all()
    assert "border" in normalized(image, "--threshold", 2150)[1]
    np.save("mask.npy", ~outside)
    assert "warning" not in normalized(image, "--threshold", 2150, "--mask", "mask.npy")[1]


def test_segmenting_is_not_misled_by_padding_or_hot_pixels(said):
    image, outside = padded("corners", 0)
    image[100, ::17] = 65535
    found, clean = (api.find_particles(x, mask=m) for x, m in ((image, None), (counts(2000), ~outside)))
    assert found.particles.inside(found.mask).sum() == pytest.approx(
        clean.particles.inside(clean.mask).sum(), abs=2
    )
    assert "padding" in said.notes[0] and [line.code for line in found.history.warnings] == ["bad_pixels"]


@pytest.mark.parametrize(("bits", "shift"), [(10, 6), (12, 4), (12, 2), (14, 2), (8, 8), (12, 0)])
def test_saturation_of_shifted_bits(normalized, bits, shift):
    top = 2**bits - 1
    image = counts(top // 10, top, top / 100).clip(0, top) << shift
    assert f"saturated at {top << shift}" in normalized(image, "--auto")[1]


def test_imagejs_calibration_function_is_named(normalized):
    function = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("line.tif", counts(32668), imagej=True, metadata=function)
    tifffile.imwrite("curve.tif", counts(), imagej=True, metadata=function | {"cf": 2})
    assert (
        "warning: line.tif: ImageJ's calibration" in normalized("line.tif", "--offset", 1, "--alpha", 300)[1]
    )
    assert "warning" not in normalized("line.tif", "--auto")[1]
    assert "warning: curve.tif: ImageJ's calibration" in normalized("curve.tif", "--auto")[1]


@pytest.mark.parametrize("mean", [1e-3, 1, 100, 400])
def test_a_flat_of_any_scale(normalized, mean):
    light = np.exp(-0.5 * np.sum((np.indices(TRUTH.shape) / 200 - 0.5) ** 2, 0))
    light /= light.mean()
    tifffile.imwrite("flat.tif", (mean * light).astype(np.float32))
    image = (100 + light * (counts(2300, 900) - 100)).round().astype(np.uint16)
    normalized(image, "--flat", "flat.tif", "--black-level", 100, "--offset", 2300, "--alpha", 900)
    assert np.abs(ndimage.uniform_filter(api.load("out.npz").image[0] - TRUTH, 20)).max() < 0.004


def read(path, **options):
    with api.open_images(path, api.ReadOptions(**options)) as raw:
        return np.array([raw.frame(index) for index in range(raw.count)])


@pytest.mark.usefixtures("said")
class TestFilesAreReadAsStored:
    def test_netpbm(self, tmp_path):
        image, bits, path = counts()[:21, :13], INSIDE[:21, :13] * 1, tmp_path / "a.pnm"
        words = [" ".join(map(str, x.ravel())).encode() for x in (image, bits, image.repeat(3))]
        for data, expected in (
            (b"P2\n# a note\n13 21\n4095\n" + words[0], image),
            (b"P3 13 21 1023\r\n" + words[2] + b"\n", image),
            (b"P1\n13 21\n" + words[1], bits),
            (b"P1\n13 21\n" + words[1].replace(b" ", b""), bits),
            (b"P4\n13 21\n" + np.packbits(bits, 1).tobytes(), bits),
        ):
            path.write_bytes(data)
            assert (read(path)[0] == expected).all()
            path.write_bytes(data[:-9])
            with pytest.raises(api.HudlsError, match="cut short"):
                read(path)

    @pytest.mark.parametrize("channels", [2, 3, 5])
    def test_probabilities_need_a_channel(self, tmp_path, channels):
        shares = np.random.default_rng(0).dirichlet(np.ones(channels), (40, 50))
        np.save(tmp_path / "p.npy", shares)
        assert (read(tmp_path / "p.npy", channel=1)[0] == shares[..., 1]).all()
        with pytest.raises(api.HudlsError, match="--channel"):
            read(tmp_path / "p.npy")
        with pytest.raises(api.HudlsError, match="one channel"):
            api.normalize(shares)

    def test_a_tiff_whose_last_axis_is_channels(self, tmp_path):
        tifffile.imwrite(tmp_path / "p.tif", np.ones((40, 50, 5), "f4"), photometric="minisblack")
        with pytest.raises(api.HudlsError, match="channels"):
            read(tmp_path / "p.tif")

    def test_an_animations_cover_is_no_frame(self, tmp_path):
        frames = np.random.default_rng(0).integers(0, 255, (4, 20, 30), np.uint8)
        cover, *rest = map(Image.fromarray, frames)
        cover.save(tmp_path / "a.png", save_all=True, append_images=rest, default_image=True)
        assert np.array_equal(read(tmp_path / "a.png"), frames[1:])

    def test_a_png_with_long_text(self, tmp_path):
        text = PngImagePlugin.PngInfo()
        text.add_text("notes", "x" * 3_000_000, zip=True)
        Image.fromarray(counts()).save(tmp_path / "a.png", pnginfo=text)
        assert (read(tmp_path / "a.png")[0] == counts()).all()

    def test_a_twelve_bit_jpeg(self, tmp_path):
        data = imagecodecs.jpeg8_encode(counts(), 99, bitspersample=12)
        (tmp_path / "a.jpg").write_bytes(data)
        assert np.abs(read(tmp_path / "a.jpg")[0] - counts().astype(int)).max() < 8
        (tmp_path / "a.jpg").write_bytes(data[: len(data) // 2])
        with pytest.raises(api.HudlsError, match="cut short"):
            read(tmp_path / "a.jpg")


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_an_archive_copied_by_a_streaming_writer_comes_through_a_pipe(hudls, method):
    class Pipe(io.BytesIO):
        def seek(self, *_):
            raise OSError

    api.save(api.simulate("poisson", (32, 32), DISKS), "a.npz")
    with zipfile.ZipFile("a.npz") as source, zipfile.ZipFile(copy := Pipe(), "w") as target:
        for entry in source.infolist():
            target.writestr(zipfile.ZipInfo(entry.filename, entry.date_time), source.read(entry), method)
    expected = hudls("variance", "-", "--format", "csv", stdin=Path("a.npz").read_bytes()).text
    assert hudls("variance", "-", "--format", "csv", stdin=copy.getvalue()).text == expected


def test_a_codec_that_fails_to_load_is_not_blamed_on_the_file(hudls, monkeypatch):
    def broken(*_, **__):
        raise ImportError("libjpeg.so: failed to map segment")

    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(counts(), bitspersample=12))
    monkeypatch.setattr(imagecodecs, "jpeg_decode", broken)
    said = hudls("normalize", "a.jpg", "-o", "a.npz", status=1).stderr
    assert "failed to load (libjpeg.so" in said and "damaged" not in said

"""Damaged files give one clear error: no other exception, no fewer frames, no noise on standard error."""

import io
import os
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
from imagefiles import header, load, noise, same, set_tags
from PIL import Image
from tifffile import imwrite

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import open_images

pytestmark = pytest.mark.usefixtures("said")
FILM = noise(5, 20, 24, dtype="u1")


def appended(file, **options):
    for frame in FILM:
        file.seek(0)
        imwrite(file, frame, append=bool(file.getvalue()), **options)


def animated(file, format):
    first, *rest = map(Image.fromarray, FILM)
    first.save(file, format, save_all=True, append_images=rest)


WRITERS = {
    "shaped": lambda file: imwrite(file, FILM),
    "pages": lambda file: appended(file, metadata=None),
    "appended": lambda file: appended(file, compression="zlib"),
    "tiles": lambda file: imwrite(file, FILM, tile=(16, 16), compression="lzw", bigtiff=True),
    "imagej": lambda file: imwrite(file, FILM, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
    "imagej zlib": lambda file: imwrite(
        file, FILM, imagej=True, compression="zlib", metadata={"axes": "TYX"}
    ),
    "ome": lambda file: imwrite(
        file, FILM, ome=True, metadata={"axes": "TYX", "UUID": "0", "PhysicalSizeX": 1}
    ),
    "imagej rgb": lambda file: imwrite(
        file, noise(3, 9, 9, 3, dtype="u1"), imagej=True, truncate=True, metadata={"axes": "TYXS"}
    ),
    "jpeg tiff": lambda file: imwrite(file, np.dstack(FILM[:3]), compression="jpeg"),
    "libtiff": lambda file: animated(file, "TIFF"),
    "png": lambda file: Image.fromarray(FILM[0]).save(file, "PNG"),
    "deep png": lambda file: file.write(imagecodecs.png_encode(noise(9, 9, 3))),
    "apng": lambda file: animated(file, "PNG"),
    "gif": lambda file: animated(file, "GIF"),
    "jpeg": lambda file: Image.fromarray(FILM[0]).save(file, "JPEG"),
    "bmp": lambda file: Image.fromarray(FILM[0]).save(file, "BMP"),
    "pgm": lambda file: Image.fromarray(FILM[0]).save(file, "PPM"),
    "npy": lambda file: np.save(file, FILM),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image"


@pytest.fixture(params=WRITERS)
def sound(request, capfd, caplog):
    WRITERS[request.param](file := io.BytesIO())
    yield file.getvalue()
    assert capfd.readouterr() == ("", "")
    assert not caplog.get_records("call")


def test_a_cut_file_is_refused_or_whole(path, sound):
    path.write_bytes(sound)
    whole, refused = load(path), 0
    for length in {*np.linspace(0, len(sound) - 1, 30).astype(int), *range(len(sound) - 8, len(sound))}:
        path.write_bytes(sound[:length])
        try:
            same(load(path), whole)
        except HudlsError as error:
            assert str(path) in str(error)
            refused += 1
    assert refused > 15


def test_a_mutated_file_is_read_or_refused(path, sound):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(int(os.environ.get("HUDLS_MUTATIONS", 40))):
        data = np.frombuffer(sound, "u1").copy()
        # Headers are mostly at the start.
        places = rng.integers(0, min(len(data), rng.choice([40, 300, len(data)])), rng.integers(1, 4))
        data[places] = rng.choice([0, 1, 57, 255, rng.integers(256)], len(places))
        path.write_bytes(data.tobytes())
        try:
            with open_images(path) as raw:
                for index in range(raw.count):
                    assert sum(map(len, raw.read(index))) == raw.shape[0]
        except HudlsError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"x,y\n1,2\n", "not an image"),
        (b"PK\3\4", r"\.npz"),
        (b"%PDF-1.7", "not an image"),
        (b"PK\3\4" + bytes(26) + b"0012-0034.roi", "ROI Manager"),
        (b"Iout\0\xe4", "ROI Manager"),
        (b'[{"type": "Feature", "geometry": {', "GeoJSON.*centroids"),
        (b"5,5,6,5,7,6,7,7,7,8,6,9,5,9,4,8,4,7,4,6\n", "Cellpose.*--labels"),
    ],
)
def test_other_files(path, content, message):
    path.write_bytes(content)
    with pytest.raises(HudlsError, match=message):
        header(path)


def test_a_writer_that_stopped_between_frames(path):
    for options in ({"imagej": True}, {"ome": True}, {}):
        imwrite(path, FILM, compression="zlib", metadata={"axes": "TYX"}, **options)
        data = bytearray(path.read_bytes())
        offset = 8
        for _ in range(3):
            link = offset + 2 + 12 * struct.unpack_from("<H", data, offset)[0]
            offset = struct.unpack_from("<I", data, link)[0]
        data[link : link + 4] = bytes(4)
        path.write_bytes(data)
        with pytest.raises(HudlsError, match=r"lacks 2 of the 5|cut short"):
            header(path)


def test_tiles_that_were_never_written(path):
    imwrite(
        path, iter([FILM[0, :16, :16], None]), shape=(16, 32), dtype="u1", tile=(16, 16), compression="zlib"
    )
    with pytest.raises(HudlsError, match="never written"):
        header(path)


def test_a_file_cut_while_it_is_read(path):
    imwrite(path, FILM)
    with open_images(path) as raw:
        os.truncate(path, 1000)
        with pytest.raises(HudlsError, match="cut short"):
            raw.frame(4)


def blank_png(side, rows):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    size = struct.pack(">IIBBBBB", side, side, 1, 0, 0, 0, 0)
    pixels = zlib.compress(bytes((side // 8 + 1) * rows), 1)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", size) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


UNDER_A_CAP = """
import resource, sys, tracemalloc
import imagecodecs, imageio.v3, psutil, tifffile
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import open_images
cap = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
tracemalloc.start()
for name in sys.argv[1:]:
    try:
        with open_images(name) as raw:
            print(sum(len(band) for band in raw.read(0)), "rows")
    except HudlsError as error:
        print(error)
print(tracemalloc.get_traced_memory()[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_great_claims_are_refused_before_allocating(tmp_path):
    expected = {}
    for name, side, compression, message in [
        ("raw", 60_000, None, "header needs"),
        ("zlib", 60_000, "zlib", "header needs"),
        ("jpeg", 60_000, "jpeg", "GB of memory"),
        ("limit", 2**20, None, "the limit is"),
    ]:
        imwrite(tmp_path / name, FILM[0], metadata=None, compression=compression)
        set_tags(tmp_path / name, ImageWidth=side, ImageLength=side, RowsPerStrip=side)
        expected[name] = message
    imwrite(
        tmp_path / "imagej",
        FILM[0],
        description="ImageJ=1.5\nimages=999999999\nframes=999999999",
        metadata=None,
    )
    imwrite(tmp_path / "ome", FILM, ome=True, metadata={"axes": "TYX"})
    ome = (tmp_path / "ome").read_bytes().replace(b'SizeT="5"', b'SizeT="999999999"')
    set_tags(tmp_path / "ome", ImageDescription=ome[ome.index(b"<?xml") : ome.index(b"</OME>") + 6])
    with (tmp_path / "npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (9999,) * 3}
        )
    (tmp_path / "png").write_bytes(blank_png(60_000, 1))
    (tmp_path / "true png").write_bytes(blank_png(16_000, 16_000))
    # A sound file of 480 MB, most of it a hole, streams under the same cap.
    imwrite(tmp_path / "sound", shape=(16_000, 30_000), dtype="u1")
    expected |= {
        "imagej": "damaged",
        "ome": "999,999,999 planes",
        "npy": "header needs",
        "png": "header needs",
    }
    expected |= {"true png": "GB of memory", "sound": "16000 rows"}
    command = [sys.executable, "-c", UNDER_A_CAP, *(tmp_path / name for name in expected)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    (tmp_path / "sound").unlink()
    assert done.stderr == ""
    *lines, peak = done.stdout.splitlines()
    for line, message in zip(lines, expected.values(), strict=True):
        assert message in line
    assert int(peak) < 20e6

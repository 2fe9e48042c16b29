"""MP4, MOV and AVI."""

import struct
from pathlib import Path

import numpy as np
import pytest
from imagefiles import header, load, noise, same
from vendorfiles import write_video

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import open_images

av = pytest.importorskip("av")
pytestmark = pytest.mark.usefixtures("said")
RGB = noise(4, 32, 50, 3, dtype="u1")
# A drifting picture, so that frames are predicted from both sides.
FILM = np.array([np.roll(noise(8, 12, dtype="u1").repeat(4, 0).repeat(4, 1), at, 1) for at in range(40)])


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def luma(path):
    with av.open(path) as file:
        return np.array([frame.to_ndarray()[: frame.height] for frame in file.decode(video=0)])


@pytest.mark.parametrize(
    ("name", "codec", "container"),
    [
        ("a.mp4", "libx264", {}),
        ("a.mp4", "libx264", {"movflags": "frag_keyframe+empty_moov"}),
        ("a.mov", "mpeg4", {}),
        ("a.avi", "libx264", {}),
        ("a.avi", "mpeg4", {}),
        ("a.avi", "mpeg2video", {}),
    ],
)
def test_seeking_gives_the_frames_that_playing_does(name, codec, container, said):
    write_video(name, FILM, codec, "yuv420p", "gray", {"g": "9", "bf": "2"}, **container)
    played, order = luma(name), [39, 17, 16, 30, 0, 8, 9, 38, 26, 27, 25]
    same(load(name), played)
    assert len(played) == 40 and "lossy" in said.warnings[0] and "black is 16" in said.notes[-1]
    with open_images(name) as raw:
        same(np.array([raw.frame(index) for index in order]), played[order])
        assert raw.saturation == 235


def test_an_edit_list_hides_the_frames_before_its_start():
    write_video("a.mp4", FILM, "libx264", "yuv420p", "gray", {"g": "9"}, times=range(-3, 37))
    played = luma("a.mp4")
    assert len(played) == 37
    same(load("a.mp4"), played)


@pytest.mark.parametrize(("codec", "layout"), [("rawvideo", "bgr24"), ("png", "rgb24"), ("utvideo", "gbrp")])
def test_lossless_colour(codec, layout, said):
    write_video("a.avi", RGB, codec, layout, "rgb24")
    for channel in range(3):
        same(load("a.avi", channel=channel), RGB[..., channel])
    assert not said.warnings


def test_a_channel_of_yuv_is_a_colour():
    red = np.zeros_like(RGB) + np.uint8([200, 50, 0])
    write_video("a.avi", red, "ffv1", "yuv444p", "rgb24")
    assert [load("a.avi", channel=channel).mean() for channel in range(3)] == pytest.approx(
        [200, 50, 0], abs=2
    )


def test_packed_luma():
    pixels = noise(3, 32, 50, 2, dtype="u1")
    write_video("a.avi", pixels, "rawvideo", "yuyv422")
    same(load("a.avi"), pixels[..., 0])


def test_a_count_that_is_a_little_high_is_noted_and_one_far_too_high_refused(said):
    write_video("a.avi", FILM, layout="gray")
    content = bytearray(Path("a.avi").read_bytes())
    struct.pack_into("<I", content, content.index(b"strh") + 40, 42)
    Path("a.avi").write_bytes(content)
    same(load("a.avi"), FILM)
    assert "counts 42 frames, and 40 are stored" in said.notes[0]
    struct.pack_into("<I", content, content.index(b"strh") + 40, 10**8)
    Path("a.avi").write_bytes(content)
    with pytest.raises(HudlsError, match="describes 100,000,000 frames, and holds 40"):
        header("a.avi")


def test_an_mp4_with_its_index_first_that_is_cut_short():
    write_video("a.mp4", FILM, "mpeg4", "yuv420p", "gray", movflags="faststart")
    content = Path("a.mp4").read_bytes()[:-900]
    at = content.index(b"mdat")
    # A length of 0 means that the frames run to the end, so only the index shows what is missing.
    for cut in (content, content[: at - 4] + bytes(4) + content[at:]):
        Path("a.mp4").write_bytes(cut)
        with pytest.raises(HudlsError, match="cut short"):
            header("a.mp4")


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile real.avi\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nreal.avi\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_is_not_followed(playlist):
    write_video("real.avi", FILM, layout="gray")
    for name in ("a.mp4", "a.avi", "a.m3u8"):
        Path(name).write_text(playlist)
        with pytest.raises(HudlsError, match=r"damaged|not an image"):
            header(name)


def test_a_name_is_never_a_protocol():
    write_video("real.avi", FILM, layout="gray")
    with pytest.raises(HudlsError, match="check the name"):
        header("concat:real.avi")
    Path("real.avi").rename("concat:other.avi")
    same(load("concat:other.avi"), FILM)


def test_a_tag_that_is_not_utf8_does_no_harm():
    write_video("a.avi", FILM, layout="gray")
    content = Path("a.avi").read_bytes()
    assert b"Lavf" in content
    Path("a.avi").write_bytes(content.replace(b"Lavf", b"\xb5m\xff\xfe"))
    same(load("a.avi"), FILM)

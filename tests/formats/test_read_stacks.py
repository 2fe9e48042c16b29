"""Names, several files, and the options that pick part of them."""

import json
import os
import threading
from pathlib import Path

import click
import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from imagefiles import bt601, header, load, noise, same
from PIL import Image
from tifffile import imwrite

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.cli.options import take
from hudls_cli.cli.read_options import read_options
from hudls_cli.formats.images import ReadOptions, expand, open_images
from hudls_cli.steps.parsing import parse_crop, parse_frames, parse_pixel_size


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch, said):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    return list(names)


def test_folders_and_patterns_are_in_natural_order():
    names = touch("é [1]/img_1.tif", "é [1]/img_2.TIF", "é [1]/Img_10.tif")
    touch("é [1]/._img_1.tif", "é [1]/notes.txt")
    assert expand(["é [1]"]) == expand("é [1]/*g_*") == [str(Path(name)) for name in names]
    assert expand("**/img_[12].*") == [str(Path(name)) for name in names[:2]]


def test_a_name_is_no_pattern_when_the_file_exists():
    touch("a[1].tif", "a1.tif")
    assert expand(["a[1].tif"]) == ["a[1].tif"]


def test_only_a_shells_order_is_changed(said):
    one, two, ten = touch("img_1.tif", "img_2.tif", "img_10.tif")
    for typed in ([ten, two, one], [two, one, ten], [one, two, ten], [ten, ten, two]):
        assert expand(typed) == typed
    assert not said.notes
    assert expand([one, ten, two]) == expand([ten, one, two]) == [one, two, ten]
    assert "img_2.tif before img_10.tif" in said.notes[0]


@pytest.mark.parametrize(
    ("name", "cause"), [("a.tif", "No such file"), ("*.tif", "matches"), (".", "no images")]
)
def test_nothing_there(name, cause):
    with pytest.raises(HudlsError, match=cause):
        load(name)


def test_files_are_frames_or_slices():
    film = noise(12, 8, 9)
    for index, frame in enumerate(film):
        imwrite(f"f{index}.tif", frame)
    same(load("f*.tif"), film)
    same(load(".", frames=slice(-4, None, 3)), film[-4::3])
    same(load(".", volume=True), [film])
    same(load(".", volume=True, frames=slice(2, 11, 4)), [film[2:11:4]])
    assert header(["f3.tif", "f1.tif"]).sources == ("f3.tif", "f1.tif")


def test_stacks_join_and_volumes_are_frames():
    data = noise(2, 5, 8, 9)
    imwrite("a.tif", data[0])
    np.save("b.npy", data[1])
    same(load("."), data.reshape(10, 8, 9))
    same(load(".", volume=True), data)


def test_grey_and_colour_files_in_one_stack():
    grey, colour = noise(8, 9, dtype="u1"), noise(8, 9, 3, dtype="u1")
    Image.fromarray(grey).save("a.png")
    Image.fromarray(colour).save("b.png")
    np.testing.assert_allclose(load("."), [grey, bt601(colour)], rtol=1e-6)


@pytest.mark.parametrize("other", [noise(8, 10), noise(8, 9, dtype="u1")])
def test_files_must_agree(other):
    imwrite("a.tif", noise(8, 9))
    imwrite("b.tif", other)
    with pytest.raises(HudlsError, match=r"b\.tif is .* and a\.tif is 9x8 uint16"):
        header(".")


@pytest.mark.skipif(os.name != "posix", reason="counts POSIX file descriptors")
@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_no_file_stays_open(suffix):
    for index in range(40):
        Image.fromarray(noise(8, 9)).save(f"{index}.{suffix}")
    before = psutil.Process().num_fds()
    with open_images(".") as raw:
        assert sum(raw.frame(index).size for index in range(raw.count)) == 40 * 72
        assert psutil.Process().num_fds() <= before


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_named_pipe():
    imwrite("a.tif", noise(8, 9))
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[Path("a.tif").read_bytes()], daemon=True).start()
    same(load("pipe"), [noise(8, 9)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": (slice(0, 8), slice(0, 10))}, "--crop 0:10 does not fit the width.*0:9"),
        ({"crop": (slice(8, None), slice(0, 9))}, "height"),
        ({"crop": (slice(0, 6), slice(None), slice(None)), "volume": True}, "5 slices"),
        ({"frames": slice(0, 6)}, "5 frames"),
        ({"frames": slice(-6, None)}, "5 frames"),
        ({"frames": slice(0, 2), "crop": (slice(0, 2),) * 3, "volume": True}, "once"),
        ({"channel": 1}, "only channel 0"),
        ({"series": 1}, "only series 0"),
    ],
)
def test_a_part_that_is_not_there(options, message):
    imwrite("a.tif", noise(5, 8, 9))
    with pytest.raises(HudlsError, match=message):
        header("a.tif", **options)


def test_one_plane_is_no_volume():
    imwrite("a.tif", noise(8, 9))
    with pytest.raises(HudlsError, match="leave out --volume"):
        header("a.tif", volume=True)


@pytest.mark.parametrize(
    "options",
    [
        {"channel": -1},
        {"channel": 0, "channels_as_frames": True},
        {"frames": slice(5, 5)},
        {"frames": slice(0, 5, 0)},
        {"frames": slice(0.5, 5)},
        {"crop": (slice(0, 5, 2),)},
        {"crop": (slice(0, 5),) * 3},
        {"pixel_size": 0},
        {"pixel_size": (1, np.nan)},
        {"pixel_size": (1, 1, 2)},
    ],
)
def test_options_that_are_wrong_for_any_file(options):
    with pytest.raises(UsageError):
        ReadOptions(**options)


def parse(*arguments):
    @click.command()
    @read_options
    def command(**options):
        return take(ReadOptions, options), options

    options, left = CliRunner().invoke(command, arguments, standalone_mode=False).return_value
    assert not left
    return options


def test_sizes_and_boxes_are_width_first():
    options = parse("--volume", "--crop", "1:2,3:4,5:", "--pixel-size", "200x300nmx0.5µm", "--frames", "-1")
    assert options.crop == (slice(5, None), slice(3, 4), slice(1, 2))
    assert options.pixel_size == (0.5, 0.3, 0.2)
    assert options.frames == slice(-1, None)
    assert parse_pixel_size("0.35") == parse_pixel_size("350 nm") == parse_pixel_size("3.5e-7m") == (0.35,)


@pytest.mark.parametrize("text", ["", "um", "0um", "-1um", "nan", "1e999", "3px", "2 parsecs", "0,35um"])
def test_not_a_pixel_size(text):
    with pytest.raises(ValueError):
        parse_pixel_size(text)


SPANS = st.builds(slice, st.none() | st.integers(0, 50), st.none() | st.integers(51, 10**6))


@settings(max_examples=20)
@given(
    st.builds(
        ReadOptions,
        channel=st.none() | st.integers(0, 9),
        volume=st.just(True),
        frames=st.none() | st.builds(slice, st.integers(0, 9), st.none(), st.none() | st.integers(1, 9)),
        crop=st.none() | st.lists(SPANS, min_size=1, max_size=3).map(tuple),
        pixel_size=st.none()
        | st.lists(st.integers(1, 10**9).map(lambda n: n / 1e7), min_size=1, max_size=3).map(tuple),
    )
)
def test_recorded_options_parse_to_themselves(options):
    record = json.loads(json.dumps(options.record()))
    given = {name: value for name, value in record.items() if value is not None and value is not False}
    assert (
        parse(
            *(
                f"--{name.replace('_', '-')}" + f"={value}" * (value is not True)
                for name, value in given.items()
            )
        )
        == options
    )


@given(st.text("0123456789:,.-xeum ²٣", max_size=12))
def test_any_text_parses_or_is_refused(text):
    for name, parser in (("frames", parse_frames), ("crop", parse_crop), ("pixel_size", parse_pixel_size)):
        try:
            record = ReadOptions(volume=True, **{name: parser(text)}).record()
        except ValueError:
            continue
        assert parser(record[name]) == parser(text)

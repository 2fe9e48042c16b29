"""The light microscopes' formats: ND2, CZI, LIF, OIF and OIB."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from imagefiles import bt601, header, load, noise, same
from vendorfiles import write_czi, write_lif, write_nd2, write_oib, write_oif

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import describe_image

pytestmark = pytest.mark.usefixtures("said")
# Times, slices, channels, y and x.
DATA = noise(2, 3, 2, 20, 30, top=4000)
PLANE = DATA[0, 0, 0]
BGR = noise(20, 30, 3, top=4000)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replace_bytes(path, old, new):
    content = Path(path).read_bytes()
    assert old in content and len(old) == len(new)
    Path(path).write_bytes(content.replace(old, new))


def _czi_tiles():
    return [
        (DATA[t, z, c], {"T": t, "Z": z, "C": c, "location": (-70, 900)}) for t, z, c in np.ndindex(2, 3, 2)
    ]


VOLUMES = {
    "a.nd2": lambda path: write_nd2(path, np.moveaxis(DATA, 2, -1), "TZ", pad=4),
    "zlib.nd2": lambda path: write_nd2(path, np.moveaxis(DATA, 2, -1), "TZ", compress=True),
    "a.czi": lambda path: write_czi(path, _czi_tiles()),
    "zstd.czi": lambda path: write_czi(path, _czi_tiles(), compression="zstd1:ExplicitLevel=2"),
    "a.lif": lambda path: write_lif(path, [("a", DATA, "TZCYX")]),
    "xzy.lif": lambda path: write_lif(path, [("a", DATA.transpose(0, 3, 2, 1, 4), "TYCZX")]),
    "a.oif": lambda path: write_oif(path, DATA.transpose(2, 1, 0, 3, 4), "CZT"),
    "a.oib": lambda path: write_oib(path, DATA.transpose(2, 1, 0, 3, 4), "CZT"),
}


@pytest.mark.parametrize("name", VOLUMES)
def test_times_slices_and_channels(name):
    VOLUMES[name](name)
    same(load(name, channel=1, volume=True), DATA[:, :, 1])
    same(load(name, channel=0, volume=True, crop=np.s_[1:3, 5:9, 7:30]), DATA[:, 1:, 0, 5:9, 7:])
    assert header(name, channel=0, volume=True).pixel_size == (0.5, 0.25, 0.25)
    with pytest.raises(HudlsError, match="2 channels"):
        header(name, volume=True)
    with pytest.raises(HudlsError, match="give --volume"):
        header(name, channel=0)


@pytest.mark.parametrize(
    "write",
    [
        lambda: write_nd2("a", BGR[None], rgb=True),
        lambda: write_czi("a", [(BGR, {})]),
        lambda: write_lif("a", [("a", BGR, "YXS")]),
    ],
    ids=["nd2", "czi", "lif"],
)
def test_colours_are_stored_blue_first(write):
    write()
    same(load("a", channel=0), [BGR[..., 2]])
    np.testing.assert_allclose(load("a")[0], bt601(BGR[..., ::-1]), rtol=1e-5)


def test_nd2_positions_and_names():
    write_nd2("a.nd2", np.moveaxis(DATA, 2, -1), "TP", size=None)
    same(load("a.nd2", series=2, channel=1), DATA[:, 2, 1])
    facts = describe_image("a.nd2")
    assert facts["channels"] == ["0: dye 0", "1: dye 1"] and '"well 2"' in facts["series"][2]
    assert facts["pixel_size_um"] == [None] * 3
    assert header("a.nd2", series=0, channel=0).saturation == 4095


def test_nd2_with_a_frame_missing_or_a_channel_not_taken(said):
    write_nd2("a.nd2", np.moveaxis(DATA, 2, -1), "TZ", skip=[4])
    with pytest.raises(HudlsError, match="6 frames, and lacks 1"):
        describe_image("a.nd2")
    write_nd2("b.nd2", np.moveaxis(DATA[0], 1, -1) * np.array([[1, 0], [1, 1], [1, 0]])[:, None, None], "Z")
    load("b.nd2", channel=0)
    assert not said.warnings
    load("b.nd2", channel=1)
    assert len(said.warnings) == 1 and "all zeros" in said.warnings[0]


def test_czi_scenes_and_mosaics(said):
    tiles = [(PLANE, {"location": (0, 0)}), (DATA[1, 0, 0], {"location": (30, 0)})]
    tiles += [(PLANE, {"scene": 1, "location": (500, 500)}), (PLANE, {"scene": 1, "location": (520, 510)})]
    write_czi("a.czi", tiles, size=0, channel_names={0: "DAPI"})
    same(load("a.czi", series=0), [np.hstack([PLANE, DATA[1, 0, 0]])])
    assert not said.warnings and np.isnan(header("a.czi", series=0).pixel_size).all()
    assert header("a.czi", series=1).shape == (30, 50)
    assert "400 pixels bare" in said.warnings[0]
    assert describe_image("a.czi")["channels"] == ["0: DAPI"]
    with pytest.raises(HudlsError, match="scene 0 60x20, scene 1 50x30"):
        header("a.czi")


def test_czi_with_planes_missing():
    write_czi("a.czi", _czi_tiles()[:-1])
    with pytest.raises(HudlsError, match="1 of its 12 planes are missing"):
        describe_image("a.czi")
    write_czi("b.czi", [(PLANE, {"scene": scene, "Z": z}) for scene, z in ((0, 0), (0, 1), (1, 0))])
    same(load("b.czi", series=0), [PLANE, PLANE])
    with pytest.raises(HudlsError, match="1 of its 2 planes are missing"):
        header("b.czi", series=1)


def test_lif_series_tiles_sections_and_wavelengths(said):
    write_lif(
        "a.lif",
        [("same", DATA[0, :, 0], "MYX"), ("same", DATA[:, 0, 0], "TZX"), ("scan", DATA[0, :, 1], "WYX")],
    )
    assert [line.split('"')[1] for line in describe_image("a.lif")["series"]] == [
        "same tile 0",
        "same tile 1",
        "same tile 2",
        "same",
        "scan",
    ]
    same(load("a.lif", series=2), [DATA[0, 2, 0]])
    same(load("a.lif", series=3), DATA[:, 0, 0])
    assert header("a.lif", series=3).pixel_size == (0.5, 0.25) and "vertical" in said.notes[0]
    same(load("a.lif", series=4, channel=2), [DATA[0, 2, 1]])


def test_lif_that_claims_too_much_or_refers_to_another():
    write_lif("a.lif", [("short", DATA[0, :, 0], "TYX"), ("whole", PLANE, "YX")])
    replace_bytes("a.lif", *(f'NumberOfElements="{n}"'.encode("utf-16-le") for n in (3, 9)))
    same(load("a.lif", series=1), [PLANE])
    with pytest.raises(HudlsError, match="short needs 10,800 bytes, and has 3,600"):
        header("a.lif", series=0)
    write_lif("b.lif", [("a", PLANE, "YX")], '<Reference File="a.lif"/>')
    with pytest.raises(HudlsError, match="follows no such link"):
        header("b.lif")


@pytest.mark.parametrize("gone", ["s_T001.tif", "s_T002.tif", "s_T003.tif"])
def test_oif_without_a_plane_or_its_folder(gone):
    write_oif("a.oif", DATA[0, :, 0])
    Path("a.oif.files", gone).unlink()
    with pytest.raises(HudlsError, match="1 of its 3 planes are missing"):
        header("a.oif")
    shutil.rmtree("a.oif.files")
    with pytest.raises(HudlsError, match=r"lacks the folder of its planes, a\.oif\.files"):
        header("a.oif")


def test_oif_with_a_plane_cut_short():
    write_oif("a.oif", DATA[0, :, 0])
    plane = Path("a.oif.files/s_T003.tif")
    plane.write_bytes(plane.read_bytes()[:-10])
    with pytest.raises(HudlsError, match="cut short"):
        load("a.oif")


def test_oif_reference_image_is_read_only_when_asked_for():
    write_oif("a.oif", DATA[0, :, 0])
    tifffile.imwrite("a.oif.files/s_T003-R001.tif", DATA[1, 1, 1])
    same(load("a.oif"), DATA[0, :, 0])
    same(load("a.oif", series=1), [DATA[1, 1, 1]])


def test_oif_follows_no_link_out():
    Path("in").mkdir()
    write_oif("in/a.oif", DATA[0, :, 0])
    Path("in/a.oif.files").rename("elsewhere")
    Path("in/a.oif.files").symlink_to(Path("elsewhere").absolute())
    write_oif("b.oif", DATA[0, :, 0])
    Path("b.oif.files/s_T002.tif").unlink()
    Path("b.oif.files/s_T002.tif").symlink_to("../elsewhere/s_T002.tif")
    for name in ("in/a.oif", "b.oif"):
        with pytest.raises(HudlsError, match="follows no such link"):
            header(name)


def test_oib_whose_sectors_loop():
    write_oib("a.oib", DATA[0, :, 0])
    replace_bytes("a.oib", b"\xfd\xff\xff\xff\xfe\xff\xff\xff", b"\xfd\xff\xff\xff\x01\0\0\0")
    with pytest.raises(HudlsError, match="loop"):
        header("a.oib")


def test_oif_line_scan_has_time_down_its_rows():
    write_oif("a.oif", DATA[0, 0], "C")
    for old, new in (('"XYC"', '"XTC"'), ('AxisCode="Y"', 'AxisCode="T"')):
        replace_bytes("a.oif", old.encode("utf-16-le"), new.encode("utf-16-le"))
    same(load("a.oif", channel=1), DATA[0, 0, 1])
    assert header("a.oif", channel=1).pixel_size == (0.25,)

"""What each maker's file says about its pixels."""

import struct

import numpy as np
import pytest
import tifffile
from imagefiles import header, load, noise, same
from PIL import Image
from tifffile import imwrite
from vendorfiles import write_dm3, write_zarr

pytestmark = pytest.mark.usefixtures("said")
NAN = np.nan


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "a.tif"


def check(path, expected, **options):
    size = header(path, volume=len(expected) == 3, **options).pixel_size
    np.testing.assert_allclose(size, expected, rtol=1e-6)


def write_volume(path, *, resolution=(4, 4), **metadata):
    imwrite(path, noise(6, 8, 9), imagej=True, resolution=resolution, metadata={"axes": "ZYX", **metadata})


def test_ome_comes_first(tif):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 300, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 1.5}
    imwrite(tif, noise(5, 8, 9), ome=True, resolution=(5000, 5000), metadata={"axes": "ZYX", **sizes})
    check(tif, (1.5, 0.3, 0.2))
    check(tif, (0.3, 0.2))


def test_ome_without_a_z_step_or_with_only_that(tif):
    imwrite(
        tif, noise(5, 8, 9), ome=True, metadata={"axes": "ZYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    )
    check(tif, (NAN, 0.2, 0.2))
    imwrite(tif, noise(5, 8, 9), ome=True, metadata={"axes": "ZYX", "PhysicalSizeZ": 2})
    check(tif, (NAN, NAN, NAN))
    check(tif, (2, 0.5, 0.5), pixel_size=0.5)


@pytest.mark.parametrize(
    ("unit", "size"),
    [("micron", 1), ("um", 1), ("\\u00B5m", 1), ("\\u03BCm", 1), ("nm", 1e-3), ("mm", 1e3), ("pixel", NAN)],
)
def test_imagej_units(tif, unit, size):
    write_volume(tif, unit=unit, spacing=3)
    check(tif, (3 * size, size / 4, size / 4))


def test_imagej_units_by_axis_and_a_missing_spacing(tif):
    write_volume(tif, resolution=(4, 0.01), unit="um", yunit="nm", zunit="mm", spacing=-0.002)
    check(tif, (2, 0.1, 0.25))
    write_volume(tif, unit="um")
    check(tif, (NAN, 0.25, 0.25))


def test_spacing_is_not_a_z_step_for_a_film(tif):
    write_volume(tif, axes="TYX", unit="um", spacing=3)
    check(tif, (NAN, 0.25, 0.25))


def test_a_frame_step_widens_the_z_step(tif, said):
    write_volume(tif, unit="um", spacing=0.5)
    check(tif, (1.5, 0.25, 0.25), frames=slice(0, 6, 3))
    check(tif, (4, 1, 1), frames=slice(0, 6, 2), pixel_size=(2, 1, 1))
    assert not said.warnings
    write_volume(tif)
    check(tif, (NAN, NAN, NAN), frames=slice(0, 6, 3))
    assert "z step is unknown" in said.warnings[0]


def test_the_users_size_comes_before_the_files(tif, said):
    write_volume(tif, unit="um", spacing=0.5)
    check(tif, (2, 2), pixel_size=2)
    check(tif, (0.5, 2, 2), pixel_size=(2,))
    assert "kept its own z step" in said.notes[-1]
    write_volume(tif)
    check(tif, (2, 2, 2), pixel_size=2)
    assert "took the z step" in said.notes[-1]
    check(tif, (NAN, 3, 2), pixel_size=(3, 2))


@pytest.mark.parametrize(
    ("resolution", "unit", "size"), [(62500, "centimeter", 0.16), (72, "inch", NAN), (0.5, "micrometer", 2)]
)
def test_resolution_unit_overrides_imagejs_as_for_micromanager(tif, resolution, unit, size):
    description = "ImageJ=1.51\nunit=um\n"
    imwrite(
        tif,
        noise(8, 9),
        description=description,
        metadata=None,
        resolution=(resolution,) * 2,
        resolutionunit=unit,
    )
    check(tif, (size, size))


@pytest.mark.parametrize(
    ("resolution", "unit"),
    [
        *((dpi, "inch") for dpi in (64, 72, 96, 150, 300, 0, 1)),
        *((value, "centimeter") for value in (0, 1, 0.01, 28.35, 118.11, 72)),
        (5000, "none"),
    ],
)
def test_placeholders(tif, resolution, unit):
    imwrite(tif, noise(8, 9), resolution=(resolution, resolution), resolutionunit=unit)
    check(tif, (NAN, NAN))


def test_plain_resolution(tif, said):
    imwrite(tif, noise(8, 9), resolution=(20000, 10000), resolutionunit="centimeter")
    check(tif, (1, 0.5))
    assert "--pixel-size" in said.notes[0]


def test_files_that_disagree(tmp_path, said):
    for name, resolution in (("a", 4), ("b", 5)):
        write_volume(tmp_path / f"{name}.tif", resolution=(resolution,) * 2, unit="um")
    check(tmp_path, (NAN, NAN))
    assert "b.tif" in said.warnings[0]


def write_tagged(path, image, code, text, kind="s"):
    imwrite(path, image, metadata=None, extratags=[(code, kind, 0 if kind == "s" else len(text), text, True)])


def test_fei_size_and_bar(tif, said):
    text = b"[Scan]\r\nPixelWidth=2.5e-008\r\nPixelHeight=2.5e-008\r\n"
    text += b"[Image]\r\nResolutionX=32\r\nResolutionY=20\r\n"
    image = noise(24, 32)
    write_tagged(tif, image, 34682, text)
    check(tif, (0.025, 0.025))
    same(load(tif), [image[:20]])
    assert "information bar" in said.notes[0]
    same(load(tif, crop=(slice(5, None), slice(2, 9))), [image[5:20, 2:9]])
    write_tagged(tif, image[::2, ::2], 34682, text)
    check(tif, (NAN, NAN))
    assert "resized" in said.warnings[0]


@pytest.mark.parametrize("width", [512, 1024, 2048])
def test_zeiss_size_is_for_a_width_of_1024(tif, said, width):
    write_tagged(tif, noise(8, width), 34118, b"AP_PIXEL_SIZE\r\nPixel Size = 50.00 nm\r\n")
    check(tif, (0.05 * 1024 / width,) * 2)
    assert not said.warnings


def test_tescan(tif):
    write_tagged(
        tif, noise(24, 32), 50431, b"ImageStripSize=4\r\nPixelSizeX=1e-07\r\nPixelSizeY=1e-07\r\n", "B"
    )
    check(tif, (0.1, 0.1))
    assert header(tif).shape == (20, 32)


def test_lsm(tif):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "DataType": 2}
    fields |= {"DimensionX": 9, "DimensionY": 8, "DimensionZ": 5, "DimensionChannels": 1, "DimensionTime": 1}
    for name, value in (fields | {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 9e-7}).items():
        info[name] = value
    volume = noise(5, 8, 9, top=4096)
    with tifffile.TiffWriter(tif) as writer:
        for z, plane in enumerate(volume):
            tags = [] if z else [(34412, "B", info.nbytes, info.tobytes(), True)]
            writer.write(plane, metadata=None, extratags=tags)
            writer.write(noise(4, 4, 3, dtype="u1"), metadata=None, subfiletype=1)
    check(tif, (0.9, 0.2, 0.2))
    same(load(tif, volume=True), [volume])
    assert header(tif).saturation == 4095


@pytest.mark.parametrize(("calibrated", "size"), [(1, 0.65), (0, NAN)])
def test_metamorph_stk(tif, calibrated, size):
    def write(at):
        entries = (3, calibrated, 4, at, 5, at, 6, at + 8)
        tags = [(33628, "2I", 4, entries, True), (33629, "2I", 3, (0, 1, 2451545, 0, 2451545, 0), True)]
        imwrite(tif, noise(8, 9), metadata=None, extratags=tags)

    write(0)
    write(tif.stat().st_size)
    data = tif.read_bytes() + struct.pack("<3I3s", 650, 1, 3, b"nm\0")
    # MetaMorph gives these tags a type and a count that do not describe their bytes.
    data = data.replace(struct.pack("<HHI", 33628, 5, 4), struct.pack("<HHI", 33628, 4, 4))
    tif.write_bytes(data.replace(struct.pack("<HHI", 33629, 5, 3), struct.pack("<HHI", 33629, 5, 1)))
    check(tif, (size, size))


def test_metamorph_series(tif):
    properties = [
        ("spatial-calibration-state", "bool", "on"),
        ("spatial-calibration-x", "float", 0.32),
        ("spatial-calibration-y", "float", 0.32),
        ("spatial-calibration-units", "string", "um"),
    ]
    body = "".join(f'<prop id="{name}" type="{kind}" value="{value}"/>' for name, kind, value in properties)
    description = f"<MetaData><PlaneInfo>{body}</PlaneInfo></MetaData>"
    imwrite(tif, noise(8, 9), description=description, software="MetaSeries", metadata=None)
    check(tif, (0.32, 0.32))


@pytest.mark.parametrize(
    ("dtype", "options", "saturation"),
    [
        ("u1", {}, 255),
        ("i2", {}, 32767),
        ("f4", {}, None),
        ("u2", {"ome": True, "metadata": {"SignificantBits": 12}}, 4095),
        ("u2", {"extratags": [(281, "H", 1, 16383, True)]}, 16383),
        ("u2", {"extratags": [(281, "H", 1, 3071, True)]}, 65535),
    ],
)
def test_saturation(tif, dtype, options, saturation):
    imwrite(tif, noise(8, 9, dtype=dtype), **options)
    assert header(tif).saturation == saturation


VOLUME = np.ones((5, 20, 30), "u2")
DEEP = {
    "ImageJ": lambda path: imwrite(path, VOLUME, imagej=True, metadata={"axes": "ZYX", "spacing": 2}),
    "OME": lambda path: imwrite(
        path,
        VOLUME,
        ome=True,
        metadata={"axes": "ZYX"}
        | {f"PhysicalSize{axis}": size for axis, size in zip("XYZ", (1, 1, 2), strict=True)}
        | {f"PhysicalSize{axis}Unit": "pixel" for axis in "XYZ"},
    ),
    "Zarr": lambda path: write_zarr(path, VOLUME, "zyx", unit=None),
    "DM": lambda path: write_dm3(path, VOLUME[0], [(1.0, ""), (2.0, "")]),
    "TIFF": lambda path: imwrite(path, VOLUME[0], resolution=(2, 1), resolutionunit="NONE"),
    "PNG": lambda path: Image.fromarray(VOLUME[0]).save(path, "PNG", dpi=(200, 100)),
}


@pytest.mark.parametrize("format", DEEP)
def test_proportions_with_no_unit_get_a_warning_until_the_size_is_given(tmp_path, said, format):
    DEEP[format](tmp_path / "a")
    volume = format in ("ImageJ", "OME", "Zarr")
    header(tmp_path / "a", volume=volume, pixel_size=(2, 1, 1)[not volume :])
    assert not said.warnings
    assert np.isnan(header(tmp_path / "a", volume=volume).pixel_size).all()
    assert f"proportions {'1 x ' * volume}1 x 2 " in said.warnings[0]


def test_a_tiffs_resolution_is_per_inch_by_default(tmp_path):
    Image.fromarray(VOLUME[0]).save(tmp_path / "a.tif", tiffinfo={282: 50800, 283: 50800})
    assert header(tmp_path / "a.tif").pixel_size == (0.5, 0.5)

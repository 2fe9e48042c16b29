"""The electron microscopes' formats: MRC, DM, SER and EMD."""

import struct

import h5py
import numpy as np
import pytest
import tifffile
from imagefiles import header, load, noise, same
from vendorfiles import write_dm3, write_mrc, write_ser, write_velox

import hudls_cli as api
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import describe_image, open_images, raw
from hudls_cli.formats.units import is_reciprocal

pytestmark = pytest.mark.usefixtures("said")
DATA = noise(5, 20, 30, top=4000)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


def patch(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1)])
def test_mrc_axes_in_any_order(path, order, monkeypatch):
    monkeypatch.setattr(raw, "_SPAN_BYTES", 100)
    along = {key: 3 - axis for key, axis in zip(("maps", "mapr", "mapc"), order, strict=True)}
    write_mrc(path, np.ascontiguousarray(DATA.transpose(order)), (2, 3, 4), **along)
    same(load(path, volume=True), [DATA])
    same(load(path, crop=np.s_[2:9, 28:30]), DATA[:, 2:9, 28:])
    assert header(path, volume=True).pixel_size == (4e-4, 3e-4, 2e-4)


@pytest.mark.parametrize("dtype", ["i1", ">i2", ">f4", "f2"])
@pytest.mark.filterwarnings("ignore:Setting the dtype")  # As mrcfile writes a big-endian header.
def test_mrc_types_and_stacks_of_volumes(path, dtype):
    data = noise(2, 3, 20, 30, dtype=dtype)
    write_mrc(path, data)
    same(load(path, volume=True), data)


def test_old_mrc_with_imods_unsigned_bytes(tmp_path):
    data, path = noise(20, 30, dtype="u1"), tmp_path / "a.mrc"
    write_mrc(path, data.view("i1"))
    patch(path, 152, struct.pack("<ii", 1146047817, 0))
    patch(path, 208, bytes(8))
    same(load(path), [data])


@pytest.mark.parametrize(
    ("dtype", "facts", "read"),
    [
        ("u1", {"dmin": 3, "dmax": 250}, "u1"),
        ("u2", {"dmin": 0, "dmax": 60000}, "u2"),
        ("u1", {"dmin": 0, "dmax": -1, "nversion": 0}, "u1"),
        ("u1", {"dmin": 0, "dmax": -1}, "i1"),
        ("u1", {"dmin": -100, "dmax": 100, "nversion": 0}, "i1"),
    ],
)
def test_the_sign_of_mrc_integers(path, dtype, facts, read):
    data = noise(20, 30, dtype=dtype)
    write_mrc(path, data.view(dtype.replace("u", "i")), **facts)
    same(load(path), [data.view(read)])


@pytest.mark.parametrize(("sequence", "order"), [(0, (1, 0, 2)), (1, (0, 2, 1)), (2, (0, 1, 2))])
def test_deltavision_has_times_channels_and_microns(path, sequence, order):
    data = noise(4, 2, 3, 20, 30, dtype="u1")
    write_mrc(path, data.transpose(*order, 3, 4).reshape(-1, 20, 30).view("i1"), mx=1, my=1, mz=1, ispg=0)
    patch(path, 40, struct.pack("<3f", 0.08, 0.08, 0.2))
    for offset, words in ((96, [-16224]), (180, [4, sequence]), (196, [2])):
        patch(path, offset, np.array(words, "<i2").tobytes())
    same(load(path, channel=1, volume=True), data[:, 1])
    assert header(path, channel=1, volume=True).pixel_size == (0.2, 0.08, 0.08)


@pytest.mark.parametrize(
    ("mapr", "name", "kept", "warned"),
    [
        (2, "b.tif", np.s_[:12], True),
        (-2, "b.tif", np.s_[:12], False),
        (2, "b.mrc", np.s_[:12], False),
        (2, "b.tif", np.s_[3:-3], False),
    ],
)
def test_a_mask_of_an_mrc_file_may_be_upside_down(path, said, mapr, name, kept, warned):
    write_mrc(path, DATA[0], mapr=mapr)
    mask = np.zeros((20, 30), "i1")
    mask[kept] = 1
    (write_mrc if "mrc" in name else tifffile.imwrite)(path.with_name(name), mask)
    with open_images(path) as image, open_images(path.with_name(name)) as picture:
        same(api.normalize(image, alpha=4000, mask=picture).mask, mask)
    assert ("upside_down" in [warning.code for warning in said.warnings]) == warned


@pytest.mark.parametrize("size", [0.0, 1.0])
def test_mrc_placeholders_are_no_size(path, size):
    write_mrc(path, DATA, size)
    assert np.isnan(header(path, volume=True).pixel_size).all()


@pytest.mark.parametrize("offset", [0, 8, 92])
def test_mrc_that_claims_too_much(path, offset):
    write_mrc(path, DATA)
    patch(path, offset, struct.pack("<i", 2**31 - 1))
    with pytest.raises(HudlsError, match="its header needs"):
        header(path)


def test_dm_volumes_spectrum_images_and_colour(path):
    write_dm3(path, DATA, [(1.0, "nm"), (2.0, "Å"), (3.0, "nm")])
    assert header(path, volume=True).pixel_size == (3e-3, 2e-4, 1e-3)
    write_dm3(path, DATA, [(1.0, "nm"), (1.0, "nm"), (3.0, "eV")])
    same(load(path, channel=3), [DATA[3]])
    bgra = noise(20, 30, 4, dtype="u1")
    write_dm3(path, bgra.view("<i4")[..., 0], [(1.0, ""), (1.0, "")], kind=23)
    same(load(path, channel=0), [bgra[..., 2]])
    assert np.isnan(header(path).pixel_size).all()


@pytest.mark.parametrize("shape", [(30,), (20, 30)])
def test_dm_spectra_are_no_images(path, shape):
    write_dm3(path, noise(*shape), [(1.0, "eV"), (1.0, "nm")])
    with pytest.raises(HudlsError, match="holds no image"):
        header(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_dm3(path, DATA, [(0.2, "1/nm")] * 2),
        lambda path: write_ser(path, DATA, 1e8),
        lambda path: write_velox(path, {"Ceta": DATA}, "1/m", 1e8),
    ],
    ids=["dm", "ser", "emd"],
)
def test_a_diffraction_pattern_has_a_warning_and_no_size(path, write, said):
    write(path)
    assert np.isnan(header(path).pixel_size).all() and "diffraction" in said.warnings[0]


def test_reciprocal_units():
    assert all(map(is_reciprocal, ["1/nm", "1 / Å", "nm^-1", "nm⁻¹", "mrad"]))
    assert not any(map(is_reciprocal, ["nm", "1/s", "", None]))


@pytest.mark.parametrize("wide", [False, True])
def test_ser_is_read_as_rosettasciio_reads_it(tmp_path, wide):
    tia = pytest.importorskip("rsciio.tia")
    write_ser(tmp_path / "a_1.ser", DATA, wide=wide)
    same(load(tmp_path / "a_1.ser"), tia.file_reader(str(tmp_path / "a_1.ser"))[0]["data"])


def test_ser_that_was_stopped_early(path):
    write_ser(path, DATA, planned=9)
    with pytest.raises(HudlsError, match="describes 9 images, and holds 5"):
        header(path)


def test_velox_detectors_are_series(path):
    write_velox(path, {"HAADF": DATA, "FFT": DATA.astype("c8"), "BF": DATA[::-1]})
    assert describe_image(path)["series"] == ['0: 30x20 5 times, "HAADF"', '1: 30x20 5 times, "BF"']
    same(load(path, series=1), DATA[::-1])


def test_berkeley_emd(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("signals/tomogram")
        group.attrs["emd_group_type"], group["data"] = 1, DATA.T
        for index, (name, size) in enumerate(zip("xyz", DATA.T.shape, strict=True), 1):
            group[f"dim{index}"] = 7 + 2.0 * index * np.arange(size)
            group[f"dim{index}"].attrs.update(name=name, units="[n_m]")
    same(load(path, volume=True), [DATA])
    assert header(path, volume=True).pixel_size == (6e-3, 4e-3, 2e-3)


@pytest.mark.parametrize("names", [("time", "height", "width"), ("", "", ""), ("x", "y", "x")])
@pytest.mark.parametrize("units", [("", "nm", "nm"), ("nm", "nm", "nm")])
def test_emd_as_hyperspy_writes_it(tmp_path, names, units):
    axes = [
        {"name": name, "units": unit, "scale": scale, "offset": 0, "navigate": scale == 1}
        for name, unit, scale in zip(names, units, (1, 2, 3), strict=True)
    ]
    tags = {"General": {"title": "film"}, "Signal": {}}
    signal = {"data": DATA, "axes": axes, "metadata": tags, "original_metadata": {}}
    pytest.importorskip("rsciio.emd").file_writer(str(tmp_path / "a.emd"), signal)
    same(load(tmp_path / "a.emd"), DATA)
    assert header(tmp_path / "a.emd").pixel_size == (2e-3, 3e-3)

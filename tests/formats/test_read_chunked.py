"""The formats that store an array in chunks: HDF5, Imaris and OME-Zarr."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from imagefiles import bt601, header, load, noise, same
from vendorfiles import write_ilastik, write_imaris, write_zarr

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images import arrays, describe_image

pytestmark = pytest.mark.usefixtures("said")
# Times, channels, slices, y and x.
DATA = noise(3, 2, 5, 20, 30, top=4000)
FILM = DATA[:, 0, 0]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edit(path, change):
    record = json.loads(Path(path).read_text())
    change(record)
    Path(path).write_text(json.dumps(record))


@pytest.mark.parametrize("letters", ["tczyx", "txyzc", "zyxct", "cxtzy"])
@pytest.mark.parametrize(("chunks", "room"), [(None, 4000), *(((2,) * 5, room) for room in (0, 4000, 2**26))])
def test_axes_in_any_order_and_chunks_across_planes(letters, chunks, room, monkeypatch):
    monkeypatch.setattr(arrays, "_SLAB_BYTES", room)
    monkeypatch.setattr(arrays, "BAND_PIXELS", 30)
    write_ilastik("a.h5", DATA.transpose(["tczyx".index(key) for key in letters]), letters, chunks=chunks)
    same(load("a.h5", channel=1, volume=True), DATA[:, 1])
    same(load("a.h5", channel=0, volume=True, crop=np.s_[1:4, 3:19, 5:8]), DATA[:, 0, 1:4, 3:19, 5:8])


def test_planes_that_share_chunks_are_decoded_once(monkeypatch):
    write_ilastik("a.h5", DATA[0, 0], "zyx", chunks=(5, 8, 8))
    boxes, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda self, box: boxes.append(box) or read(self, box))
    same(load("a.h5"), DATA[0, 0])
    assert len(boxes) == 1


def test_hdf5_without_labels(said):
    with h5py.File("a.h5", "w") as file:
        file["a/colour"], file["b/stack"], file["times"] = np.moveaxis(FILM, 0, -1), DATA[0, 0], np.arange(5)
        file["b/stack"].attrs["element_size_um"] = [2, 0.5, 0.25]
        file["alias"] = h5py.SoftLink("/b/stack")
    assert describe_image("a.h5")["series"] == [
        '0: 30x20 3 channels, "a/colour"',
        '1: 30x20 5 slices, "b/stack", 0.25 µm a pixel',
    ]
    same(load("a.h5", series=0, channel=2), [FILM[2]])
    assert "for channels" in said.notes[0]
    assert header("a.h5", series=1, volume=True).pixel_size == (2, 0.5, 0.25)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_follows_no_link_out(kind):
    write_ilastik("other.h5", FILM)
    FILM.tofile("other.raw")
    with h5py.File("a.h5", "w") as file:
        if kind == "link":
            file["data"] = h5py.ExternalLink("other.h5", "exported_data")
        elif kind == "storage":
            file.create_dataset("data", FILM.shape, FILM.dtype, external=[("other.raw", 0, FILM.nbytes)])
        else:
            layout = h5py.VirtualLayout(FILM.shape, FILM.dtype)
            layout[:] = h5py.VirtualSource("other.h5", "exported_data", FILM.shape)
            file.create_virtual_dataset("data", layout)
    with pytest.raises(HudlsError, match="follows no such link"):
        describe_image("a.h5")


@pytest.mark.parametrize(
    ("shape", "chunks", "written", "message"),
    [
        ((3, 20, 30), None, None, "pixels of /data are missing"),
        ((3, 20, 30), (1, 10, 10), np.s_[:2], "planes of /data are missing"),
        ((10**6, 10**5, 10**5), (1, 10, 10), np.s_[0, 0, 0], "planes of /data are missing"),
        ((10**5, 10**5), (10, 10), np.s_[0, 0], "describes 100,000,000 chunks, and holds 1"),
    ],
)
def test_hdf5_that_was_never_written(shape, chunks, written, message):
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("data", shape, "u2", chunks=chunks)
        if written:
            dataset[written] = 1
    with pytest.raises(HudlsError, match=message):
        header("a.h5")


def test_hdf5_with_gaps_in_a_plane(said):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", (20, 30), "u2", chunks=(10, 10))[:, :20] = 1
    assert load("a.h5").sum() == 400 and "2 of its 6 chunks are missing" in said.warnings[0]


def test_imaris():
    write_imaris("a.ims", DATA)
    same(load("a.ims", channel=1, volume=True), DATA[:, 1])
    assert header("a.ims", channel=1, volume=True).pixel_size == (0.5, 0.25, 0.25)
    assert describe_image("a.ims")["channels"] == ["0: dye 0", "1: dye 1"]
    with h5py.File("a.ims", "r+") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 2"]
    with pytest.raises(HudlsError, match="time point 2 is missing"):
        describe_image("a.ims")


def test_imaris_with_lz4_loads_the_filter():
    write_imaris("a.ims", DATA[:, :1, :1], **pytest.importorskip("hdf5plugin").LZ4())
    script = "import hudls_cli\nwith hudls_cli.open_images('a.ims') as raw: print(raw.frame(2).sum())"
    assert int(subprocess.check_output([sys.executable, "-c", script])) == FILM[2].sum()


@pytest.mark.parametrize(("version", "packed"), [("0.5", "folder"), ("0.4", "zip"), ("0.5", "zipped folder")])
def test_ome_zarr(version, packed):
    write_zarr("a.zarr", DATA, "tczyx", version, chunks=(1, 1, 2, 16, 16))
    path = {
        "folder": lambda: "a.zarr/",
        "zip": lambda: shutil.make_archive("a", "zip", "a.zarr"),
        "zipped folder": lambda: shutil.make_archive("a", "zip", ".", "a.zarr"),
    }[packed]()
    same(load(path, channel=1, volume=True), DATA[:, 1])
    assert header(path, channel=1, volume=True).pixel_size == (0.5, 0.25, 0.25)


def test_zarr_scales_need_a_unit_and_multiply():
    write_zarr("a.zarr", FILM, unit=None)
    assert np.isnan(header("a.zarr").pixel_size).all()
    write_zarr("a.zarr", FILM, version="0.4", unit="nanometer")
    whole = [{"type": "scale", "scale": [1, 4, 8]}]
    edit("a.zarr/.zattrs", lambda record: record["multiscales"][0].update(coordinateTransformations=whole))
    assert header("a.zarr").pixel_size == (1e-3, 2e-3)
    same(load("a.zarr/0"), FILM)


def test_zarr_plates_and_labels():
    zarr = pytest.importorskip("zarr")
    zarr.open_group("p.zarr").attrs["ome"] = {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}}
    for well, data in (("A/1", FILM), ("B/2", FILM[::-1])):
        zarr.open_group(f"p.zarr/{well}").attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        write_zarr(f"p.zarr/{well}/0", data)
    zarr.open_group("p.zarr/A/1/0/labels").attrs["ome"] = {"labels": ["cells"]}
    write_zarr("p.zarr/A/1/0/labels/cells", FILM // 2)
    assert [line.split('"')[1] for line in describe_image("p.zarr")["series"]] == [
        "A/1/0",
        "B/2/0",
        "A/1/0/labels/cells",
    ]
    same(load("p.zarr", series=1), FILM[::-1])
    same(load("p.zarr/A/1/0"), FILM)
    same(load("p.zarr/A/1/0", series=1), FILM // 2)
    shutil.rmtree("p.zarr/B")
    with pytest.raises(HudlsError, match="well B/2 is missing"):
        describe_image("p.zarr")


@pytest.mark.parametrize(
    "options", [{"version": "0.4"}, {}, {"shards": (1, 32, 48)}], ids=["0.4", "0.5", "shards"]
)
def test_zarr_counts_its_missing_chunks(options, said):
    write_zarr("a.zarr", FILM, **options)
    same(load("a.zarr"), FILM)
    assert not said.warnings
    sparse = FILM.copy()
    sparse[1], sparse[2, :16, :16] = 0, 0
    write_zarr("a.zarr", sparse, **options)
    same(load("a.zarr"), sparse)
    assert "5 of its 12 chunks are missing" in said.warnings[0]


@pytest.mark.parametrize("kept", [0, 0.5, 0.98])
@pytest.mark.parametrize(
    ("options", "chunk"),
    [
        ({"version": "0.4", "compressors": {"id": "blosc"}}, "1.0.0"),
        ({"version": "0.4", "compressors": None}, "1.0.0"),
        ({"compressors": {"name": "blosc", "configuration": {"typesize": 2}}}, "c/1/0/0"),
        ({}, "c/1/0/0"),
        ({"shards": (1, 32, 32)}, "c/1/0/0"),
    ],
)
def test_zarr_with_a_chunk_cut_short(options, chunk, kept):
    write_zarr("a.zarr", noise(3, 20, 30), **options)
    path = Path("a.zarr/0", chunk)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(HudlsError, match="cut short"):
        load("a.zarr")


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("0/.zarray", {"shape": [10**9, 20, 30]}, "chunks, and holds 12"),
        ("0/.zarray", {"filters": [{"id": "pickle"}]}, "pickled"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "../b.zarr/0"}]}]}, "follows no such link"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "file:///b.zarr/0"}]}]}, "follows no such link"),
        (".zattrs", {"multiscales": [{"datasets": [{"path": "1"}]}]}, "array 1 is missing"),
    ],
)
def test_zarr_metadata_that_cannot_be_obeyed(file, change, message):
    for name in ("a.zarr", "b.zarr"):
        write_zarr(name, FILM, version="0.4")
    edit(f"a.zarr/{file}", lambda record: record.update(change))
    with pytest.raises(HudlsError, match=message):
        header("a.zarr")


@pytest.mark.parametrize("part", ["0", "0/c/1/0/0", "zarr.json"])
def test_zarr_follows_no_symbolic_link_out(part):
    write_zarr("a.zarr", FILM)
    Path("b.zarr").symlink_to("a.zarr")
    same(load("b.zarr"), FILM)
    Path("a.zarr", part).rename("elsewhere")
    Path("a.zarr", part).symlink_to(Path("elsewhere").absolute())
    with pytest.raises(HudlsError, match="follows no such link"):
        header("a.zarr")


@pytest.mark.parametrize("names", [("y", "x", "t"), ("row", "col", "time"), ("lat", "lon", "frame")])
@pytest.mark.parametrize("way", ["xarray", "labels", "scales", "NeXus"])
def test_axes_are_known_by_their_usual_names(tmp_path, way, names):
    film, path = noise(20, 30, 6), tmp_path / "a"
    if way == "xarray":
        array = pytest.importorskip("zarr").create_array(path, data=film, zarr_format=2)
        array.attrs["_ARRAY_DIMENSIONS"] = names
    else:
        with h5py.File(path, "w") as file:
            file["data"] = film
            for axis, name, size in zip(file["data"].dims, names, film.shape, strict=True):
                axis.label = name * (way == "labels")
                if way == "scales":
                    file.create_dataset(name, data=range(size)).make_scale()
                    axis.attach_scale(file[name])
            if way == "NeXus":
                file.attrs["axes"] = names
    same(load(path), np.moveaxis(film, 2, 0))


def test_an_hdf5_true_colour_image_is_not_three_frames(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["image"] = rgb = noise(3, 20, 30, dtype="u1")
        file["image"].attrs["INTERLACE_MODE"] = np.bytes_("INTERLACE_PLANE")
    np.testing.assert_allclose(load(tmp_path / "a"), [bt601(np.moveaxis(rgb, 0, 2))], rtol=1e-6)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_zarr_array_has_the_axes_that_its_group_gives_it(tmp_path, version):
    write_zarr(tmp_path / "a.zarr", data := noise(2, 20, 30), "cyx", version)
    same(load(tmp_path / "a.zarr/0", channel=1), data[1:])
    assert header(tmp_path / "a.zarr/0", channel=1).pixel_size == (0.25, 0.25)

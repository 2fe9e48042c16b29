"""What holds for every microscope's format alike: options, damage, batches, extras and the docs."""

import csv
import importlib.util
import json
import re
import shutil
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from conftest import ROOT
from imagefiles import header, load, noise, same
from vendorfiles import FILMS, write_ilastik, write_lif, write_mrc, write_oif, write_zarr

from hudls_cli.base.errors import HudlsError
from hudls_cli.batch import running
from hudls_cli.batch.tasks import perform
from hudls_cli.formats.images import describe_image, expand, open_images
from hudls_cli.formats.images.registry import FORMATS, format_of

FILM = noise(12, 24, 36, top=4000)
SAMPLES = ROOT.parent / "shared" / "formats"
LIBRARIES = {"nd2": "nd2", "czi": "pylibCZIrw", "zarr": "zarr", "dm": "rsciio", "video": "av"}
GREY = ("--offset", 0, "--alpha", 8000, "--shape", "disk", "--width", 1)


@pytest.fixture(params=FILMS)
def film(request, tmp_path):
    FILMS[request.param](tmp_path / request.param, FILM)
    return tmp_path / request.param


def test_options_mean_what_they_do_for_a_tiff(film, said):
    same(load(film), FILM)
    assert not said.warnings
    same(
        load(film, channel=0, series=0, frames=slice(1, 12, 5), crop=np.s_[3:20, 17:30]),
        FILM[1::5, 3:20, 17:30],
    )
    same(load(film, volume=True), [FILM])
    assert json.loads(json.dumps(describe_image(film)))["size"] == "36x24"
    size = np.nan if film.suffix in (".h5", ".avi", ".mov") else 0.25
    np.testing.assert_allclose(header(film).pixel_size, [size, size], rtol=1e-6)
    assert np.isnan(header(film, volume=True).pixel_size[0])


def test_frames_come_in_any_order_on_any_thread_and_files_are_closed(film):
    order = [11, 0, 5, 5, 4, 9, 1, 10]
    with open_images(film) as raw, ThreadPoolExecutor(3) as pool:
        same(np.array(list(pool.map(raw.frame, order))), FILM[order])
    assert not [file for file in psutil.Process().open_files() if str(film) in file.path]


def test_the_name_does_not_matter(film):
    other = film.rename(film.with_name("scan [1]"))
    if film.suffix == ".oif":
        Path(f"{film}.files").rename(f"{other}.files")
    same(load(other), FILM)


@pytest.mark.parametrize("share", [0.002, 0.35, 0.9])
def test_a_file_that_is_cut_short_is_refused_before_any_frame(film, share):
    if film.suffix == ".zarr":
        film = Path(shutil.make_archive(film, "zip", film))
    cut = Path(f"{film}.files/s_T001.tif") if film.suffix == ".oif" else film
    content = cut.read_bytes()
    cut.write_bytes(content[: max(9, int(share * len(content)))])
    with pytest.raises(HudlsError, match=rf"{film.name} is damaged or cut short"):
        header(film)


@pytest.mark.parametrize("film", ["a.oif", "a.zarr", "a.avi"], indirect=True)
def test_commands_give_what_they_do_for_a_tiff(film, hudls):
    """A file with a folder beside it, a folder, and a file that is decoded in order."""
    tifffile.imwrite("same.tif", FILM)
    tables = [
        hudls("run", path, *GREY, "--pixel-size", 1, "--format", "csv").text for path in (film, "same.tif")
    ]
    assert tables[0] == tables[1]
    assert json.loads(hudls("info", film, "--format", "json").text)["size"] == "36x24"
    flats = [hudls("normalize", "same.tif", *GREY[:4], "--flat", path).stdout for path in (film, "same.tif")]
    for name, content in zip("ab", flats, strict=True):
        Path(f"{name}.npz").write_bytes(content)
    with np.load("a.npz") as ours, np.load("b.npz") as theirs:
        same(ours["image"], theirs["image"])


def test_a_mask_in_another_format(hudls):
    tifffile.imwrite("a.tif", FILM)
    mask = np.indices(FILM.shape[1:])[1] < 20
    write_ilastik("mask.h5", mask.T[..., None].astype("u1"), "xyc")
    hudls("normalize", "a.tif", *GREY[:4], "--mask", "mask.h5", "-o", "a.npz")
    with np.load("a.npz") as result:
        same(result["mask"], mask)


def test_a_batch_over_a_mixed_folder_notices_changed_chunks_and_companions(hudls, monkeypatch):
    # Worker processes have their own tests, and each would load every reader again.
    monkeypatch.setattr(
        running, "perform_locally", lambda tasks, _: (each for each in enumerate(map(perform, tasks)))
    )
    Path("in").mkdir()
    write_zarr("in/z.ome.zarr", FILM)
    write_oif("in/o.oif", FILM)
    write_mrc("in/m.mrc", FILM)
    tifffile.imwrite("in/t.tif", FILM)
    write_oif("flat.oif", np.full((1, 24, 36), 100, "u2"))

    def run(*names):
        return hudls(
            "run",
            *names,
            "--each",
            "--out-dir",
            "out",
            "--jobs",
            1,
            "--flat",
            "flat.oif",
            *GREY,
            "--lengths",
            "2,4",
        ).stderr

    assert "set of" not in run("in")
    assert sorted(path.name for path in Path("out").glob("*.npz")) == ["m.npz", "o.npz", "t.npz", "z.ome.npz"]
    assert "skipped 4 of 4" in run(*Path("in").iterdir())
    shutil.copy("in/z.ome.zarr/0/c/0/0/0", "in/z.ome.zarr/0/c/3/0/0")
    tifffile.imwrite("in/o.oif.files/s_T005.tif", FILM[0])
    assert "skipped 2 of 4" in run("in/*")
    tifffile.imwrite("flat.oif.files/s_T001.tif", np.full((24, 36), 101, "u2"))
    assert "skipped" not in run("in/t.tif", "in/m.mrc")


def test_frames_are_not_joined_with_the_file_that_they_came_from(tmp_path, said):
    write_lif(tmp_path / "film.lif", [("film", FILM, "TYX")])
    assert expand(tmp_path) == [str(tmp_path / "film.lif")]
    for index, frame in enumerate(FILM):
        tifffile.imwrite(tmp_path / f"{index}.tif", frame)
    same(load(tmp_path), FILM)
    assert "left out" in said.notes[0] and "film.lif" in said.notes[0]


def test_many_files_are_not_all_kept_open(tmp_path):
    for index in range(40):
        write_ilastik(tmp_path / f"{index}.h5", FILM[0], "yx")
    with open_images(tmp_path) as raw:
        for index in range(raw.count):
            same(raw.frame(index), FILM[0])
        assert sum(file.path.endswith(".h5") for file in psutil.Process().open_files()) <= 2


def test_an_ome_tiffs_names(tmp_path):
    names = {"axes": "CYX", "Name": "left", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", FILM[:2], metadata=names)
    facts = describe_image(tmp_path / "a.ome.tif")
    assert (facts["name"], facts["channels"]) == ("left", ["0: DAPI", "1: GFP"])


def test_cellposes_pickle_is_not_loaded(tmp_path):
    np.save(tmp_path / "a_seg.npy", {"masks": FILM[0]})
    with pytest.raises(HudlsError, match=r"Cellpose.*save the masks as PNG or TIFF"):
        header(tmp_path / "a_seg.npy")


@pytest.mark.parametrize("format", [each for each in FORMATS if each.extra], ids=lambda each: each.extra)
def test_a_missing_extra_gives_its_command(format, hudls, monkeypatch):
    library = LIBRARIES[format.extra]
    for name in list(sys.modules):
        if name.partition(".")[0] == library or name.startswith(f"hudls_cli.formats.images.{format.module}"):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, library, None)
    path = Path("a" + format.suffixes.split()[0])
    path.mkdir() if format.extra == "zarr" else path.write_bytes(b"unknown")
    error = hudls("info", path, status=1).stderr
    assert f"{path} needs {library}" in error
    assert f"{sys.executable} -m pip install 'hudls[{format.extra}]'" in error


def test_the_docs_and_the_extras_match_the_registry():
    page = (ROOT / "docs/inputs.md").read_text()
    table = re.search(r"^\| Format \|.*?\n\n", page, re.M | re.S)[0].strip().splitlines()[2:]
    rows = [tuple(cell.strip().replace("`", "") for cell in line.split("|")[1:4]) for line in table]
    assert rows == [(format.name, format.suffixes, format.extra or "") for format in FORMATS]
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    everything = set(re.findall(r"\w+", extras["all"][0])[1:])
    assert {format.extra for format in FORMATS} - {None} <= everything <= extras.keys()


def _manifest():
    if not SAMPLES.is_dir():
        return [
            pytest.param(None, marks=pytest.mark.skip(reason="the samples in ../shared/formats are absent"))
        ]
    with (SAMPLES / "MANIFEST.tsv").open() as file:
        return [
            pytest.param(row, id=row["file"]) for row in csv.DictReader(file, delimiter="\t") if row["shape"]
        ]


@pytest.mark.parametrize("row", _manifest())
def test_a_real_file_matches_its_manifest(row, said):
    path, note = SAMPLES / row["file"], row["note"]
    if (extra := format_of(path).extra) and not importlib.util.find_spec(LIBRARIES[extra]):
        with pytest.raises(HudlsError, match=rf"hudls\[{extra}\]"):
            header(path)
        return
    sizes = dict(zip(row["axes"], map(int, row["shape"].split("x")), strict=True))
    volume = "Y" in sizes and sizes.get("Z", 1) > 1
    options = {"series": 0, "channel": 0 if "C" in sizes else None, "volume": volume}
    frames, raw = load(path, **options), header(path, **options)
    sides = "ZYX" if volume else "YX" if "Y" in sizes else "ZX"
    assert frames.shape == (int(row["frames"]), *(sizes[axis] for axis in sides))
    assert frames.dtype == row["dtype"]
    # Where the manifest's first plane is not in z, y, x order, or is stretched, its note has ours.
    ours = re.search(r"(?:plane z = 0 is|raw luma sums to) (\S+)", note)
    first = frames[0, 0] if volume else frames[0]
    assert first.sum(dtype=float) == pytest.approx(
        float(ours[1] if ours else row["first_plane_sum"]), rel=1e-8
    )
    assert raw.pixel_size[-1] == pytest.approx(float(row["pixel_size_um"] or "nan"), rel=1e-5, nan_ok=True)
    if step := re.search(r"z step -?([\d.]+) um", note):
        assert raw.pixel_size[0] == pytest.approx(float(step[1]), rel=1e-5)
    if step := re.search(r"steps as read: y ([\d.]+) (nm|µm|A),", note):
        scale = {"nm": 1e-3, "µm": 1, "A": 1e-4}[step[2]]
        assert raw.pixel_size[-2] == pytest.approx(float(step[1]) * scale, rel=1e-5)
    expected = {"reciprocal": "diffraction", "lossy": "lossy", "oblique": "axes meet"}
    for word, warning in expected.items():
        assert (word in note) == any(warning in line for line in said.warnings)
    json.dumps(describe_image(path), allow_nan=False)

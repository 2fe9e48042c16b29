"""Clicks that add and drop particles, and hudls's own labels taken back."""

import json

import numpy as np
import pytest
import tifffile
from overlays import lattice, overlaid, picture
from scipy import ndimage
from scipy.spatial import KDTree

import hudls_cli as api

SHAPE, SPACING = (200, 260), 14.0
SITES = lattice(SHAPE, SPACING, 3)
GAP, THERE = (SITES[np.linalg.norm(SITES - place, axis=1).argmin()] for place in ((70, 90), (120, 170)))
CENTRES = SITES[(SITES != GAP).any(1)]
IMAGE = picture(CENTRES, SHAPE, SPACING, "spots")
LABELS = ndimage.label(picture(CENTRES, SHAPE, SPACING, "noiseless") > 120)[0].astype(np.uint16)


def counted(stack, frame=0):
    found = stack.particles
    return found.centres[found.counted & (found.frame == frame)]


def gap_to(centres, place):
    return KDTree(centres).query(place)[0]


def fiji(place, size=1.0, **more):
    y, x = (place - 0.5) * size
    return f" ,Area,Mean,X,Y{''.join(',' + k for k in more)}\n1,0,88,{x:.3f},{y:.3f}" + "".join(
        f",{value}" for value in more.values()
    )


def napari(place, *before):
    values = [*before, *(place - 0.5)]
    return (
        "index," + ",".join(f"axis-{n}" for n in range(len(values))) + "\n0.0," + ",".join(map(str, values))
    )


@pytest.mark.parametrize(
    ("table", "size"),
    [
        (fiji, None),
        (fiji, 0.05),
        (lambda place: fiji(place, 0.05), 0.05),
        (lambda place: fiji(place, 0.25), 0.00025),
        (napari, 0.05),
        (lambda place: f"x,y\n{place[1]},{place[0]}", 3.0),
        (lambda place: f"x (nm),y (nm)\n{place[1] * 50},{place[0] * 50}", 0.05),
    ],
)
def test_clicks_land_where_each_program_means_them(hudls, tmp_path, table, size):
    np.save("in.npy", LABELS)
    for name, place in (("add.csv", GAP), ("drop.csv", THERE + 2)):
        (tmp_path / name).write_text(table(place))
    options = ["--crop", "20:,10:", *(["--pixel-size", f"{size}um"] if size else [])]
    said = hudls(
        "segment", "in.npy", "--labels", "--add", "add.csv", "--drop", "drop.csv", *options, "-o", "out.npz"
    )
    centres = counted(api.load("out.npz")) + np.array([10, 20])
    assert gap_to(centres, GAP) < 0.02 and gap_to(centres, THERE) > SPACING / 2
    assert "added 1, dropped 1" in said.stderr and "warning" not in said.stderr


@pytest.mark.parametrize("table", [fiji(GAP, Slice=3), fiji(GAP, Ch=2, Frame=3), napari(GAP, 2.0)])
def test_clicks_keep_to_their_frame(hudls, tmp_path, table):
    np.save("in.npy", [LABELS] * 4)
    (tmp_path / "add.csv").write_text(table)
    hudls("segment", "in.npy", "--labels", "--frames", "1:", "--add", "add.csv", "-o", "out.npz")
    assert [gap_to(counted(api.load("out.npz"), frame), GAP) < 1 for frame in range(3)] == [
        False,
        True,
        False,
    ]


def test_fijis_slices_are_a_volumes_z(said, tmp_path):
    labels = np.zeros((30, 30, 30), int)
    labels[4::7, 4::7, 4::7] = np.arange(64).reshape(4, 4, 4) + 1
    (tmp_path / "drop.csv").write_text("X,Y,Slice\n11,18,12\n")
    found = api.find_particles(
        ndimage.maximum_filter(labels, 3), volume=True, labels=True, drop=tmp_path / "drop.csv"
    )
    assert len(counted(found)) == 63 and gap_to(counted(found), (11.5, 18.5, 11.5)) == 7


def test_an_added_particle_fills_a_vacancy_and_idle_clicks_are_named(said):
    before = api.find_particles(IMAGE)
    after = api.find_particles(IMAGE, add=np.array([GAP, THERE, GAP + 1])[:, ::-1])
    assert len(counted(after)) == len(counted(before)) + 1
    assert after.particles.volumes[-1] == pytest.approx(np.median(before.particles.volumes), rel=0.1)
    assert "2 of its 3 points lie on a particle" in after.history.warnings[-1]
    missed = api.run(LABELS, labels=True, drop=[GAP[::-1]]).history.warnings
    assert [(line.code, line.undermines) for line in missed if "hit no" in line] == [("unused_clicks", False)]


@pytest.mark.parametrize(
    ("image", "clicks", "cause"),
    [
        (LABELS, [[5, 5], [900, 5]], "outside the image"),
        ([LABELS] * 2, [[5, 5]], "needs 3 on this image"),
        (LABELS, {"x (um)": [1], "y (um)": [1]}, "no scale"),
        (LABELS, np.zeros((9, 9)), "no list of points"),
    ],
)
def test_clicks_that_cannot_be_placed(image, clicks, cause):
    with pytest.raises(api.HudlsError, match=cause):
        api.find_particles(image, labels=True, add=clicks)


def test_a_batch_redoes_its_work_when_the_clicks_change(hudls, tmp_path):
    np.save("in.npy", LABELS)
    counts = []
    for rows in ([THERE], [THERE, CENTRES[np.linalg.norm(CENTRES - 100, axis=1).argmin()]]):
        np.savetxt("drop.csv", np.fliplr(rows), delimiter=",", header="x,y", comments="")
        hudls("run", "in.npy", "--labels", "--drop", "drop.csv", "--each", "--jobs", 1, "--out-dir", "out")
        counts.append(api.load("out/in.npz").measured_count)
    assert counts[1] == counts[0] - 1


def segmented(hudls, image, *options):
    tifffile.imwrite("in.tif", image, photometric="minisblack")
    hudls("segment", "in.tif", *options, "-o", "first.npz", "-o", "labels.tif")
    return api.load("first.npz")


def again(hudls, *options):
    said = hudls("segment", "labels.tif", "--labels", *options, "-o", "second.npz").stderr
    return api.load("second.npz"), said


def rows(stack):
    found = stack.particles
    table = np.column_stack(
        [found.frame, found.centres, found.volumes, found.confidence, found.volume_errors]
    )
    return table[np.lexsort(table.T[::-1])]


@pytest.mark.parametrize(("look", "weight"), [("spots", "equal"), ("rods", "volume")])
def test_its_own_labels_give_its_own_answer(hudls, said, look, weight):
    image = overlaid(picture(CENTRES, SHAPE, SPACING, look), "missing tile")[0]
    first = segmented(hudls, [image, image * 0, image[::-1]], "--weight", weight)
    second, _ = again(hudls)
    assert np.array_equal(rows(first), rows(second)) and np.array_equal(first.mask, second.mask)
    assert np.array_equal(api.run(first).ratio, api.run("labels.tif", labels=True).ratio)


@pytest.mark.parametrize("keeps_notes", [True, False])
def test_edited_labels(hudls, keeps_notes):
    light = np.linspace(0.5, 1.2, SHAPE[1])
    first = segmented(
        hudls, (ndimage.gaussian_filter(picture(CENTRES, SHAPE, SPACING, "dark"), 1) * light).astype("u1")
    )
    with tifffile.TiffFile("labels.tif") as tiff:
        labels, info = tiff.asarray(), tiff.imagej_metadata["Info"]
    assert json.loads(info)[0]["command"] == "segment"
    labels[labels == labels[tuple(THERE.astype(int))]] = 0
    y, x = GAP.astype(int)
    labels[y - 3 : y + 4, x - 3 : x + 4] = labels.max() + 1
    renumbered = np.where(labels > 0, 5000 - labels, 0).astype(np.uint16)
    tifffile.imwrite("labels.tif", renumbered, imagej=True, metadata={"Info": info} if keeps_notes else {})
    second, said = again(hudls)
    old, new = (
        stack.particles.subset(stack.particles.counted & stack.particles.inside(first.mask))
        for stack in (first, second)
    )
    apart, twin = KDTree(old.centres).query(new.centres)
    assert len(new) == len(old) and new.volumes[apart > 2].tolist() == [49] and gap_to(new.centres, THERE) > 7
    same = apart <= 2
    assert np.abs(new.volumes - old.volumes[twin])[same].max() <= (0 if keeps_notes else 0.5)
    assert apart[same].max() <= (0 if keeps_notes else 0.5) and ("but for 1 " in said) == keeps_notes

"""`hudls compare`, from files and from Python; and `run` on what is not one sample."""

import base64
import csv
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image
from validation.comparisons import thinned

import hudls_cli as api
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.steps.several import in_one_field

pytestmark = pytest.mark.usefixtures("said")
BOX = [(0, 20), (0, 20)]


def field(removed, seed, count=400):
    return thinned(count, removed, np.random.default_rng(seed))[0]


def table(name, points, header="x,y"):
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, points, "%.5f", ",", header=header, comments="")
    return name


def columns(fields, **marks):
    """One table of these fields, each with its value of every mark."""
    x, y = np.vstack(fields).T
    return {"x": x, "y": y} | {
        name: np.repeat(values, list(map(len, fields))) for name, values in marks.items()
    }


@pytest.fixture(scope="module")
def spectra():
    with reporting(Recorder()):
        return {
            name: [api.run(field(removed, seed), box=BOX, unit="um") for seed in range(start, start + 5)]
            for name, removed, start in (("even", 0.05, 0), ("loose", 0.7, 5), ("same", 0.05, 10))
        }


def test_folders_to_a_table_with_each_sample_in_its_own_region(hudls):
    for index, count in enumerate([900, 600, 400, 400]):
        table(f"a/{index}.csv", field(0, index, count) + 1000 * index, "x (um),y (um)")
        table(f"b/{index}.csv", 1000 * field(0.8, index, count), "x (nm),y (nm)")
    Path("a/bad.csv").write_text("x,y\n1,oops\n")
    table("b/tiny.csv", field(0, 0, 12), "x (nm),y (nm)")
    command = ["compare", "even=a", "b/", "--at", "3um", "--out-dir", "out", "-o", "s.npz", "--format", "csv"]
    done = hudls(*command)
    study, rows = api.load("s.npz"), list(csv.DictReader(io.StringIO(done.text)))
    assert study.group.tolist() == ["even", "b"] and study.left_out.tolist() == ["a/bad.csv", "b/tiny.csv"]
    assert study.warning_codes == ("left_out", "left_out") and study.p_value == pytest.approx(2 / 70)
    assert "the least that" in study.statement and study.unit == "µm"
    np.testing.assert_allclose(study.sample_number_density, 1, rtol=0.15)
    # One point in each cell gives 1 − (1 − 1/3L)², and removing a share adds it.
    np.testing.assert_allclose(study.group_ratio_at, [0.21, 0.82], rtol=0.2)
    assert np.isnan(study.sample_ratio[:4, -1]).tolist()[1:] == [True] * 3
    alone = api.run("b/1.csv")
    assert (rows[5]["sample"], float(rows[5]["r_infinity"])) == ("b/1.csv", alone.r_infinity)
    assert float(rows[5]["ratio_at"]) == pytest.approx(np.interp(3, alone.L_um, alone.ratio), rel=0.01)
    first = Path("s.npz").read_bytes()
    assert "skipped 9 of 10" in hudls(*command).stderr and Path("s.npz").read_bytes() == first
    saved = json.loads(hudls("compare", "out/a_*.npz", "out/b_*.npz", "--format", "json").text)
    np.testing.assert_array_equal(np.array(saved["sample_ratio"], float), study.sample_ratio)


def test_three_groups_and_their_pairs(spectra, said):
    study, truth = api.compare(spectra, at="2um"), [0.05, 0.7, 0.05]
    assert study.p_value < 0.01 and not said.warnings
    assert np.argwhere(study.pair_p_value < 0.05).tolist() == [[0, 1], [1, 0], [1, 2], [2, 1]]
    assert study.pair_p_value[0, 1] == pytest.approx(3 * 2 / 252)
    assert (study.group_r_infinity_low <= truth).all() and (study.group_r_infinity_high >= truth).all()
    assert study.group_r_infinity_high[0] < np.median(study.sample_r_infinity_high[:5])
    assert study.to_frame()["group"].tolist() == study.sample_group.tolist() and len(repr(study)) < 1200
    assert len(study.plot().axes) == 4


@pytest.mark.parametrize(("count", "words"), [(1, "no replicates"), (3, "no p-value can be below 0.1")])
def test_too_few_samples_are_said_to_be(spectra, count, words):
    study = api.compare({"a": spectra["even"][:count], "b": spectra["loose"][:count]})
    assert words in study.statement and not study.p_value < 0.1


def test_what_else_differs_is_said(spectra):
    assert api.compare([*spectra["even"], spectra["loose"][0]]).sample_outlying.tolist() == [False] * 5 + [
        True
    ]
    assert api.compare(spectra["even"][:1] * 2).warning_codes == ("repeated_sample",)
    dense = [api.run(field(0.05, seed) / 1.3, unit="um") for seed in range(2)]
    study = api.compare({"a": spectra["even"], "b": dense})
    assert study.warning_codes == ("unlike_density",)
    assert re.search(r"Caution: b is 1\.[67]\d* times as dense", study.statement)
    with pytest.raises(api.HudlsError, match=r"no known scale.*unit="):
        api.compare({"a": spectra["even"], "b": [field(0, 0)]})
    with pytest.raises(api.UsageError, match="differ in size between the samples"):
        api.compare({"a": spectra["even"], "b": dense}, at=8)
    with pytest.raises(api.UsageError, match="saved spectra keep"):
        api.compare(spectra, window="sphere")


def test_a_pooled_limit_that_the_samples_reject_gives_way_to_theirs(spectra):
    own = [each.judgement for each in spectra["loose"]]
    own = [
        replace(x, r_infinity_modes=v, r_infinity_low=v / 2, r_infinity_high=2 * v)
        for x, v in zip(own, [20, 30, 40, 50, 60], strict=True)
    ]
    study = api.compare([replace(x, judgement=y) for x, y in zip(spectra["loose"], own, strict=True)])
    # 40 ± 2.776 × 7.07, by Student's t.
    found = study.group_r_infinity[0], study.group_r_infinity_low[0], study.group_r_infinity_high[0]
    assert found == pytest.approx((40, 20.37, 59.63), abs=0.01) and study.group_verdict[0] == "undecided"


def test_unlike_pixels_are_converted_and_warned_of():
    image = np.random.default_rng(0).random((2, 64, 64)) < 0.2
    groups = {
        size: [api.run(frame * 1.0, threshold=0.5, shape="pixel", pixel_size=size)]
        for frame, size in zip(image, (0.1, 0.2), strict=True)
    }
    study = api.compare(groups, lengths=["0.4um", "5um"])
    assert "unlike_magnification" in study.warning_codes and np.isnan(study.sample_ratio[0, 1])
    assert study.sample_ratio[:, 0] == pytest.approx([groups[0.1][0].ratio[3], groups[0.2][0].ratio[1]])


def test_a_column_gives_replicates_with_their_own_origins(said):
    fields = [field(0, seed) + 50 * seed for seed in range(4)]
    data = columns(fields, well=["10", "2", "02.5", "1"], dose=["5", "0", "5", "0"])
    study = api.compare(data, by="well", group="dose", lengths=["2units"])
    assert (study.sample.tolist(), study.group.tolist()) == (["1", "2", "02.5", "10"], ["0", "5"])
    assert study.sample_ratio[3, 0] == pytest.approx(
        api.run(fields[0], lengths=["2units"]).ratio[0], rel=1e-9
    )
    assert study.cross_correlation is None and not said.warnings


@pytest.mark.parametrize(
    ("heading", "shift", "parts", "kind"),
    [
        ("type", 0, None, "species"),
        ("stain", 0, None, "species"),
        ("stain", 9, None, "replicates"),
        ("subject", 0, None, "replicates"),
        ("subject", 0, "species", "species"),
        ("t", 0, None, "times"),
    ],
)
def test_what_the_parts_are_is_judged_and_said(said, heading, shift, parts, kind):
    data = columns([field(0, 0, 100), field(0, 1, 100) + shift], **{heading: [0.5, 8]})
    study = api.compare(data, by=heading, parts=parts)
    assert study.kind == kind and np.isnan(study.p_value) and "no p-value" in study.statement
    assert any(f"taken for {kind}" in line for line in said.notes) == (parts is None)
    assert kind != "times" or study.sample_time.tolist() == [0.5, 8]


def test_the_cross_correlation_is_that_of_the_windows_totals():
    rng = np.random.default_rng(0)
    points = field(0, 0)
    kinds, mass = rng.choice(list("abc"), len(points)), rng.uniform(1, 3, len(points))
    data = {"x": points[:, 0], "y": points[:, 1], "type": kinds, "mass": mass}
    options = {"box": BOX, "scale": 2, "lengths": [6], "finite_size": False, "weight": "mass"}
    study = api.compare(data, by="type", **options)
    images = [
        np.histogram2d(*points[kinds == k].T, 40, BOX, weights=mass[kinds == k])[0] for k in study.sample
    ]
    totals = [np.lib.stride_tricks.sliding_window_view(x, (6, 6)).sum((2, 3)).ravel() for x in images]
    np.testing.assert_allclose(study.cross_correlation[..., 0], np.corrcoef(totals), atol=0.01)
    assert study.whole_ratio == pytest.approx(api.run(data, **options).ratio)
    assert len(study.plot().axes) == 2


def test_a_film_by_frames_has_the_numbers_of_its_frames(hudls):
    film = np.random.default_rng(0).random((6, 48, 48)) < 0.2
    tifffile.imwrite("film.tif", 200 * film.astype(np.uint8), photometric="minisblack")
    options = ["--threshold", 100, "--shape", "pixel", "--frames", "1:"]
    hudls("compare", "film.tif", "--by", "frame:2", *options, "--jobs", 1, "-o", "s.npz", "-o", "s.png")
    hudls("run", "film.tif", *options, "-o", "all.npz")
    study, frames = api.load("s.npz"), api.load("all.npz").ratio_by_frame
    assert study.sample_time.tolist() == [1, 3, 5]
    np.testing.assert_allclose(study.sample_ratio, [frames[i : i + 2].mean(0) for i in (0, 2, 4)], rtol=1e-5)
    stack = api.normalize(film[1:] * 1.0)
    np.testing.assert_allclose(api.compare(stack, by="frame", shape="pixel").sample_ratio, frames, rtol=1e-5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href") and value[0] != "#"]

    def handle_data(self, data):
        self.text += data


def test_a_report_stands_alone_and_names_stay_text(hudls, spectra):
    names = ["<script>alert(1)</script>", r"_$\bad{$ {{ 7*7 }}", "=1+1"]
    study = api.compare({name: group[:2] for name, group in zip(names, spectra.values(), strict=True)})
    study.save("s.html", "s.svg", "s.csv", "s.npz")
    page = Page("s.html")
    assert "script" not in page.tags and all(name in page.text for name in (*names, study.statement))
    assert len(page.links) == 7 and all(
        Image.open(io.BytesIO(base64.b64decode(x.split(",")[1]))) for x in page.links
    )
    assert f"{names[1]}  (n = 2)" in {element.text for element in ElementTree.parse("s.svg").iter()}
    assert "'=1+1" in Path("s.csv").read_text("utf-8")
    api.load("s.npz").save("again.html")
    assert study.statement in Page("again.html").text
    hudls("run", table("a&amp;b.csv", field(0, 0)), "-o", "one.html")
    text = Page("one.html").text
    assert "hudls run 'a&amp;b.csv' -o one.html" in text and api.__version__ in text and "Durian" in text


@pytest.mark.parametrize("change", [lambda points: points + 30, lambda points: points[(points < 16).all(1)]])
def test_run_refuses_tables_that_fill_different_fields(hudls, change):
    names = table("a.csv", field(0, 0)), table("b.csv", change(field(0, 1)))
    assert "hudls compare" in hudls("run", *names, status=1).stderr


def test_the_blank_margins_of_a_clustered_film_are_chance():
    rng = np.random.default_rng(0)
    frames = (
        np.repeat(rng.uniform(0, 40, (30, 2)), 20, 0) + rng.normal(0, 0.7, (600, 2)) for _ in range(300)
    )
    assert len(list(in_one_field((api.Particles.at(each.clip(0, 40)) for each in frames), ""))) == 300


def test_run_widens_the_errors_of_unlike_files_but_not_of_a_film():
    box = [(0, 40)] * 2
    fields = [field(share, seed, 1600) for seed, share in enumerate(np.linspace(0.03, 0.6, 6))]
    found, film = api.run(fields, box=box), api.run(columns(fields, frame=range(6)), box=box)
    assert (
        found.warning_codes == ("unlike_frames",)
        and "hudls compare" in found.warnings[0]
        and not film.warnings
    )
    np.testing.assert_allclose(found.ratio, film.ratio)
    assert (found.ratio_error >= 0.999 * found.ratio_by_frame.std(0, ddof=1) / 6**0.5).all()
    # The shares' own mean has an error of 0.087.
    assert (
        found.r_infinity_high - found.r_infinity_low > 3 * 0.087 > film.r_infinity_high - film.r_infinity_low
    )
    assert not api.run([field(0.3, seed) for seed in range(6)]).warnings


def test_spectrum_refuses_two_samples_but_takes_a_prediction_from_a_shape(hudls, spectra):
    first, second = spectra["even"][:2]
    first.save("a.npz")
    second.save("b.npz")
    assert "hudls compare" in hudls("spectrum", "a.npz", "b.npz", status=1).stderr
    hudls("predict", "b.npz", "--shape", "pixel", "-o", "shape.npz")
    hudls("spectrum", "a.npz", "shape.npz", "-o", "again.npz")
    again = api.load("again.npz")
    np.testing.assert_allclose(again.ratio * again.prediction, first.ratio * first.prediction)

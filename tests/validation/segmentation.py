"""Finding particles: on simulated scenes, and on real micrographs with their authors' labels."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from validation import scenes
from validation.rows import Row
from validation.scoring import analysed, score

LABELLED = Path(__file__).resolve().parents[3] / "shared" / "labelled"


def _scores(make, seeds):
    made = [make(seed=seed) for seed in range(seeds)]
    return [score(s.image, s.labels, volume=s.image.ndim == 3, pixel_size=s.pixel_size) for s in made]


def _span(values, form=".2f"):
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def _row(case, scores, passed):
    figures = {
        "least F1": f"{min(s.f1 for s in scores):.3f}",
        "R / true R": _span([s.off for s in scores]),
        "at the worst L": _span([s.worst for s in scores]),
        "band holds": f"{sum(s.holds for s in scores)} of {len(scores)}",
        "verdicts": ", ".join(sorted({s.spectrum.verdict for s in scores})),
    }
    return Row(case, figures, None if passed is None else all(map(passed, scores)))


def _plateau(case, labels):
    """h over √⟨a⟩, from ten times that length to a quarter of the image, over several patterns.

    ⟨a⟩ is weighted by area, Σa²/Σa, as are all the paper's means over particles.
    """
    values = []
    for image in labels:
        stack, found = analysed(image, labels=True)
        areas = stack.particles.volumes[stack.particles.inside(stack.mask)]
        unit = np.sqrt(areas @ areas / areas.sum())
        values.append(found.h[(10 * unit <= found.L) & (len(image) / 4 >= found.L)].mean() / unit)
    mean = np.mean(values)
    return Row(
        case, {"h / √⟨a⟩": f"{mean:.3f}", "patterns": _span(values, ".3f")}, abs(mean / 0.084 - 1) <= 0.15
    )


def scene_study(quick):
    side, seeds = (512, 1) if quick else (1024, 3)
    rows = []

    def add(case, make, passed):
        rows.append(_row(case, _scores(make, seeds), passed))

    def jammed(s):
        # The verdict's own R(∞) is above 0.01 whenever it says Poissonian.
        return s.f1 >= 0.99 and s.within(1.3) and s.spectrum.verdict != "poissonian"

    def found(s):
        return s.f1 >= 0.97

    def unchanged(s):
        return abs(s.worst - 1) <= 0.15

    for look in scenes.LOOKS:
        add(f"jammed disks, {look}", partial(scenes.disks, "jammed", look, side), jammed)
    # Short of jamming, the number of contacts follows the density, and so would any bias at a contact.
    loose = partial(scenes.disks, "jammed", "domed", side, phi=0.81)
    add("crowded disks, domed, φ = 0.81", loose, lambda s: s.f1 >= 0.99 and s.within(1.15))
    for kind, name in (("foam", "foam"), ("walls", "cell walls")):
        add(name, partial(scenes.cells, kind, side * 3 // 4), found)
    for width, look, phi, blur in (
        (4, "domed", 0.7, 0.6),
        (6, "domed", None, 0.8),
        (7, "dark", None, 0.8),
        (10, "flat", None, 1),
    ):
        spots = partial(scenes.disks, "jammed", look, side * 3 // 8, widths=(width,), phi=phi, blur=blur)
        add(f"spots {width} wide, {look}, φ = {phi or 0.85}", spots, found)
    for widths, step in (((12,), 2), ((8,), 1), ((10, 14), 3))[: 1 if quick else 3]:
        name = f"touching spheres {' and '.join(map(str, widths))} wide, z step {step}"
        add(
            name,
            partial(scenes.spheres, (72, 96, 96) if quick else (96, 128, 128), widths=widths, z_step=step),
            found,
        )
    for look in list(scenes.LOOKS)[:: 3 if quick else 1]:
        add(f"random without overlaps, {look}", partial(scenes.disks, "rsa", look, side, phi=0.35), unchanged)
        add(f"patchy, {look}", partial(scenes.disks, "patchy", look, side), unchanged)
    add(
        "random with overlaps, φ = 0.05", partial(scenes.disks, "poisson", "domed", side, phi=0.05), unchanged
    )
    for widths, phi in (((14, 20), 0.3), ((14, 20), 0.7), ((6,), 0.3)):
        heap = partial(scenes.disks, "poisson", "flat", side * min(widths) // 14, widths=widths, phi=phi)
        name = f"random with overlaps, {min(widths)} wide and up, φ = {phi}"
        add(name, heap, lambda s: s.spectrum.ratio_max.min() >= 1 and "order" not in _claim(s.spectrum))
    side, seeds = 1024, range(3 if quick else 8)
    rows.append(_plateau("jammed disks", [scenes.disks(side=side, seed=seed).labels for seed in seeds]))
    rows.append(_plateau("Voronoi cells", [scenes.cells("voronoi", side, seed).labels for seed in seeds]))
    return rows


def _claim(spectrum):
    return spectrum.judgement.statement.partition("Caution")[0]


def micrographs():
    """Each real image's name, counts, labels and median diameter, and the weight that its labels allow."""
    with (LABELLED / "MANIFEST.tsv").open(encoding="utf-8") as manifest:
        entries = list(csv.DictReader(manifest, delimiter="\t"))
    for entry in entries:
        with reporting(Recorder()), hudls.open_images(LABELLED / entry["image"]) as raw:
            image = raw.frame(0)
        if entry["truth"].endswith(".csv"):
            marks, labels = (
                np.genfromtxt(LABELLED / entry["truth"], delimiter=",", names=True),
                np.zeros(image.shape, int),
            )
            labels[marks["y"].round().astype(int), marks["x"].round().astype(int)] = np.arange(len(marks)) + 1
            yield entry["name"], image, labels, float(entry["diameter"]), "equal"
        else:
            yield (
                entry["name"],
                image,
                tifffile.imread(LABELLED / entry["truth"]),
                float(entry["diameter"]),
                "volume",
            )


def _summary(case, scores, least_f1, shares):
    f1, held, band = (
        np.median([s.f1 for s in scores]),
        sum(s.holds for s in scores),
        np.median([s.band for s in scores]),
    )
    within = {factor: sum(s.within(factor) for s in scores) for factor in (1.25, 1.5)}
    figures = {"median F1": f"{f1:.3f}"} | {
        f"R within {x}×": f"{n} of {len(scores)}" for x, n in within.items()
    }
    figures |= {"band holds": f"{held} of {len(scores)}", "its median width": f"{band:.2f}×"}
    passed = f1 >= least_f1 and all(within[x] >= share * len(scores) for x, share in shares.items())
    return Row(case, figures, bool(passed and held >= 0.85 * len(scores) and band <= 1.6))


def micrograph_study(quick):
    if not LABELLED.is_dir():
        return [Row("skipped", {"because": "the real images in ../shared/labelled are absent"}, None)]
    rows, hinted, plain = [], [], []
    for name, image, labels, diameter, weight in micrographs():
        plain.append(score(image, labels, diameter, weight=weight))
        figures = {}
        if not quick:
            hinted.append(score(image, labels, diameter, width=diameter, weight=weight))
        for title, s in [("`--width`", s) for s in hinted[-1:]] + [("no options", plain[-1])]:
            figures |= {f"{title}: F1": f"{s.f1:.3f}", f"{title}: R / labels' R": f"{s.off:.2f}"}
        figures["band"] = f"{plain[-1].band:.2f}×" + ("" if plain[-1].holds else ", misses")
        rows.append(Row(name, figures, None))
    if hinted:
        rows.append(_summary("`--width` given", hinted, 0.9, {1.25: 2 / 3, 1.5: 0.85}))
    return [*rows, _summary("no options", plain, 0.87, {1.5: 0.75})]

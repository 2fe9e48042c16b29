"""Finding particles: on simulated scenes, and on real micrographs with their authors' labels."""

import csv
import itertools
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy.spatial import cKDTree

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from validation import scenes
from validation.rows import Row
from validation.samples import over_seeds
from validation.scoring import analysed, score, score_centres

SHARED = Path(__file__).resolve().parents[3] / "shared"
LABELLED = SHARED / "labelled"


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
        return s.f1 >= 0.97 and s.within(1.3) and s.holds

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


# Spots are 12 apart and half as wide, and 2.5 times as high as white noise, unless these say otherwise.
LATTICES = {
    "a liquid in white noise": {},
    "dark, in grainy noise": {"pattern": "vacancies", "grain": 0.7, "snr": 5, "dark": True},
    "3 pixels wide": {"pattern": "vacancies", "spacing": 6, "snr": 6},
    "scan lines": {"pattern": "vacancies", "grain": "streaks", "snr": 3.5},
    "a square lattice, through JPEG": {"pattern": "square", "grain": "jpeg", "snr": 3},
    "30 apart, as high as the noise": {"pattern": "hex", "spacing": 30, "snr": 1.2, "side": 1000},
    "contrast that varies tenfold": {"fade": 10},
    "light that varies tenfold": {"pattern": "hex", "fade": 10, "dimmed": True, "dark": True},
    "a ramp 30 spots high": {"ramp": 30},
    "a spacing that varies twofold": {"pattern": "graded", "snr": 4},
    "two sizes": {"second": (0.6, 1), "snr": 4, "spacing": 14},
    "two brightnesses": {"second": (1, 0.5), "snr": 6},
    "dark haloes": {"halo": 0.4},
    "specks of dust": {"specks": 30},
}
DISORDERED = {
    "random, 0.75 spacings apart at least": {"pattern": "random", "snr": 3},
    "the same, in scan lines": {"pattern": "random", "grain": "streaks", "snr": 4},
    "clustered, in grainy noise": {"pattern": "clustered", "grain": 0.7, "snr": 6},
    "sparse, through JPEG": {"pattern": "sparse", "grain": "jpeg", "snr": 4},
    "a void, in grainy noise": {"pattern": "void", "grain": 1.0, "snr": 6},
    "Poisson, with pairs that run together": {"pattern": "poisson", "snr": 6, "spacing": 16, "width": 0.3},
}
VERDICT_SEEDS = [100, 101, *range(200, 208), *range(400, 408), *range(500, 508)]


def _spot_scores(options, seeds, **given):
    made = [scenes.spots(seed=100 + seed, **options) for seed in range(seeds)]
    return [score_centres(s.image, s.centres, 2 / 3 * s.spacing, **given) for s in made]


def _right(s):
    return s.f1 >= 0.99 and s.within(1.15) and s.holds


def _verdicts(case, scores):
    same = sum(s.spectrum.verdict == s.true_verdict for s in scores)
    others = sum(s.spectrum.verdict not in (s.true_verdict, "undecided") for s in scores)
    figures = {"the true centres' verdict": f"{same} of {len(scores)}", "another definite one": f"{others}"}
    return Row(case, figures, same >= 0.9 * len(scores) and not others)


def _verdict_pair(options, index):
    scene = scenes.spots(seed=VERDICT_SEEDS[index], **options)
    scored = score_centres(scene.image, scene.centres, 2 / 3 * scene.spacing)
    return scored.spectrum.verdict, scored.true_verdict


def _many_verdicts():
    """A share of 28 scenes is good to 5%, and one of these to under 2%.

    Among so many, some true centres lie so near a verdict's edge that the noise in the positions tips it.
    """
    pairs = [
        pair
        for look in LATTICES.values()
        for pair in over_seeds(_verdict_pair, look, len(VERDICT_SEEDS), False)
    ]
    same = sum(ours == true for ours, true in pairs)
    tipped = sum(ours != true == "undecided" for ours, true in pairs)
    opposed = sum("undecided" != ours != true != "undecided" for ours, true in pairs)
    figures = {"the true centres' verdict": f"{same} of {len(pairs)}"}
    figures |= {"definite, where theirs is not": f"{tipped}", "against theirs": f"{opposed}"}
    passed = same >= 0.9 * len(pairs) and tipped <= 0.025 * len(pairs) and not opposed
    return Row(f"drawn lattices, on {len(VERDICT_SEEDS)} seeds", figures, passed)


def _calibration(seeds):
    """Where the noise is so strong that the finder errs, it should expect as many errors as it makes."""
    expected = made = 0
    for pattern, seed in itertools.product(("random", "clustered", "vacancies"), range(seeds)):
        scene = scenes.spots(pattern, seed=100 + seed, grain=0.7, snr=3.6)
        stack = analysed(scene.image)[0]
        found = stack.particles.subset(stack.particles.inside(stack.mask))
        true = cKDTree(scene.centres).query(found.centres)[0] < scene.spacing / 3
        expected += np.minimum(found.confidence, 1 - found.confidence).sum()
        made += np.sum(true != found.counted)
    figures = {"errors expected": f"{expected:.0f}", "errors made": f"{made}"}
    return Row("confidence in faint spots", figures, 0.5 <= made / expected <= 2)


def _noise():
    refused = tried = 0
    for grain, side in itertools.product(("white", 0.7, "streaks", 1.5, 3, 8), (200, 700)):
        tried += 1
        try:
            analysed(scenes.noise(grain, (side, side), np.random.default_rng(100 + tried)))
        except hudls.HudlsError as error:
            refused += "found no particles" in str(error)
    return Row("pure noise", {"refused": f"{refused} of {tried}"}, refused == tried)


def spot_study(quick):
    seeds, rows, every = 1 if quick else 2, [], []
    for case, options in list(LATTICES.items())[:: 9 if quick else 1]:
        every += (scores := _spot_scores(options, seeds))
        rows.append(_row(case, scores, _right))
    for case, options in list(DISORDERED.items())[:: 6 if quick else 1]:
        rows.append(_row(case, _spot_scores(options, seeds), lambda s: abs(s.worst - 1) <= 0.15))
    if quick:
        return rows
    weighted = _spot_scores({"pattern": "vacancies", "fade": 10, "snr": 4}, seeds, weight="volume")
    rows.append(_row("spots of one size that fade, weighted by area", weighted, _right))
    faded = _spot_scores({"pattern": "vacancies", "snr": 3.5, "patch": 0.15}, seeds)
    rows.append(
        _row("a patch that fades out", faded, lambda s: s.holds and s.spectrum.verdict != "clustered")
    )
    return [
        *rows,
        _verdicts("drawn lattices", every),
        _many_verdicts(),
        _calibration(seeds),
        _noise(),
    ]


def _opened(path):
    with reporting(Recorder()), hudls.open_images(path) as raw:
        return raw.frame(0)


def _centres(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, ::-1] + 0.5


def _lattice_rows(quick):
    """The images of `spots/` and `large/`. The cones' count is a plain band-pass filter's.

    The others are this finder's own, checked by eye in close-ups, so those rows only guard against a change.
    """
    rows, every, real = [], [], []
    for path in sorted((SHARED / "spots").glob("*.png"))[:: 5 if quick else 1]:
        centres = _centres(path.with_suffix(".csv"))
        spacing = np.median(cKDTree(centres).query(centres, 2)[0][:, 1])
        every.append(score_centres(_opened(path), centres, 2 / 3 * spacing))
        rows.append(_row(path.name, every[-1:], _right))
    if quick:
        return rows
    image, centres = _opened(SHARED / "large/pbse_square.tif"), _centres(SHARED / "large/pbse_square.csv")
    for case, dark, least_f1 in (
        ("pbse_square.tif, its bright gaps", False, 0),
        ("the same, `--dark-particles`", True, 0.98),
    ):
        real.append(score_centres(image, centres, 16, dark_particles=dark))
        rows.append(_row(case, real[-1:], lambda s, least=least_f1: s.f1 >= least and s.within(1.25)))
    rows.append(_verdicts("pbse_square.tif", real))
    rows.append(_verdicts("`spots/`", every))
    for name, count in (
        ("audots.png", 581),
        ("carbon0918.png", 5050),
        ("cones.tif", 7875),
        ("hydrogel.png", 660),
    ):
        stack, found = analysed(_opened(SHARED / "large" / name))
        ours = int(stack.particles.counted.sum())
        figures = {"particles": f"{ours:,}", "expected": f"{count:,}", "verdict": found.verdict}
        rows.append(Row(name, figures, abs(ours / count - 1) <= 0.05))
    return rows


def lattice_study(quick):
    if not (SHARED / "large").is_dir():
        return [Row("skipped", {"because": "the real images in ../shared/large are absent"}, None)]
    return _lattice_rows(quick)


def micrographs():
    """Each real image's name, counts, labels and median diameter, and the weight that its labels allow."""
    with (LABELLED / "MANIFEST.tsv").open(encoding="utf-8") as manifest:
        entries = list(csv.DictReader(manifest, delimiter="\t"))
    for entry in entries:
        image = _opened(LABELLED / entry["image"])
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


def _summary(case, scores):
    """To be published, R must be within a quarter on most images, and never off by half."""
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
    passed = f1 >= 0.95 and within[1.25] >= 0.85 * len(scores) and within[1.5] == len(scores)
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
        rows.append(_summary("`--width` given", hinted))
    return [*rows, _summary("no options", plain)]

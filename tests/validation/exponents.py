"""R(∞)'s interval, α and the verdict, on points and fields whose S(k) is known."""

import numpy as np

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from validation import points
from validation.families import (
    SHAPES,
    Family,
    clusters,
    collective,
    crystal,
    ginibre,
    hard_core,
    lattice,
    random,
    shaken_lattice,
    tiling,
)
from validation.rows import Row
from validation.samples import over_seeds

RANDOM, LIQUID, CLUSTERS = Family(random), Family(hard_core), Family(clusters, 3)
TILES, THINNED = Family(tiling, 2), Family(tiling, 2, 0.02)
# The number of points, the field, and each family with the share of right verdicts that it needs. Where the
# sample is too small to need any, `p_random` and the interval must each tell it from a random one; or, if it
# is random, from clusters of 3.
SAMPLES = [
    (65_000, "square", {Family(lattice, 0.5): 0.8, Family(lattice, 1): 0.9, Family(lattice, 1.5): 0.9}),
    (65_000, "square", {TILES: 0.9, Family(tiling, 4): 0.9, RANDOM: 0.85, LIQUID: 0.9, CLUSTERS: 0.9}),
    (65_000, "square", {Family(crystal, 2, 0.005): 0.9, Family(crystal, 2, 0.05): 0.9}),
    (65_000, "square", {Family(lattice, 1, 0.1): 0.6}),
    (65_000, "cube", {TILES: 0.2, RANDOM: 0.85}),
    (22_500, "square", {Family(collective, 0.5): 0.4, Family(shaken_lattice, 1): 0.8}),
    *((22_500, shape, {Family(lattice, 2): 0.9}) for shape in ("square", "disk", "4:1", "9:1")),
    (22_500, "cube", {Family(lattice, 2): 0}),
    (6400, "square", {Family(lattice, 0.5): 0, Family(lattice, 1): 0.25, Family(lattice, 1.5): 0.4}),
    (6400, "square", {Family(lattice, 2): 0.9, Family(shaken_lattice, 2): 0.9, Family(collective, 3): 0.9}),
    (6400, "square", {Family(collective, 1): 0.25, RANDOM: 0.85, LIQUID: 0.85, CLUSTERS: 0.9}),
    (6400, "square", {Family(crystal, 2, 0.005): 0.7, Family(crystal, 2, 0.05): 0.5, THINNED: 0.5}),
    (6400, "disk", {TILES: 0.8, LIQUID: 0.8}),
    (6400, "4:1", {Family(collective, 1): 0.25, Family(tiling, 4): 0.9}),
    (6400, "9:1", {TILES: 0.7, RANDOM: 0.85, THINNED: 0.4}),
    (6400, "slab", {TILES: 0, LIQUID: 0}),
    (1000, "square", {Family(lattice, 0.5): 0, Family(collective, 1): 0, TILES: 0, RANDOM: 0, LIQUID: 0}),
    (1000, "square", {Family(crystal, 2, 0.05): 0, Family(clusters, 0.6): 0.2, CLUSTERS: 0.9}),
    (1000, "9:1", {Family(lattice, 2): 0}),
    (1000, "cube", {TILES: 0, CLUSTERS: 0}),
    (300, "square", {Family(lattice, 1): 0, RANDOM: 0, LIQUID: 0, CLUSTERS: 0.5}),
    (300, "disk", {Family(ginibre, 2): 0}),
    *((300, shape, {TILES: 0}) for shape in ("4:1", "cube")),
]
QUICK = [
    (6400, "square", {Family(lattice, 2): 0.9, RANDOM: 0.85, Family(crystal, 2, 0.005): 0.7}),
    (6400, "9:1", {Family(tiling, 2): 0.7}),
    (1000, "square", {Family(collective, 1): 0, LIQUID: 0, CLUSTERS: 0.9}),
    (1000, "cube", {Family(lattice, 2): 0}),
]
# The exponent, the side and the blur of a field.
FIELDS = [(-1, 512, 0), (0, 512, 0), (1, 512, 0), (2, 512, 1), (4, 512, 1)]


def reaches(successes, target):
    """Whether their share does. With under 100 seeds, it may miss by two of its own errors."""
    count = len(successes)
    return np.mean(successes) >= target - 2 * np.sqrt(target * (1 - target) / count) * (count < 100)


def row_of(case, found, word, limit, exponent, least_right):
    """Hold the verdicts in `found` to the truth. A `limit` or `exponent` that is not defined is None."""

    def key(name):
        return np.array([getattr(each, name) for each in found])

    right, wrong = key("verdict") == word, (key("verdict") != word) & (key("verdict") != "undecided")
    low, high, told = key("r_infinity_low"), key("r_infinity_high"), key("p_random") < 0.05
    figures = {"seeds": str(len(found)), "right": f"{right.mean():.0%}", "wrong": f"{wrong.mean():.1%}"}
    figures |= {
        "p < 0.05": f"{told.mean():.0%}",
        "interval": f"{np.median(low):.2g} to {np.median(high):.2g}",
    }
    figures |= dict.fromkeys(["R(∞)", "covered", "mean α", "α covered"], "")
    passed = [reaches(right, least_right), reaches(~wrong, 0.95)]
    passed += [((low >= 0) & (low <= key("r_infinity")) & (key("r_infinity") <= high) & (high > 0)).all()]
    if not np.isnan(key("p_random")).all():
        passed.append(
            reaches(~told & (high >= 1), 0.92) if limit == 1 else least_right or reaches(told, 0.85)
        )
    if not least_right:
        passed.append(not np.median(low) <= (4 if limit == 1 else 1) <= np.median(high))
    if limit is not None:
        covered = (low <= limit) & (limit <= high)
        figures |= {"R(∞)": f"{limit:.2g}", "covered": f"{covered.mean():.0%}"}
        passed.append(reaches(covered, 0.9))
    if exponent is not None:
        covered, mean = (
            np.abs(key("exponent") - exponent) <= 1.96 * key("exponent_error"),
            key("exponent").mean(),
        )
        figures |= {"mean α": f"{mean:.2f}", "α covered": f"{covered.mean():.0%}"}
        passed += [reaches(covered, 0.9), abs(mean - exponent) <= max(0.2, np.median(key("exponent_error")))]
    return Row(case, figures, all(passed))


def _of_points(case, seed):
    family, count, shape = case
    return points.long_waves(family, count, seed, shape).judgement


def _of_field(case, seed):
    image = points.picture(*case, seed) if isinstance(case[0], Family) else points.field(*case, seed)
    with reporting(Recorder()):
        return points.spectrum_of(hudls.normalize(image, field=True), lengths=[4], errors="paper").judgement


def _point_rows(quick):
    for count, shape, families in QUICK if quick else SAMPLES:
        for family, least_right in families.items():
            seeds = 12 if quick else 100
            found = over_seeds(_of_points, (family, count, shape), seeds, quick)
            # Beside a floor or an excess, α is the slope over a range, and has no one true value.
            exponent = family.value if family.verdict == "hyperuniform" or family == RANDOM else None
            limit = family.limit(len(SHAPES[shape]))
            yield row_of(
                f"{count:,} in a {shape}: {family}", found, family.verdict, limit, exponent, least_right
            )


def _field_rows(quick):
    seeds = 3 if quick else 100
    for exponent, side, blur in FIELDS:
        found = over_seeds(_of_field, (exponent, side, blur), seeds, quick)
        word = ("clustered", "poissonian", "hyperuniform")[np.sign(exponent) + 1]
        case = f"a {side}² field{', blurred' * blur}, α = {exponent}"
        yield row_of(case, found, word, 0 if exponent > 0 else None, exponent, 0.9)
    for family in [] if quick else [LIQUID, Family(tiling, 2)]:
        found = over_seeds(_of_field, (family, 4096), seeds, quick)
        limit = None if family.limit() else 0
        yield row_of(
            f"4,096 blurred spots as a field: {family}", found, family.verdict, limit, family.value, 0.85
        )


def _plateau(count, seed):
    found = points.run(Family(ginibre, 2).sample(count, seed, "disk")[0])
    return found.fits.h_plateau / found.scale


def study(quick):
    count, seeds = (400, 2) if quick else (1000, 8)
    h = np.array(over_seeds(_plateau, count, seeds, quick))
    figures = {"h in spacings": f"{h.min():.3f} to {h.max():.3f}", "exact": f"{0.5 / np.pi:.3f}"}
    plateau = Row(f"{count:,} Ginibre points", figures, np.abs(2 * np.pi * h - 1).max() <= 0.1)
    return [*_point_rows(quick), *_field_rows(quick), plateau]

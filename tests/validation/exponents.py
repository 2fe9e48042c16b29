"""The exponent, the class and the verdict, on points and fields whose S(k) is known."""

import itertools

import numpy as np

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from validation import points
from validation.rows import Row
from validation.samples import over_seeds

KINDS = [("stable", alpha) for alpha in (0.5, 1, 1.5, 2)]
KINDS += [("Poisson", 0), ("hard core", 0), ("vacancies", 0.005), ("vacancies", 0.05), ("clusters", 0)]
CLASSES = {0.5: "III", 1: "II", 1.5: "I", 2: "I"}


def _of_points(pattern, seed):
    return points.spectrum_of(points.stack_of(pattern.points(seed))).judgement


def _of_field(case, seed):
    with reporting(Recorder()):
        image = points.picture(case, seed) if isinstance(case, points.Pattern) else points.field(*case, seed)
        return points.spectrum_of(hudls.normalize(image, field=True)).judgement


def _shares(found, word):
    verdicts = np.array([each.verdict for each in found])
    return np.mean(verdicts == word), np.mean((verdicts != word) & (verdicts != "undecided"))


def _exponent(found, truth):
    """The mean α, how often the truth is within two errors, and those as text."""
    values, errors = np.array([(each.exponent, each.exponent_error) for each in found]).T
    covered = np.mean(np.abs(values - truth) <= 2 * errors)
    text = {"mean α": f"{values.mean():.2f}", "error": f"{errors.mean():.2f}"}
    return (
        values.mean(),
        covered,
        text | {"scatter": f"{values.std(ddof=1):.2f}", "covered": f"{covered:.0%}"},
    )


def _large_rows(seeds, quick):
    # Shares of so few seeds scatter, so the quick study only catches what is far off.
    exponents, verdicts, slack = [], [], 0.3 * quick
    for kind, value in KINDS:
        pattern = points.Pattern(kind, 65_000, value)
        found = over_seeds(_of_points, pattern, seeds, quick)
        right, wrong = _shares(found, pattern.verdict)
        figures = {"seeds": str(seeds), "right": f"{right:.0%}", "wrong": f"{wrong:.0%}"}
        verdicts.append(Row(f"65,000 points, {pattern}", figures, right >= 0.85 - slack and wrong <= 0.05))
        if kind == "stable":
            mean, covered, figures = _exponent(found, value)
            classed = np.mean([each.hyperuniform_class == CLASSES[value] for each in found])
            passed = abs(mean - value) <= 0.15 and covered >= 0.85 - slack and classed >= 0.8 - slack
            exponents.append(Row(verdicts[-1].case, figures | {"class right": f"{classed:.0%}"}, passed))
    return exponents + verdicts


def _small_rows(seeds, quick):
    samples = {"6,400": (6400, 2, 2), "1,000": (1000, 2, 2), "30,000 in 3D": (30_000, 3, 1)}
    for kind, value in KINDS:
        figures, worst = {}, 0.0
        for name, (count, dim, more) in samples.items():
            pattern = points.Pattern(kind, count, value, dim)
            right, wrong = _shares(over_seeds(_of_points, pattern, more * seeds, quick), pattern.verdict)
            figures[f"{name}: right, wrong"], worst = f"{right:.0%}, {wrong:.0%}", max(worst, wrong)
        yield Row(str(pattern), figures, worst <= 0.05)


def _field_rows(seeds, quick):
    words = {-1: "clustered", 0: "poissonian", 1: "hyperuniform", 4: "hyperuniform"}
    for (side, blur), (alpha, word) in itertools.product([(512, 0), (1024, 1.0)][: 2 - quick], words.items()):
        found = over_seeds(_of_field, (alpha, side, blur), seeds, quick)
        (right, wrong), (mean, _, figures) = _shares(found, word), _exponent(found, alpha)
        figures |= {"right": f"{right:.0%}", "wrong": f"{wrong:.0%}"}
        yield Row(
            f"a {side}² field{', blurred' * (blur > 0)}, α = {alpha}",
            figures,
            abs(mean - alpha) <= 0.3 and right >= 0.9 - quick / 4,
        )
    for kind, alpha in [] if quick else [("hard core", 0), ("stable", 2)]:
        pattern = points.Pattern(kind, 4096, alpha)
        found = over_seeds(_of_field, pattern, seeds, quick)
        (right, wrong), (mean, _, figures) = _shares(found, pattern.verdict), _exponent(found, alpha)
        figures |= {"right": f"{right:.0%}", "wrong": f"{wrong:.0%}"}
        passed = abs(mean - alpha) <= 0.3 and right >= 0.85 and wrong <= 0.05
        yield Row(f"4,096 blurred spots as a field, {pattern}", figures, passed)


def _of_ginibre(count, seed):
    found = points.spectrum_of(points.stack_of(points.ginibre(count, seed)))
    return found.judgement, found.fits.h_plateau / found.scale


def _of_organised(case, seed):
    return points.spectrum_of(points.stack_of(points.random_organisation(case[0], seed, case[1]))).judgement


def _words(found):
    words = [each.verdict for each in found]
    return ", ".join(f"{words.count(word)} {word}" for word in sorted(set(words)))


def _known_rows(quick):
    count, seeds = (600, 1) if quick else (1500, 4)
    found, h = zip(*over_seeds(_of_ginibre, count, seeds, quick), strict=True)
    figures = {"verdicts": _words(found), "α": f"{np.mean([each.exponent for each in found]):.2f}"}
    passed = np.abs(np.divide(h, 0.2821) - 1).max() <= 0.1 and "poissonian" not in _words(found)
    yield Row(f"{count:,} Ginibre points", figures | {"h": f"{min(h):.3f} to {max(h):.3f}"}, passed)
    if not quick:
        # After a third of these steps, the longest waves still remember the random start.
        found = over_seeds(_of_organised, (6400, 30_000), 2, quick)
        figures = {"verdicts": _words(found), "α": f"{np.mean([each.exponent for each in found]):.2f}"}
        passed = "poissonian" not in _words(found)
        yield Row("random organisation, 6,400 disks", figures | {"h": ""}, passed)


def study(quick):
    seeds = 3 if quick else 60
    small = [] if quick else _small_rows(40, quick)
    return [*_large_rows(seeds, quick), *small, *_field_rows(seeds, quick), *_known_rows(quick)]

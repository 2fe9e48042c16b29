"""`hudls compare` on studies whose truth is known. Each kind of field is simulated once, and drawn from."""

from functools import cache
from pathlib import Path

import numpy as np

import hudls_cli as hudls
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.studies.curves import Curves, Sample, shared_lengths, shared_unit
from hudls_cli.studies.permutation import permutation_test
from validation.rows import Row

FLU = Path(__file__).resolve().parents[3] / "shared/studies/flu.csv"


def thinned(count, removed, rng, jitter=None):
    """About `count` points at one to a unit of area, and their box. R(∞) is the share `removed`, exactly.

    They come from a lattice with a point anywhere in each cell, or with this Gaussian `jitter`: α = 2.
    """
    side, spacing = count**0.5, (1 - removed) ** 0.5
    cells = int(side / spacing) + 5
    sites = np.indices((cells, cells)).reshape(2, -1).T - 2 - rng.random(2)
    at = spacing * (
        sites + (rng.random(sites.shape) if jitter is None else rng.normal(0, jitter, sites.shape))
    )
    return at[((at >= 0) & (at < side)).all(1) & (rng.random(len(at)) >= removed)], [(0, side)] * 2


@cache
def pool(size, count, removed, spread=0.0, jitter=None):
    """Spectra. With a `spread`, each has its own R(∞), evenly within that of `removed`."""
    rng = np.random.default_rng([count, round(1000 * removed), round(1000 * spread)])
    shares = removed + spread * np.linspace(-1, 1, size)
    fields = (thinned(count, share, rng, jitter) for share in shares)
    return [hudls.run(points, box=box, threads=1) for points, box in fields]


def drawn(rng, *parts):
    """Groups of distinct fields. Each part is a list of (pool, how many)."""
    left = {id(each): list(rng.permutation(len(each))) for part in parts for each, _ in part}
    return [[each[left[id(each)].pop()] for each, count in part for _ in range(count)] for part in parts]


def p_value(groups):
    """As `compare` gives it, without the time that pooling takes."""
    samples = [Sample("", "", each) for group in groups for each in group]
    _, sizes = shared_unit(samples)
    curves = Curves.of(samples, sizes, shared_lengths(samples, sizes))
    return permutation_test(curves, np.repeat(np.arange(len(groups)), list(map(len, groups)))).p


def _share(case, outcomes, what, least=0.0, most=1.0):
    share, target = np.mean(outcomes), f"≥ {least:.0%}" if least else f"≤ {most:.0%}"
    figures = {"studies": str(len(outcomes)), "found": f"{what} in {share:.1%}", "target": target}
    return Row(case, figures, bool(least <= share <= most))


def _tests(size, studies, rng):
    # A pool's own mean is off by chance, which is a true difference. So the noisiest needs the most fields.
    small, usual, large = pool(3 * size, 200, 0.15), pool(size, 600, 0.15), pool(size, 2000, 0.15)
    swinging = [pool(size, count, 0.15, jitter=0.15) for count in (300, 900)]
    alike = {
        "6 and 6 fields of 600 points": ([(usual, 6)], [(usual, 6)]),
        "4 and 12 fields, of mixed sizes": ([(small, 2), (large, 2)], [(small, 4), (usual, 4), (large, 4)]),
        "4 fields of 200 points, and 10 of 2,000": ([(small, 4)], [(large, 10)]),
        "10 fields of 200 points, and 4 of 2,000": ([(small, 10)], [(large, 4)]),
        "three groups, of 200, 600 and 2,000 points": ([(small, 3)], [(usual, 5)], [(large, 4)]),
        "lattices whose R swings, of 300 and 900 points": ([(swinging[0], 6)], [(swinging[1], 6)]),
    }
    for case, parts in alike.items():
        found = [p_value(drawn(rng, *parts)) < 0.05 for _ in range(studies)]
        yield _share(f"alike: {case}", found, "p < 0.05", most=0.07)
    found = [p_value(drawn(rng, [(usual, 6)], [(pool(size, 600, 0.4), 6)])) < 0.05 for _ in range(studies)]
    yield _share("R(∞) of 0.15 against 0.4, six fields of 600 points each", found, "p < 0.05", 0.9)


def _pools(size, studies, rng):
    def pooled(fields, count):
        return [hudls.compare({"": drawn(rng, [(fields, count)])[0]}) for _ in range(studies)]

    for case, fields, truth in (
        ("R(∞) = 0.15", pool(size, 600, 0.15), 0.15),
        ("R(∞) = 0.4", pool(size, 600, 0.4), 0.4),
        ("R(∞) from 0.03 to 0.3", pool(size, 1000, 0.165, 0.135), 0.165),
    ):
        found = [
            each.group_r_infinity_low[0] <= truth <= each.group_r_infinity_high[0]
            for each in pooled(fields, 6)
        ]
        yield _share(f"six fields, {case}", found, "covered", 0.9)
    for case, removed in (("α = 2", 0), ("α = 2, and 2% removed", 0.02)):
        found = [
            (each.group_verdict[0] == "hyperuniform") != bool(removed)
            for each in pooled(pool(3 * size, 1000, removed), 40)
        ]
        yield _share(
            f"40 fields of 1,000 points, {case}", found, f"{'not ' * bool(removed)}hyperuniform", 0.8
        )


def _species(rng):
    """The theory takes R from the cells' own structure: a window's count is a sum of independent trials."""
    points, box = thinned(40_000, 0, rng)
    other = thinned(40_000, 0, rng)[0]
    for case, at, kinds in (
        ("a hyperuniform pattern shared out at random", points, rng.integers(2, size=len(points))),
        (
            "two independent hyperuniform species",
            np.vstack([points, other]),
            np.repeat([0, 1], [len(points), len(other)]),
        ),
    ):
        found = hudls.compare(
            {"x": at[:, 0], "y": at[:, 1], "type": kinds},
            by="type",
            box=box,
            lengths=["2units", "4units", "8units"],
        )
        L = found.L_units
        # Along one axis, a window of whole length L covers L − 1/3 in the mean square of the cells' shares.
        ratio = 1 - (1 - 1 / (3 * L)) ** 2
        worst = np.abs(found.cross_correlation[0, 1] - (ratio - 1) / (ratio + 1) * (at is points)).max()
        yield Row(
            case, {"studies": "1", "found": f"off by {worst:.3f}", "target": "≤ 0.1"}, bool(worst <= 0.1)
        )


def _correlation_errors(studies, rng):
    sigmas = []
    for _ in range(studies):
        (first, box), second = thinned(400, 0.3, rng), rng.uniform(0, 20, (400, 2))
        (x, y), kinds = np.vstack([first, second]).T, np.repeat([0, 1], [len(first), len(second)])
        found = hudls.compare({"x": x, "y": y, "type": kinds}, by="type", box=box, scale=2, lengths=[5])
        sigmas.append(found.cross_correlation[0, 1, 0] / found.cross_correlation_error[0, 1, 0])
    return _share("small independent species", np.abs(sigmas) < 2, "within two errors of 0", 0.9)


def study(quick):
    rng = np.random.default_rng(0)
    with reporting(Recorder()):
        if quick:
            return list(_species(rng))
        rows = [
            *_tests(100, 1000, rng),
            *_pools(100, 100, rng),
            *_species(rng),
            _correlation_errors(100, rng),
        ]
        if FLU.exists():
            # M2 is the protein that every sheet was stained for.
            p = hudls.compare(
                FLU, by="subject", group="virustype", select={"type": "M2"}, box=[(0, 3331)] * 2
            ).p_value
            rows.append(
                Row(
                    "`flu.csv`, M2 by `virustype`",
                    {"studies": "1", "found": f"p = {p:.2g}", "target": "< 0.01"},
                    p < 0.01,
                )
            )
    return rows

"""What must not pass for order or for a floor; and how few points show order."""

import numpy as np

from validation import points
from validation.exponents import reaches
from validation.families import Family, random, tiling
from validation.rows import Row
from validation.samples import over_seeds


def _table(at, **columns):
    return dict(zip("xyz", at.T, strict=False)) | columns


def sizes(seed, count, sigma, shape="square"):
    at, sides = Family(random).sample(count, seed, shape)
    diameters = np.random.default_rng([seed, 1]).lognormal(-1.5, sigma, len(at))
    return points.run(_table(at, diameter=diameters), None if shape == "disk" else sides, **points.FEW_PIXELS)


def slow_gas(seed, count, step):
    """Twenty frames of points that diffuse through a box twice as wide as the field."""
    rng, side = np.random.default_rng(seed), count**0.5
    at = (rng.random((4 * count, 2)) * 2 * side + rng.normal(0, step, (20, 4 * count, 2)).cumsum(0)) % (
        2 * side
    )
    frame, _ = np.nonzero(inside := (at < side).all(2))
    return points.run(_table(at[inside], frame=frame), (side, side), **points.FEW_PIXELS)


def hard_disks(seed, count, phi):
    """In equilibrium, by Metropolis's steps in a periodic box, from a square lattice."""
    rng, side, diameter = np.random.default_rng(seed), count**0.5, 2 * (phi / np.pi) ** 0.5
    row = int(np.ceil(side))
    at = rng.permutation(np.indices((row, row)).reshape(2, -1).T * side / row)[:count]
    for index, step in zip(
        rng.integers(count, size=100 * count), rng.normal(0, 0.6, (100 * count, 2)), strict=True
    ):
        apart = (at - at[index] - step + side / 2) % side - side / 2
        apart[index] = side
        if (apart * apart).sum(1).min() > diameter**2:
            at[index] = (at[index] + step) % side
    return points.run(at, (side, side))


def distorted(seed, count, tilt, barrel):
    """α = 2, with a density that tilts by a share along x, or a lens that moves the corners by one."""
    at, sides = Family(tiling, 2).sample(round(1.44 * count), seed)
    at = (at / sides - 0.5) * 1.2
    at *= 1 + barrel * 2 * np.sum(at**2, 1, keepdims=True)
    at[:, 0] *= 1 + tilt / 2 * at[:, 0]
    return points.run((at + 0.5) * count**0.5, (count**0.5,) * 2, scale=2.5, lengths=[4], errors="paper")


def _one(case, seed):
    found = case[0](seed, *case[1:])
    return (
        found.p_random < 0.05,
        found.r_infinity_high < 1,
        found.r_infinity_low > 0,
        "gradient" in found.warning_codes,
    )


RANDOM = {
    "30 random points": (sizes, 30, 0),
    "100 in a disk, lognormal sizes of σ = 0.5": (sizes, 100, 0.5, "disk"),
    "300, σ = 1": (sizes, 300, 1),
    "1,000 in a cube, σ = 0.5": (sizes, 1000, 0.5, "cube"),
    "1,000 in a field of 9:1, σ = 1": (sizes, 1000, 1, "9:1"),
    "5,000, σ = 0.8": (sizes, 5000, 0.8),
    "5,000, σ = 1": (sizes, 5000, 1),
    "20 frames of 900, in steps of 0.15 spacings": (slow_gas, 900, 0.15),
    "20 frames of 300, in steps of 1": (slow_gas, 300, 1),
}
# The tilt, the barrel, and how often they must be named.
TRENDS = [(0, 0, 0), (0.005, 0, 0), (0.06, 0, 0.95), (0, 0.003, 0), (0, 0.02, 0.95)]


def study(quick):
    rows, seeds = [], 12 if quick else 200
    for name, case in list(RANDOM.items())[slice(2, None, 4) if quick else slice(None)]:
        told, ordered, _, named = np.array(over_seeds(_one, case, seeds, quick)).T
        figures = {"seeds": str(seeds), "p < 0.05": f"{told.mean():.1%}", "R(∞) < 1": f"{ordered.mean():.1%}"}
        rows.append(Row(name, figures, reaches(~(told | ordered), 0.92) and reaches(~named, 0.98)))
    seeds = 3 if quick else 100
    told = np.array(over_seeds(_one, (hard_disks, 80, 0.3), seeds, quick))[:, 0]
    rows.append(
        Row(
            "80 hard disks at φ = 0.3",
            {"seeds": str(seeds), "p < 0.05": f"{told.mean():.0%}"},
            reaches(told, 0.9),
        )
    )
    for tilt, barrel, least in TRENDS[2::2] if quick else TRENDS:
        *_, floor, named = np.array(over_seeds(_one, (distorted, 10_000, tilt, barrel), seeds, quick)).T
        figures = {
            "seeds": str(seeds),
            "a floor is claimed": f"{floor.mean():.0%}",
            "warned": f"{named.mean():.0%}",
        }
        passed = reaches(~floor, 0.95) and (
            reaches(named, least) if tilt or barrel else reaches(~named, 0.98)
        )
        rows.append(Row(f"10,000 of α = 2, tilt {tilt:.1%}, barrel {barrel:.1%}", figures, passed))
    return rows

"""The finders' quick building blocks, against scipy's plain ones."""

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from hudls_cli.base.components import components
from hudls_cli.segment import instances
from hudls_cli.segment.blocks import blurred, spread
from hudls_cli.segment.rays import interpolated


@pytest.mark.parametrize("links", [0, 40, 150, 1000])
def test_components_are_scipys(links):
    first, second = np.random.default_rng(links).integers(200, size=(2, links))
    graph = sparse.coo_array((np.ones(links), (first, second)), (200, 200))
    np.testing.assert_array_equal(components(200, first, second), connected_components(graph, False)[1])


def test_a_shuffled_chain_is_one_component():
    order = np.random.default_rng(0).permutation(5000)
    assert not components(5000, order[1:], order[:-1]).any()


def plain_seeds(core):
    seeds, split = np.zeros(core.shape, int), [False]
    for level in (0.8, 0.5, 0.25):
        hills, count = ndimage.label(core > level)
        for hill in (hills == number + 1 for number in range(count)):
            if not (inside := set(seeds[hill]) - {0}) and hill.sum() >= 4:
                seeds[hill] = len(split)
                split.append(False)
            for seed in inside if level == 0.5 else ():
                split[seed] = len(inside) > 1
    return seeds, len(split) - 1, split


def test_seeds_are_the_highest_level_of_each_hill():
    rng, splits = np.random.default_rng(0), 0
    for _ in range(60):
        core = ndimage.gaussian_filter(rng.normal(size=rng.integers(1, 60, 2)), rng.uniform(0, 3))
        core = (0.4 * core / (core.std() or 1) + rng.uniform(-1, 1.5)).astype(np.float32)
        for ours, plain in zip(found := instances._seeds(core), plain_seeds(core), strict=True):
            np.testing.assert_array_equal(ours, plain)
        splits += found[2].sum()
    assert splits > 20


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(9, 14), (1, 5), (5, 2, 7)])
@pytest.mark.parametrize("dtype", [bool, np.uint16, np.float16, ">f8"])
def test_interpolation_is_scipys(shape, periodic, dtype):
    rng = np.random.default_rng(0)
    frame = (rng.integers(3, size=shape) * 300).astype(dtype)
    points = rng.uniform(-20, 20, (len(shape), 3, 400))
    points[:, 0], points[:, 1, 0] = points[:, 0].round(), -1e-20
    plain = ndimage.map_coordinates(frame.astype(float), points, None, 1, ("nearest", "grid-wrap")[periodic])
    np.testing.assert_allclose(interpolated(frame, points, periodic), plain, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 3), (30, 200), (170, 9, 12)])
def test_a_blur_is_scipys_along_short_and_long_sides(shape):
    grid = np.random.default_rng(0).random(shape, np.float32)
    plain = ndimage.gaussian_filter(grid.astype(float), 1.2, mode="constant", truncate=3)
    np.testing.assert_allclose(blurred(grid, 1.2), plain, rtol=1e-5)


def test_blocks_spread_linearly_to_any_band():
    coarse = np.random.default_rng(0).random((9, 6), np.float32)
    plain = ndimage.zoom(coarse, (4, 3), order=1, mode="nearest", grid_mode=True)
    for top, rows in ((0, 36), (5, 13), (28, 7)):
        band = spread(coarse, (4, 3), (rows, 17), top)
        np.testing.assert_allclose(band, plain[top : top + rows, :17], atol=1e-6)

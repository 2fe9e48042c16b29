"""Memory and scaling, in whole processes."""

from pathlib import Path

import numpy as np
import tifffile

from benchmarks.tools import (
    CAMERA,
    DISKS,
    HUDLS,
    PERIODIC,
    amount,
    gauged,
    micrograph,
    process,
    ratio,
    seconds,
    shell,
)


def _typical(command):
    """Once to plan and to fill the file cache, and then the median of three."""
    return np.median([gauged(command) for _ in range(4)][1:], 0)


def memory():
    rows = []
    for boundary in ("periodic", "open"):
        small, large, film = (
            _typical(f"{HUDLS} run {micrograph(*image)} {DISKS} --boundary {boundary}")
            for image in (["1900x1900"], ["6000x6000"], ["6000x6000", 4])
        )
        rows += [
            amount(f"peak memory of `run`, {boundary}, one frame", large[1], "MB", 800),
            amount(f"peak memory of `run`, {boundary}, four frames", film[1], "MB", 800),
            ratio(f"ten times the pixels, {boundary}: time", large[0], small[0], "1900²", 13),
            ratio(f"ten times the pixels, {boundary}: memory", large[1], small[1], "1900²", 11, "MB"),
        ]
    return rows


def stacks():
    rows = []
    commands = {
        "`normalize` to a file": "{hudls} normalize {image} -o {frames}.npz",
        "`variance` of that file": "{hudls} variance {frames}.npz",
        "the four-command pipe": "{hudls} normalize {image} | {hudls} variance - | "
        f"{{hudls}} predict - {DISKS} | {{hudls}} spectrum -",
        "`run`": f"{{hudls}} run {{image}} {DISKS}",
    }
    for name, command in commands.items():
        few, many = (
            _typical(command.format(hudls=HUDLS, image=micrograph("512x512", frames), frames=frames))
            for frames in (100, 1000)
        )
        rows.append(ratio(f"1,000 frames of 512², {name}: time", many[0], few[0], "100 frames", 11))
        rows.append(ratio(f"1,000 frames of 512², {name}: memory", many[1], few[1], "100 frames", 1.3, "MB"))
    Path("batch").mkdir()
    for index in range(8):
        Path(f"batch/{index}.tif").hardlink_to(micrograph().split()[0])
    batch = f"rm -rf results; {HUDLS} run batch --each --out-dir results {CAMERA} {DISKS}"
    single, shared = seconds(process(f"{batch} --jobs 1 --threads 1"), process(batch), rounds=3)
    return [*rows, ratio("a batch of eight 6000² files on all cores", shared, single, "on one")]


def large():
    name = micrograph(frames=4).split()[0]
    _, writing = gauged(f"{HUDLS} normalize {f'{name} ' * 8} {CAMERA} -o long.npz")
    _, reading = gauged(f"{HUDLS} variance long.npz {PERIODIC} -o long.variance.npz")
    shell(f"cat long.npz | {HUDLS} variance - {PERIODIC} -o piped.variance.npz")
    size = Path("long.npz").stat().st_size
    with np.load("long.variance.npz") as archive, np.load("piped.variance.npz") as piped:
        assert size > 2**32 and len(archive["variance"]) == 32
        assert (archive["variance"][:4] == archive["variance"][-4:]).all()
        assert (archive["variance"] == piped["variance"]).all()
    Path("long.npz").unlink()

    image = tifffile.imread(micrograph().split()[0])
    corners = [(y % 5000, x % 5000) for y in range(0, 30_000, 512) for x in range(0, 30_000, 512)]
    tiles = (image[y : y + 512, x : x + 512] for y, x in corners)
    tifffile.imwrite(
        "slide.tif", tiles, shape=(30_000, 30_000), dtype=np.uint16, tile=(512, 512), bigtiff=True
    )
    elapsed, slide = gauged(f"{HUDLS} run slide.tif {CAMERA} {DISKS} --bin 5")
    return [
        amount(f"writing an `.npz` of {size / 1e9:.1f} GB: peak memory", writing, "MB"),
        amount("`variance` of it, periodic: peak memory", reading, "MB"),
        amount("`run --bin 5` on a tiled 30,000² TIFF: peak memory", slide, "MB", 2000),
        amount("the same: time", elapsed, "s"),
    ]

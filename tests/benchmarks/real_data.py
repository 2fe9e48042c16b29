"""What real data brings: masks, films, particles to find and tables. Peers are timed where installed."""

from importlib.util import find_spec

import numpy as np
import scipy.fft
import tifffile
from validation import scenes
from validation.rows import Row

from benchmarks.tools import (
    DISKS,
    HUDLS,
    amount,
    analysis,
    fft_of,
    gauged,
    micrograph,
    process,
    ratio,
    script,
    seconds,
)

RECIPE = """
import sys, numpy as np, tifffile
from scipy import ndimage
from skimage import filters, segmentation
image = ndimage.gaussian_filter(tifffile.imread(sys.argv[1]).astype(np.float32), 1)
inside = image > filters.threshold_otsu(image)
depth = ndimage.distance_transform_edt(inside)
tops = (depth == ndimage.maximum_filter(depth, 9)) & (depth > 3)
segmentation.watershed(-depth, ndimage.label(tops)[0], mask=inside)
"""
TRACKPY = """
import tifffile, trackpy
trackpy.quiet()
trackpy.batch(tifffile.imread("film100.tif"), 9, engine="numba", processes=2)
"""
HISTOGRAM = """
import numpy as np, scipy.fft
x, y = np.loadtxt("million.csv", delimiter=",", skiprows=1).T
scipy.fft.rfft2(np.histogram2d(x, y, 4000)[0], workers=-1)
"""
FREUD = """
import numpy as np, freud
points = np.loadtxt("cube.csv", delimiter=",", skiprows=1) - 23
freud.diffraction.StaticStructureFactorDirect(50, 2.0).compute((freud.box.Box.cube(46), points))
"""


def masks():
    np.save("dish.npy", np.hypot(*np.ogrid[-3000:3000, -3000:3000]) < 2950)
    options = f"{micrograph()} {DISKS} --mask dish.npy"
    fft, whole = seconds(fft_of(), analysis(options), rounds=3)
    return [
        ratio("round mask, whole analysis", whole, fft, "FFT", 24),
        amount("the same: peak memory", gauged(f"{HUDLS} run {options}")[1], "MB", 800),
    ]


def films():
    options = f"{micrograph('512x512', 400)} {DISKS}"
    frame = tifffile.imread(options.split()[0], key=0).astype(float)
    alone = f"{HUDLS} run {options} --threads 1"
    ffts, both, one, single, pair = seconds(
        lambda: [scipy.fft.rfft2(frame, workers=2).shape for _ in range(400)],
        analysis(f"{options} --threads 2"),
        analysis(f"{options} --threads 1"),
        process(alone),
        process(f"{alone} & {alone} && wait $!"),
        rounds=11,
    )
    return [
        ratio("400 open frames of 512², whole analysis", both, ffts, "their FFTs", 8),
        ratio("the same, on two cores", both, one, "on one", 1 / 1.6),
        ratio("the least that these cores allow: half of two processes at once", pair / 2, single, "one"),
    ]


def segmenting():
    """Jammed disks 14 and 20 wide, and a lattice of soft spots 14 apart: 1000² of each, repeated."""
    disks = scenes.disks(look="domed", side=1000, wrapped=True).image
    tifffile.imwrite("disks1000.tif", disks)
    tifffile.imwrite("disks6000.tif", np.tile(disks, (6, 6)))
    tifffile.imwrite("spots6000.tif", np.tile(scenes.spots("hex", 1000, spacing=14, snr=4).image, (6, 6)))
    frames = [scenes.spots("hex", 500, seed, spacing=14, snr=4).image for seed in range(10)]
    for count in (10, 100):
        tifffile.imwrite(f"film{count}.tif", frames * (count // 10))

    def in_turn(name, other, rounds):
        """The least time and memory of each. The first round also plans the transforms."""
        return np.min([[gauged(f"{HUDLS} run {name}.tif"), gauged(other)] for _ in range(rounds)], 0)

    rows, peaks = [], []
    for case, name, rounds, most in (
        ("6000² of touching disks", "disks6000", 3, 0.6),
        ("6000² of soft spots", "spots6000", 3, 0.7),
        ("1000² of touching disks", "disks1000", 15, 2),
    ):
        (time, peak), (recipe, _) = in_turn(name, f"{script(RECIPE)} {name}.tif", rounds)
        rows.append(ratio(f"whole `run` on {case}", time, recipe, "scikit-image's recipe", most))
        peaks.append(peak)
    many, few = in_turn("film100", f"{HUDLS} run film10.tif", 2)
    rows.append(amount("peak memory at 6000²", max(peaks), "MB", 1000))
    rows.append(ratio("peak memory for 100 frames of 500²", many[1], few[1], "10 frames", 1.3, "MB"))
    if find_spec("trackpy") and find_spec("numba"):
        (ours, _), (theirs, _) = in_turn("film100", script(TRACKPY), 3)
        rows.append(ratio("whole `run` on 100 frames of 500²", ours, theirs, "`trackpy.batch`", 1))
    else:
        rows.append(Row("100 frames of 500²", {"not measured": "it needs trackpy and numba"}, False))
    return rows


def tables():
    rng = np.random.default_rng(0)
    np.savetxt("million.csv", 1000 * rng.random((10**6, 2)), "%.6f", ",", header="x,y", comments="")
    times = seconds(process(f"{HUDLS} run million.csv"), process(script(HISTOGRAM)), rounds=5)
    rows = [ratio("whole `run` on a million points", *times, "`loadtxt`, histogram and FFT", 2)]
    if find_spec("freud"):
        np.savetxt("cube.csv", 46 * rng.random((10**5, 3)), "%.6f", ",", header="x,y,z", comments="")
        ours = f"{HUDLS} run cube.csv --box 0:46,0:46,0:46 --boundary periodic"
        times = seconds(process(ours), process(script(FREUD)), rounds=1)
        rows.append(ratio("whole `run` on 100,000 points in 3D", *times, "freud's direct S(k) to k = 2"))
    return rows

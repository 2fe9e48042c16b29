"""Time, on a 6000² uint16 TIFF at the default lengths unless a row says otherwise."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import scipy.fft
import tifffile

import hudls_cli as hudls
from benchmarks.tools import (
    CAMERA,
    DISKS,
    HUDLS,
    PERIODIC,
    PYTHON,
    amount,
    analysis,
    fft_of,
    micrograph,
    process,
    ratio,
    seconds,
    shell,
)
from hudls_cli.base.threads import core_count
from hudls_cli.geometry.lengths import default_lengths

LENGTHS = default_lengths(3000)
ROOT, RELEASE = Path(__file__).resolve().parents[2], "7423d08"


def _one_more(options, size="6000x6000", rounds=7):
    """The FFT, a whole analysis of one frame, and what each further frame adds."""
    jobs = [analysis(f"{micrograph(size, count)} {DISKS} {options}") for count in (1, 4)]
    fft, one, four = seconds(fft_of(size), *jobs, rounds=rounds)
    return fft, one, (four - one) / 3


def _by_convolution(image):
    """The paper's way: transform each window, multiply, transform back, and take the variance."""
    with scipy.fft.set_workers(core_count()):
        spectrum = scipy.fft.rfft2(image)
        for L in LENGTHS:
            window = scipy.fft.rfft2(np.full((L, L), 1 / L**2), image.shape)
            yield scipy.fft.irfft2(spectrum * window, image.shape).var()


def frames():
    fft, whole, periodic = _one_more(PERIODIC)
    open_fft, open_whole, opened = _one_more("")
    image = (tifffile.imread(micrograph().split()[0]) - 200.0) / 3000
    stack, theirs = hudls.normalize(image), []
    (paper,) = seconds(lambda: theirs.extend(_by_convolution(image)), rounds=1, warm=False)
    (ours,) = seconds(analysis(f"{micrograph()} {DISKS} {PERIODIC}"))
    difference = np.abs(hudls.variance(stack, boundary="periodic").variance[0] / theirs - 1).max()
    return [
        ratio("one more frame, periodic", periodic, fft, "FFT", 1.25),
        ratio("one more frame, open", opened, open_fft, "FFT", 5),
        ratio(f"whole analysis, periodic, {len(LENGTHS)} lengths", whole, fft, "FFT", 2),
        ratio("whole analysis, open", open_whole, open_fft, "FFT"),
        ratio("whole analysis, periodic, against the paper's method", ours, paper, "convolutions"),
        amount("largest difference from those float64 convolutions", 1e6 * difference, "ppm", 10),
    ]


def windows():
    fft, _, gaussian = _one_more(f"{PERIODIC} --window gaussian")
    rows = [ratio("one more frame, Gaussian, periodic", gaussian, fft, "FFT", 1.25)]
    np.save("dish.npy", np.hypot(*np.ogrid[-3000:3000, -3000:3000]) < 2950)
    for case, options, per_length, most in (
        ("sphere, periodic", f"--window sphere {PERIODIC}", False, 10),
        ("sphere, open", "--window sphere", True, 2),
        ("sphere, masked", "--window sphere --mask dish.npy", True, 2),
    ):
        run, transform = analysis(f"{micrograph()} {DISKS} {options}"), fft_of()
        _, fft, whole = seconds(transform, transform, run, rounds=3, warm=False)
        count = len(Path("out.csv").read_text().splitlines()) - 1 if per_length else 1
        rows.append(
            ratio(
                f"whole analysis, {case}{', for each length' * per_length}", whole / count, fft, "FFT", most
            )
        )
    return rows


def shapes():
    rows = []
    for name, size, most in (("320³", "320x320x320", 1.5), ("5987²", "5987x5987", 1.25)):
        fft, whole, more = _one_more(PERIODIC, size, rounds=3)
        rows.append(ratio(f"{name}, periodic, one more frame", more, fft, "its FFT", most))
        rows.append(ratio(f"{name}, periodic, whole analysis", whole, fft, "its FFT", most))
    small = fft_of("512x512")
    ffts, film = seconds(
        lambda: [small().shape for _ in range(1000)],
        analysis(f"{micrograph('512x512', 1000)} {DISKS} {PERIODIC}"),
        rounds=5,
    )
    return [*rows, ratio("1,000 frames of 512², periodic, whole analysis", film, ffts, "their FFTs", 2)]


def _script():
    image = f"tifffile.imread('{micrograph().split()[0]}').astype(float)"
    return process(
        f'{PYTHON} -c "import tifffile, scipy.fft; scipy.fft.rfft2({image}, workers={core_count()})"'
    )


def _run():
    return f"{HUDLS} run {micrograph()} {DISKS} {PERIODIC} -o out.csv"


def release():
    """Whole processes, against the first release's. Single runs scatter by a sixth, so there are many."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE, "hudls_cli"], capture_output=True)
    if archive.returncode:
        return [amount(f"skipped: this checkout lacks commit {RELEASE}", 0, "")]
    Path("release").mkdir()
    subprocess.run(["tar", "x", "-C", "release"], input=archive.stdout, check=True)
    shutil.copytree(ROOT / "hudls_cli", "ours/hudls_cli")
    shell(f"{PYTHON} -m compileall -q release ours")
    steps = [f"normalize {micrograph()}", f"variance - {PERIODIC}", f"predict - {DISKS}", "spectrum -"]
    rows = []
    for case, commands, rounds in (
        ("whole `run`, four periodic frames", [f"run {micrograph(frames=4)} {DISKS} {PERIODIC}"], 25),
        ("the four-command pipe", steps, 25),
        ("`hudls --help`", ["--help"], 101),
    ):
        pipes = (
            " | ".join(f"PYTHONPATH={folder} {PYTHON} -m hudls_cli -q {command}" for command in commands)
            for folder in ("ours", "release")
        )
        rows.append(ratio(case, *seconds(*map(process, pipes), rounds=rounds), "release 0.1.0", 1.1))
    return rows


def wisdom():
    def first_run():
        shutil.rmtree("new", ignore_errors=True)
        shell(f"HUDLS_CACHE=new {_run()}")

    # Where wisdom cannot be saved, plans are estimated.
    unmeasured = process(f"HUDLS_CACHE=/dev/null/none {_run()}")
    first, later, guessed = seconds(first_run, process(f"HUDLS_CACHE=new {_run()}"), unmeasured, rounds=5)
    film = f"{HUDLS} run {micrograph(frames=4)} {DISKS} {PERIODIC} -o out.csv"
    planned, estimated = seconds(
        process(f"HUDLS_CACHE=new {film}"), process(f"HUDLS_CACHE=/dev/null/none {film}")
    )
    return [
        ratio("the first run", first, later, "a later run"),
        amount("of which planning", first - later, "s", 3),
        ratio("a run with unmeasured plans", guessed, later, "a later run"),
        ratio("the same for four frames", estimated, planned, "a later run"),
    ]


def particles():
    shell(f"{HUDLS} simulate rsa --size 6000x6000 --shape disk --width 9 --phi 0.192 {CAMERA} -o dense.tif")
    lattice = "vacancy --vacancies 0 --spacing 18.98 --size 6000x6000"
    shell(f"{HUDLS} simulate {lattice} --shape disk --width 9 --blur 1 {CAMERA} -o grey.tif")
    rows = []
    for kind, options in (("thresholded", "dense.tif --threshold 1700"), ("grey", f"grey.tif {CAMERA}")):
        fft, whole = seconds(fft_of(), analysis(f"{options} --shape measured {PERIODIC}"), rounds=3)
        rows.append(
            ratio(f"`--shape measured`, 100,000 particles, {kind}, whole analysis", whole, fft, "FFT", 10)
        )
    for kind, options in (("squares", "square"), ("disks", "disk"), ("continuum disks", "disk --continuum")):
        command = f"{HUDLS} simulate rsa --phi max --size 6000x6000 --width 15 --shape {options}"
        transform = fft_of()
        _, fft, whole = seconds(transform, transform, process(command), rounds=1, warm=False)
        rows.append(ratio(f"`simulate rsa` to saturation, {kind} 15 wide", whole, fft, "FFT", 200))
    np.savetxt(
        "sizes.csv", np.random.default_rng(0).lognormal(2.5, 0.3, 100_000), header="diameter", comments=""
    )
    script, table = seconds(
        _script(), process(f"{HUDLS} predict --shape disk --width-table sizes.csv"), rounds=3
    )
    return [*rows, ratio("`hudls predict` for 100,000 diameters", table, script, "script")]

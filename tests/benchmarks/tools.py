"""Inputs, clocks and gauges."""

import contextlib
import io
import shlex
import statistics
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft
import tifffile
from validation.rows import Row

from hudls_cli.base.threads import core_count
from hudls_cli.cli.main import invoke

PYTHON = shlex.quote(sys.executable)
HUDLS = f"{shlex.quote(str(Path(sys.executable).with_name('hudls')))} -q"
CAMERA = "--offset 200 --alpha 3000 --noise 30"
DISKS = "--shape disk --width 15"
PERIODIC = "--boundary periodic"


@cache
def micrograph(size="6000x6000", frames=1):
    """An uncompressed uint16 TIFF of random disks, as arguments for `hudls run`."""
    name = f"{size}-{frames}.tif"
    shell(f"{HUDLS} simulate poisson --size {size} --frames {frames} --phi 0.3 {DISKS} {CAMERA} -o {name}")
    return f"{name} {CAMERA}{' --volume' * (size.count('x') == 2)}"


def fft_of(size="6000x6000"):
    """The yardstick: a float64 transform of that micrograph, on the same cores."""
    image = tifffile.imread(micrograph(size).split()[0]).astype(np.float64)
    return lambda: scipy.fft.rfftn(image, workers=core_count())


def analysis(arguments):
    """`hudls run` in this process: all but the imports."""

    def run():
        with contextlib.redirect_stderr(io.StringIO()) as said:
            assert invoke(["run", "-q", *arguments.split(), "-o", "out.csv"]) == 0, said.getvalue()

    return run


def shell(command):
    subprocess.run(["bash", "-o", "pipefail", "-c", command], check=True, stdout=subprocess.DEVNULL)


def process(command):
    return lambda: shell(command)


def seconds(*jobs, rounds=7, warm=True):
    """Each job's median time. They take turns, so that a slow spell of the machine falls on all alike."""
    times = []
    for _ in range(rounds + warm):
        times.append([])
        for job in jobs:
            start = time.perf_counter()
            job()
            times[-1].append(time.perf_counter() - start)
    return [statistics.median(column) for column in zip(*times[warm:], strict=True)]


def gauged(command):
    """A shell command's time, and the peak resident megabytes of its largest process."""
    # A child starts with its parent's peak, so the parent must be small.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(['bash', '-o', 'pipefail', '-c', sys.argv[1]], check=True,"
        "stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    elapsed, peak = subprocess.check_output([sys.executable, "-S", "-c", probe, command]).split()
    return float(elapsed), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def script(source):
    """A command that runs this Python source."""
    return f"{PYTHON} -W ignore -c {shlex.quote(source)}"


def ratio(case, ours, theirs, name, most=None, unit="s"):
    figures = {"measured": f"{ours:.3g} {unit}", "against": f"{name}, {theirs:.3g} {unit}"}
    figures |= {"ratio": f"{ours / theirs:.3g}", "target": "" if most is None else f"≤ {most:.3g}"}
    return Row(case, figures, None if most is None else ours / theirs <= most)


def amount(case, value, unit, most=None):
    figures = {"measured": f"{value:.3g} {unit}", "against": "", "ratio": ""}
    figures["target"] = "" if most is None else f"≤ {most:g} {unit}"
    return Row(case, figures, None if most is None else value <= most)

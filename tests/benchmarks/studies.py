"""A study of many saved spectra, against one whole run."""

from pathlib import Path

from validation.comparisons import pool

from benchmarks.speed import ROOT
from benchmarks.tools import HUDLS, process, ratio, seconds
from hudls_cli.base.report import Recorder, reporting


def studies():
    for group, removed in (("control", 0.15), ("treated", 0.4)):
        Path(group).mkdir()
        with reporting(Recorder()):
            for index, spectrum in enumerate(pool(100, 5000, removed)):
                spectrum.save(f"{group}/{index}.npz")
    study, one = seconds(
        process(f"{HUDLS} compare control treated -o study.csv -o study.png"),
        process(f"{HUDLS} run '{ROOT}/sample_images/jammed.tif' -o jammed.png"),
        rounds=3,
    )
    return [
        ratio(
            "`compare` on 200 saved spectra, with its figure", study, one, "`run` on the README's sample", 5
        )
    ]

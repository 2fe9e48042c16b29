"""Prints each group's table as Markdown. Arguments pick groups; the status is 1 if a target is missed."""

import compileall
import os
import tempfile

from validation.rows import report

import hudls_cli
from benchmarks import readers, real_data, speed, studies, workload

GROUPS = {
    "frames": speed.frames,
    "masks": real_data.masks,
    "films": real_data.films,
    "segmenting": real_data.segmenting,
    "tables": real_data.tables,
    "readers": readers.readers,
    "studies": studies.studies,
    "release": speed.release,
}
ON_REQUEST = {
    "windows": speed.windows,
    "shapes": speed.shapes,
    "wisdom": speed.wisdom,
    "particles": speed.particles,
    "memory": workload.memory,
    "stacks": workload.stacks,
    "large": workload.large,
}

# pip compiles the peers and an installed hudls. A checkout may be set to keep no bytecode.
compileall.compile_dir(hudls_cli.__path__[0], quiet=1)
with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    os.environ["HUDLS_CACHE"] = f"{scratch}/cache"
    report(GROUPS, ON_REQUEST)

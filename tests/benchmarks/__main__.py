"""Prints each group's table as Markdown. Arguments pick groups; the status is 1 if a target is missed."""

import os
import tempfile

from validation.rows import report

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

with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    os.environ["HUDLS_CACHE"] = f"{scratch}/cache"
    report(GROUPS, ON_REQUEST)

"""Running `hudls` as a user would, in pipelines of subprocesses, and loading what it writes."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

# The pipelines share out the cores among themselves.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Case:
    """One pattern and its analysis. The strings are options: `particle` goes to `simulate` and `predict`."""

    pattern: str
    particle: str
    side: int
    seed: int = 0
    variance: str = ""
    spectrum: str = ""


class Runs:
    """Runs each pipeline once, and lists it in `commands.txt`. `shrink` divides the images' sides."""

    def __init__(self, folder: Path, shrink: int) -> None:
        self.folder, self.shrink = folder, shrink
        self.done: dict[str, Arrays] = {}
        self.log = folder / "commands.txt"
        (folder / "data").mkdir(parents=True, exist_ok=True)
        self.log.write_text("")

    def pipe(self, *commands: str) -> Arrays:
        """The arrays that the last of these commands writes."""
        name = "data/" + re.sub(r"[^\w.]+", "_", " ".join(commands).replace("--", ""))[:240] + ".npz"
        steps = [*map(shlex.split, commands[:-1]), [*shlex.split(commands[-1]), "-o", name]]
        line = " | ".join(shlex.join(["hudls", *step]) for step in steps)
        if line not in self.done:
            with self.log.open("a") as log:
                log.write(line + "\n")
            self._run(steps, line)
            with np.load(self.folder / name) as file:
                self.done[line] = dict(file)
        return self.done[line]

    def _run(self, steps: list[list[str]], line: str) -> None:
        with tempfile.TemporaryFile("w+") as messages:
            processes: list[subprocess.Popen[bytes]] = []
            for step in steps:
                source = processes[-1].stdout if processes else None
                command = [sys.executable, "-m", "hudls_cli", "-q", *step]
                processes.append(
                    subprocess.Popen(
                        command,
                        stdin=source,
                        stdout=subprocess.PIPE,
                        stderr=messages,
                        cwd=self.folder,
                        env=os.environ | _ONE_THREAD,
                    )
                )
                if source:
                    source.close()
            processes[-1].communicate()
            failed = [process for process in processes if process.wait()]
            messages.seek(0)
            said = messages.read()
        if failed:
            sys.exit(f"failed: {line}\n{said}")
        if said:
            with self.log.open("a") as log:
                log.write(f"# from {line}\n" + "".join(f"#   {part}\n" for part in said.splitlines()))

    def spectrum(self, case: Case) -> Arrays:
        side = case.side // self.shrink
        return self.pipe(
            f"simulate {case.pattern} {case.particle} --size {side}x{side} --seed {case.seed}",
            f"variance - --threads 1 {case.variance}",
            f"predict - {case.particle}",
            f"spectrum - {case.spectrum}",
        )

    def spectra(self, cases: Iterable[Case]) -> list[Arrays]:
        """Several at a time: each pipeline keeps about one core busy, and may need 1.5 GB."""
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            return list(pool.map(self.spectrum, cases))

    def picture(self, options: str) -> NDArray[Any]:
        return self.pipe(f"simulate {options}")["image"][0]

    def prediction(self, options: str, lengths: Iterable[float]) -> NDArray[Any]:
        """At these lengths, in rising order."""
        return self.pipe(f"predict {options} --lengths {','.join(f'{L:.6g}' for L in lengths)}")["prediction"]

"""FFTW plans, measured once for each machine and image size."""

import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.formats.wisdom import Wisdom, planning_turn, read_wisdom, wisdom_path, write_wisdom

Planner = Callable[[NDArray[Any], NDArray[Any], tuple[int, ...]], Any]

_SECONDS_PER_PLAN = 1.2
# One trial of a larger block would overrun the time limit.
_LARGEST_MEASURED = 2**22

_planning = threading.Lock()


@cache
def fftw() -> ModuleType:
    """pyFFTW's core. The whole package also imports scipy and Dask, which outlasts a 6000² transform."""
    name = "pyfftw.pyfftw"
    package = importlib.util.find_spec("pyfftw")
    if name not in sys.modules and package is not None:
        core = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if core is not None and core.loader is not None:
            try:
                module = importlib.util.module_from_spec(core)
                core.loader.exec_module(module)
                return module
            except ImportError:
                # Some builds find their libraries only through the package.
                sys.modules.pop(name, None)
    return importlib.import_module(name)


def _is_smooth(side: int) -> bool:
    """Whether all its prime factors are among those for which FFTW has vectorised code."""
    return pow(2 * 3 * 5 * 7 * 11 * 13, side.bit_length(), side) == 0


@dataclass
class _Pocket:
    """scipy's FFT in a plan's place. It vectorises across lines, and so is quick with any factors."""

    input_array: NDArray[Any]
    output_array: NDArray[Any]
    axes: tuple[int, ...]

    def update_arrays(self, source: NDArray[Any], target: NDArray[Any]) -> None:
        self.input_array, self.output_array = source, target

    def execute(self) -> None:
        from scipy import fft

        transform = fft.fftn if np.iscomplexobj(self.input_array) else fft.rfftn
        self.output_array[...] = transform(self.input_array, axes=self.axes, overwrite_x=True, workers=1)


def _entries(wisdom: Wisdom) -> set[bytes]:
    return {line for part in wisdom for line in part.splitlines()}


@contextmanager
def planner(measured: bool = True) -> Iterator[Planner]:
    """Gives `plan(source, target, axes)`, which overwrites both arrays. New wisdom is saved afterwards.

    Where it could not be saved, plans are estimated: measuring on every run would cost more than it gains.
    """
    path = wisdom_path()
    with _planning, planning_turn(path) as writable:
        saved = read_wisdom(path)
        if saved is not None:
            fftw().import_wisdom(saved)

        def plan(source: NDArray[Any], target: NDArray[Any], axes: tuple[int, ...]) -> Any:
            if not measured and not all(_is_smooth(source.shape[axis]) for axis in axes):
                return _Pocket(source, target, axes)
            small = source.size <= _LARGEST_MEASURED
            effort = "FFTW_MEASURE" if measured and writable and small else "FFTW_ESTIMATE"
            flags = (effort, "FFTW_DESTROY_INPUT")
            return fftw().FFTW(source, target, axes, flags=flags, planning_timelimit=_SECONDS_PER_PLAN)

        yield plan
        wisdom = fftw().export_wisdom()
        if measured and writable and not _entries(wisdom) <= _entries(saved or ()):
            write_wisdom(path, wisdom)

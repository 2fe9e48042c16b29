"""Reading the result of an earlier step, and saying so when it is of the wrong one."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import note
from hudls_cli.data.stack import Stack
from hudls_cli.formats.npz import read_npz
from hudls_cli.formats.safe import StrPath
from hudls_cli.results import kinds
from hudls_cli.results.kinds import Result
from hudls_cli.results.records import result_in

_TEXTS = {
    "Stack": "a normalised image",
    "Measurement": "a variance measurement",
    "Prediction": "a prediction",
    "tuple": "a variance measurement and its prediction",
    "Spectrum": "a spectrum",
    "Density": "a spectral density",
    "Study": "a study of several samples",
}


def kind_of(result: Result) -> str:
    return next(_TEXTS[kind.__name__] for kind in type(result).__mro__ if kind.__name__ in _TEXTS)


def load(path: StrPath) -> Result:
    """Open any `.npz` that hudls wrote. A stack's frames stay in the file until they are asked for.

    A file that holds a measurement and its prediction gives the pair.

    Parameters
    ----------
    path
        A file, or - for standard input.

    Examples
    --------
    >>> hudls.save(hudls.normalize(np.eye(8)), "image.npz")
    >>> hudls.load("image.npz").shape
    (8, 8)
    """
    return result_in(read_npz(os.fspath(path)))


def _wrong_step(path: str, result: Result, wanted: str, cure: str) -> HudlsError:
    name = "standard input" if path == "-" else path
    return HudlsError(f"{name} holds {kind_of(result)}, not {wanted}; {cure}")


def read_stack(path: str, *, reread: bool = False) -> Stack:
    """A normalised image. From a pipe its frames can be read only once, unless `reread`."""
    archive = read_npz(path, reread=reread)
    result = result_in(archive)
    if not isinstance(result, Stack):
        raise _wrong_step(
            path, result, _TEXTS["Stack"], "give the output of segment, normalize, simulate or render"
        )
    if result.history.sources or path == "-":
        return result
    return replace(result, history=replace(result.history, sources=(path,)))


def _parts(result: Result) -> tuple[kinds.Measurement | None, kinds.Prediction | None]:
    if isinstance(result, kinds.Spectrum):
        return result.measurement, result.random
    if isinstance(result, tuple):
        return result
    if isinstance(result, kinds.Measurement):
        return result, None
    return None, result if isinstance(result, kinds.Prediction) else None


def read_measurement(path: str) -> kinds.Measurement:
    """The measurement in a file from `variance` or a later step."""
    result = load(path)
    measurement, _ = _parts(result)
    if measurement is None:
        raise _wrong_step(path, result, _TEXTS["Measurement"], "give the output of `hudls variance`")
    return measurement


def read_pair(paths: Sequence[str]) -> tuple[kinds.Measurement, kinds.Prediction]:
    """A measurement and a prediction, from one file or two. If both hold both, the first is measured."""
    if len(paths) > 2 or list(paths).count("-") > 1:
        raise UsageError("give one or two files, of which one at most is standard input")
    results = [load(path) for path in paths]
    parts = [_parts(result) for result in results]
    for path, result, part in zip(paths, results, parts, strict=True):
        if part == (None, None):
            wanted = "a measurement or a prediction"
            raise _wrong_step(
                path, result, wanted, "give the outputs of `hudls variance` and `hudls predict`"
            )
    for (measurement, _), (_, prediction) in ((parts[0], parts[-1]), (parts[-1], parts[0])):
        if measurement is not None and prediction is not None:
            if (other := parts[-1][0]) and not np.array_equal(measurement.variance, other.variance):
                from hudls_cli.theory.baseline import Measured

                # A prediction from a shape serves any sample, but one from a sample's own particles does not.
                knows = parts[0][1] is not None or bool(measurement.particle_info.description)
                own = knows and isinstance(prediction.baseline.particles, Measured)
                if own or all(isinstance(result, kinds.Spectrum) for result in results):
                    raise HudlsError(
                        f"{paths[0]} and {paths[1]} are two samples, and not a measurement and its "
                        "prediction; give both to `hudls compare`, or one to `hudls spectrum`"
                    )
                note(f"both files hold a measurement; using that in {paths[0]}")
            return measurement, prediction
    if parts[0][0] is None:
        raise _wrong_step(paths[0], results[0], _TEXTS["Measurement"], "add the output of `hudls variance`")
    raise _wrong_step(paths[-1], results[-1], _TEXTS["Prediction"], "pass it through `hudls predict` first")

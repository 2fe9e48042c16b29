"""Each kind of result as named arrays, and back. The keys are declared with their fields: see `stored.py`."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, get_origin

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.base.stored import Key, Part, declared
from hudls_cli.base.version import __version__
from hudls_cli.data.particles import WEIGHTS, ParticleInfo
from hudls_cli.data.stack import Stack
from hudls_cli.formats.npz import Npz
from hudls_cli.results import kinds
from hudls_cli.results.kinds import Result

FORMAT = 1

_RULES: dict[str, Callable[[NDArray[Any]], NDArray[np.bool_]]] = {
    "finite": np.isfinite,
    "positive": lambda x: (x > 0) & np.isfinite(x),
    "not negative": lambda x: (x >= 0) & np.isfinite(x),
    "positive or NaN": lambda x: ~(x <= 0) & ~np.isinf(x),
}


def meta_of(history: History) -> dict[str, Any]:
    return {"version": __version__, "sources": list(history.sources), "steps": history.stored_steps}


def history_of(result: Result) -> History:
    return (result[1] if isinstance(result, tuple) else result).history


def arrays_of(result: Result, *, for_json: bool = False) -> dict[str, Any]:
    """Every key of a result but `format`, `meta`, `warnings` and a stack's `image`.

    JSON does without what only a later step needs.
    """
    if isinstance(result, tuple):
        return arrays_of(result[1], for_json=for_json) | arrays_of(result[0], for_json=for_json)
    arrays = _declared_arrays(result, "", for_json)
    if isinstance(result, kinds.Spectrum):
        return arrays_of((result.measurement, result.random), for_json=for_json) | arrays
    if isinstance(result, kinds.Measurement):
        arrays["relative_variance"] = result.relative_variance
    elif isinstance(result, kinds.Prediction) and not for_json:
        arrays |= result.baseline.to_arrays()
    elif isinstance(result, kinds.Density) and result.prediction is not None:
        arrays |= {"ratio": result.ratio, "ratio_error": result.ratio_error}
    return arrays


def _declared_arrays(record: Any, prefix: str, for_json: bool) -> dict[str, Any]:
    if isinstance(record, dict):
        return {prefix + key: value for key, value in record.items()}
    arrays: dict[str, Any] = {}
    for name, _, how, _ in declared(record.__class__):
        if (value := getattr(record, name)) is None or (for_json and not how.in_json):
            continue
        if isinstance(how, Part):
            arrays |= _declared_arrays(value, prefix + how.prefix, for_json)
        else:
            arrays[prefix + (how.name or name)] = value
    return arrays


def summary_of(spectrum: kinds.Spectrum) -> dict[str, Any]:
    """A spectrum's single values."""
    return {key: value for key, value in _declared_arrays(spectrum, "", True).items() if not np.ndim(value)}


@dataclass
class _Reader:
    """Takes arrays from an archive, and holds their shapes to each other."""

    archive: Npz
    sizes: dict[str, int]

    def wrong(self, key: str) -> HudlsError:
        return HudlsError(f"{self.archive.name}: its `{key}` is missing or malformed; make the file again")

    def array(self, key: str, how: Key) -> NDArray[Any]:
        value, shape = self.archive.arrays.get(key), how.shape.replace("*", "zyx"[-self.sizes.get("d", 0) :])
        if value is None or value.ndim != len(shape) or value.dtype.kind not in how.kinds or not value.size:
            raise self.wrong(key)
        if any(self.sizes.setdefault(axis, n) != n for axis, n in zip(shape, value.shape, strict=True)):
            raise self.wrong(key)
        if how.rule and not _RULES[how.rule](value).all():
            raise self.wrong(key)
        return value

    def record(self, kind: Any, prefix: str = "", **given: Any) -> Any:
        """A dataclass, from its declared keys and the `given` fields."""
        keys = self.archive.arrays
        for name, hint, how, optional in declared(kind):
            if isinstance(how, Key):
                if (key := prefix + (how.name or name)) in keys or not (optional or how.added):
                    given[name] = _as_type(self.array(key, how), hint)
                elif optional:
                    given[name] = None
                continue
            start = prefix + how.prefix
            own = {key.removeprefix(start): array for key, array in keys.items() if key.startswith(start)}
            if get_origin(hint) is dict:
                given[name] = own
            elif own or not optional:
                given[name] = self.record(hint, start)
        return kind(**given)


def _as_type(array: NDArray[Any], hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return tuple(map(hint.__args__[0], array.tolist()))
    return array.item() if not array.ndim else array


def meta_in(archive: Npz) -> dict[str, Any]:
    """An archive's `meta`, once its `format` is one that this version reads."""
    reader = _Reader(archive, {})
    if "format" not in archive.arrays:
        raise HudlsError(f"{archive.name} was not written by hudls; save an image as .npy and normalise that")
    if (version := int(reader.array("format", Key("", "iu", "positive")))) > FORMAT:
        raise HudlsError(f"{archive.name} has format {version} and this hudls reads {FORMAT}; upgrade hudls")
    try:
        meta = {"sources": [], "steps": []} | json.loads(str(reader.array("meta", Key(kinds="U"))))
        sound = all(isinstance(s["command"], str) and isinstance(s["options"], dict) for s in meta["steps"])
        texts = [*meta["sources"], *(line for step in meta["steps"] for line in step.get("warnings", ()))]
        if sound and all(isinstance(text, str) for text in texts):
            return meta
    except (ValueError, TypeError, KeyError):
        pass
    raise reader.wrong("meta")


def history_in(archive: Npz) -> History:
    meta = meta_in(archive)
    try:
        return History.of_stored(meta["sources"], meta["steps"])
    except (ValueError, TypeError):
        raise _Reader(archive, {}).wrong("meta") from None


def result_in(archive: Npz) -> Result:
    """What an archive holds."""
    reader, history, keys = _Reader(archive, {}), history_in(archive), archive.arrays
    if archive.image is not None:
        return _stack(reader, history)
    if "sample_group" in keys:
        from hudls_cli.studies.study import Study

        return reader.record(Study, history=history)
    if "density" in keys:
        from hudls_cli.analysis.density import Density

        return reader.record(Density, history=history)
    if "prediction" not in keys:
        return _measurement(reader, history)
    from hudls_cli.theory.baseline import Baseline
    from hudls_cli.theory.prediction import Prediction

    try:
        baseline = Baseline.from_arrays(keys)
    except HudlsError as error:
        raise HudlsError(f"{archive.name}: {error}") from error
    random = reader.record(Prediction, baseline=baseline, history=history)
    if "variance" not in keys:
        return random
    measurement = _measurement(reader, history.until("variance"))
    if "ratio" not in keys:
        return measurement, random
    from hudls_cli.analysis.spectrum import Spectrum

    random = replace(random, history=history.until("predict"))
    return reader.record(Spectrum, measurement=measurement, random=random, history=history)


def _stack(reader: _Reader, history: History) -> Stack:
    archive, image = reader.archive, reader.archive.image
    assert image is not None
    count, shape = image.shape[0], image.shape[1:]
    reader.sizes |= {"d": len(shape), **dict(zip("zyx"[-len(shape) :], shape, strict=True))}

    def bands() -> Iterator[NDArray[np.float32]]:
        yield from image.bands()
        # Those that came up as the frames were written are not in `meta`.
        lines, codes = (np.ravel(archive.arrays.get(key, ())) for key in ("warnings", "warning_codes"))
        report.recall(
            history.warning(str(line), str(code))
            for line, code in zip_longest(lines, codes[: len(lines)], fillvalue="")
        )

    kind = Stack
    if any(key.startswith("found_") for key in archive.arrays):
        from hudls_cli.data.pattern_stack import PatternStack

        kind = PatternStack
    reader.sizes["f"] = count
    stack = reader.record(kind, shape=shape, count=count, bands=bands, history=history)
    if (found := stack.particles) is not None:
        if (found.centres >= shape).any() or found.weight not in WEIGHTS:
            raise reader.wrong("found_centres")
        if found.frame.max() >= count or (found.frame[1:] < found.frame[:-1]).any():
            raise reader.wrong("found_frame")
        derived = stack.of_particles()
        # What an older file lacks comes from its particles.
        known = {name: getattr(derived.particle_info, name) for name in ("measured", "by_frame")}
        stack = replace(stack, points=derived.points, particle_info=replace(stack.particle_info, **known))
    _check_preview(reader, stack.particle_info)
    return stack


def _measurement(reader: _Reader, history: History) -> kinds.Measurement:
    from hudls_cli.measure.measurement import Measurement

    reader.sizes["c"] = np.size(reader.archive.arrays.get("L", ())) + 1
    measurement: Measurement = reader.record(Measurement, history=history)
    _check_preview(reader, measurement.particle_info)
    return measurement


def _check_preview(reader: _Reader, particle_info: ParticleInfo) -> None:
    if (patch := particle_info.preview) and (
        patch.labels.max() >= len(patch.confidence) or len(patch.box) != 4
    ):
        raise reader.wrong("preview_labels")

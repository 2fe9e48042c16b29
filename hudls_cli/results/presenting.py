"""The work behind a result's `to_frame`, `plot`, `save` and `repr`."""

import io
import math
import textwrap
from typing import Any

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import UsageError
from hudls_cli.base.keywords import for_python
from hudls_cli.results import export
from hudls_cli.results.kinds import Result
from hudls_cli.results.records import arrays_of, history_of
from hudls_cli.results.views import columns_of, conclusions, headline, in_units, measurement_of
from hudls_cli.studies.study import Study

save = for_python(export.save)


def keys(result: Result) -> dict[str, Any]:
    return arrays_of(result) | in_units(result)


def data_frame(result: Result, by_frame: bool) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas; install it, or save() a .csv") from None
    return pandas.DataFrame(columns_of(result, by_frame=by_frame))


def figure(result: Result, width: float | None) -> Any:
    from hudls_cli.plots.style import in_style

    if (draw := export.drawing_of(result, width)) is None:
        raise UsageError(f"a {type(result).__name__} has no plot; plot its spectrum")
    with in_style():
        drawn: Any = draw()

    def shown() -> bytes:
        drawn.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()

    # A notebook shows only pyplot's own figures unaided.
    drawn._repr_png_ = shown
    return drawn


def png(result: Result) -> bytes | None:
    return None if export.drawing_of(result, None) is None else figure(result, None)._repr_png_()


def summary(result: Result) -> str:
    lines = [f"{type(result).__name__} of {headline(result)}"]
    if isinstance(result, Spectrum):
        m = measurement_of(result)
        if math.isfinite(result.measured_count):
            unit = m.unit.name.rstrip("s") + ["", "²", "³"][len(m.shape) - 1]
            lines.append(
                f"{result.measured_count:,.0f} particles measured, {result.number_density:.4g} per {unit}."
            )
        lines += conclusions(result)[:1]
    elif isinstance(result, Study):
        lines += result.summary()
    if codes := dict.fromkeys(line.code for line in history_of(result).warnings):
        lines.append(f"Warnings: {', '.join(codes)}. See .warnings.")
    return "\n".join(textwrap.fill(line, 110, subsequent_indent="  ", max_lines=5) for line in lines)

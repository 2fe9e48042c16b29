"""The separate images of one file."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from hudls_cli.base.errors import HudlsError
from hudls_cli.data.stack import size_text
from hudls_cli.formats.images.source import Blocks, Source, damaged, printable

# Stage positions, regions, mosaic tiles and viewing angles are separate images.
_POSITION_AXES = {"P": "position", "R": "region", "M": "tile", "A": "angle"}


def positions(source: Source, names: Sequence[str] = ()) -> list[Source]:
    """One source for each stage position. `names` are those of the positions, if the file has any."""
    at = next((index for index, axis in enumerate(source.axes) if axis in _POSITION_AXES), None)
    if at is None:
        return [source]
    count, inner = source.sizes[at], math.prod(source.sizes[at + 1 :])
    axes, sizes = source.axes[:at] + source.axes[at + 1 :], source.sizes[:at] + source.sizes[at + 1 :]

    def read(position: int, plane: int, rows: range, columns: range) -> Blocks:
        return source.read((plane // inner * count + position) * inner + plane % inner, rows, columns)

    parts = []
    for index in range(count):
        label = (len(names) == count and names[index]) or f"{_POSITION_AXES[source.axes[at]]} {index}"
        name = f"{source.name} {label}".strip()
        parts += positions(replace(source, axes=axes, sizes=sizes, read=partial(read, index), name=name))
    return parts


def choose(sources: list[Source], series: int | None) -> Source:
    """The image that `--series` picks, or the only one that could be meant."""
    name, last = sources[0].file.name, len(sources) - 1
    main = [source for source in sources if not source.auxiliary] or sources
    if series is None and len(main) > 1:
        listed = ", ".join(
            f"{printable(source.name)[:40]} {size_text((source.height, source.width))}".strip()
            for source in sources[:4]
        )
        raise HudlsError(
            f"{name} holds {last + 1} separate images ({listed}{', ...' * (last > 3)}); "
            f"choose one with --series 0 to {last}"
        )
    if series is not None and series > last:
        held = f"series 0 to {last}" if last else "only series 0"
        raise HudlsError(f"{name} has {held}; --series {series} is not there")
    source = main[0] if series is None else sources[series]
    if source.fault:
        raise damaged(name, source.fault)
    return source

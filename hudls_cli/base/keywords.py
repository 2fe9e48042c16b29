"""Messages are written for the shell. In Python they name keywords: `--weight equal` is `weight="equal"`."""

import functools
import re
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError

P = ParamSpec("P")
R = TypeVar("R")

_SWITCHES = {"labels", "volume", "field", "auto", "continuum", "central_pixel", "mask_nan", "periodic"}
_SWITCHES |= {"dark_particles", "bright_particles", "channels_as_frames"}
# The words that are an option's value where they follow it, and not the rest of the sentence.
_WORDS = "auto|all|filled|equal|volume|measured|median|smooth|open|periodic|disk|hull|paper|spectral|otsu"
_VALUE = rf"(?:{_WORDS})\b|\w+=[^\s,;]*[^\s,;.]|[A-Z][A-Z0-9:,x]*[A-Z0-9]\b|\d+(?:\.\d+)?(?![\w:%])"
_FLAG = re.compile(rf"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/]|\.\w)(?: ({_VALUE}))?")


def _keyword(match: re.Match[str]) -> str:
    name, value = match[1].replace("-", "_"), match[2]
    if name in _SWITCHES:
        return f"{name}=True" + (f" {value}" if value else "")
    if value is None:
        return f"{name}="
    if name == "box" and ":" in value:
        return "box=[(x0, x1), (y0, y1)]"
    if "=" in value:
        return '{}={{"{}": "{}"}}'.format(name, *value.split("=", 1))
    return f'{name}="{value}"' if value.islower() else f"{name}={value}"


def in_keywords(text: str) -> str:
    """The same sentence for someone in Python."""
    # What stands in backticks is a command for the shell.
    parts = text.split("`")
    return "`".join(part if index % 2 else _FLAG.sub(_keyword, part) for index, part in enumerate(parts))


def for_python(function: Callable[P, R]) -> Callable[P, R]:
    """A public function, whose errors, warnings and notes name keywords."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> R:
        try:
            with report.gathered(in_keywords):
                return function(*arguments, **options)
        except HudlsError as error:
            error.args = (in_keywords(str(error)),)
            raise

    return call

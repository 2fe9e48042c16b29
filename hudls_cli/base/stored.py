"""How a dataclass says which of its fields are keys of an `.npz`. `results/records.py` does the rest.

    ratio: Annotated[Floats, Key("n")]
    count: Annotated[float, Key(added=True)] = math.nan

A key that is `added` came after the first release, and an older file gets the field's default.
"""

import functools
from dataclasses import dataclass, fields
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints


@dataclass(frozen=True)
class Key:
    """One array.

    `shape` has a letter for each axis, and axes with the same letter have the same length: n lengths, f
    frames, d dimensions, m modes, p particles, and * stands for the axes of a frame. `kinds` are numpy's.
    A field that is None is left out.
    """

    shape: str = ""
    kinds: str = "iuf"
    rule: Literal["finite", "positive", "not negative", "positive or NaN"] | None = None
    name: str | None = None
    added: bool = False
    in_json: bool = True


@dataclass(frozen=True)
class Part:
    """Another dataclass, or a dict of arrays, whose keys get this prefix. It is left out if it is None."""

    prefix: str = ""
    in_json: bool = True


@functools.cache
def declared(kind: type) -> list[tuple[str, Any, Key | Part, bool]]:
    """The name, type and declaration of each stored field, and whether it may be None."""
    hints, found = get_type_hints(kind, include_extras=True), []
    for field in fields(kind):
        if get_origin(hints[field.name]) is Annotated:
            hint, how = get_args(hints[field.name])
            optional = get_origin(hint) in (Union, UnionType) and type(None) in get_args(hint)
            found.append((field.name, get_args(hint)[0] if optional else hint, how, optional))
    return found

"""Option types that several commands share. Nothing here imports numpy."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
T = TypeVar("T")

WINDOWS = click.Choice(["cube", "sphere", "gaussian", "lorentzian"])
BOUNDARIES = click.Choice(["open", "periodic"])


class Parsed(click.ParamType):
    """An option read by a function that raises ValueError on anything but the `expected` form."""

    def __init__(self, name: str, parse: Callable[[str], Any], expected: str) -> None:
        self.name, self.parse, self.expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self.parse(value)
        except ValueError:
            self.fail(f"{value!r} is not {self.expected}", param, ctx)


def parse_number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def parse_numbers(text: str) -> tuple[float, ...]:
    return tuple(parse_number(part) for part in text.split(","))


def parse_size(text: str) -> tuple[int, ...]:
    """`640x424`, width first, as a shape in numpy's order."""
    sides = [int(part) for part in re.split("[xX×]", text)]
    if len(sides) > 3 or min(sides) < 1:
        raise ValueError(text)
    return tuple(reversed(sides))


NUMBER = Parsed("number", parse_number, "a finite number")
NUMBERS = Parsed("numbers", parse_numbers, "a list of numbers such as 1,2,4")
SIZE = Parsed("size", parse_size, "one to three whole numbers such as 640x424")


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator for a group of options."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def take(kind: type[T], options: dict[str, Any]) -> T:
    """Move the parsed options that are fields of the dataclass `kind` into one of that kind."""
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: options.pop(name) for name in names if name in options})

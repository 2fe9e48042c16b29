"""Option types that several commands share. Nothing here imports numpy."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import click

from hudls_cli.steps.parsing import TEXTS

Command = TypeVar("Command", bound=Callable[..., Any])
T = TypeVar("T")

WINDOWS = click.Choice(["cube", "sphere", "gaussian", "lorentzian"])
BOUNDARIES = click.Choice(["open", "periodic"])


class Parsed(click.ParamType):
    """An option whose text is read by one of `TEXTS`."""

    def __init__(self, name: str) -> None:
        self.name, (self.parse, self.expected) = name, TEXTS[name]

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self.parse(value)
        except ValueError:
            self.fail(f"{value!r} is not {self.expected}", param, ctx)


NUMBER, NUMBERS, LENGTH, SIZE = map(Parsed, ("number", "weights", "blur", "size"))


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

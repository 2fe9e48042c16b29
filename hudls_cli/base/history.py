"""How a result was made: its source files, and the options and warnings of each step."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeVar

from hudls_cli.base import report
from hudls_cli.base.report import Message

P = ParamSpec("P")
R = TypeVar("R")
# The code of a warning in a file from before warnings had codes.
_UNCODED = "unclassified"


@dataclass(frozen=True)
class History:
    """`steps` holds `{"command": name, "options": {...}}` for each step so far, in JSON's types.

    A step that warned has a list of `"warnings"` too.
    """

    sources: tuple[str, ...] = ()
    steps: tuple[dict[str, Any], ...] = ()

    @classmethod
    def of_stored(cls, sources: Iterable[str], steps: Iterable[dict[str, Any]]) -> "History":
        """From `stored_steps`."""
        history, read = cls(tuple(sources)), []
        for step in map(dict, steps):
            if lines := step.get("warnings"):
                parts = step.pop("warning_parts", [()] * len(lines))
                step["warnings"] = [
                    history.warning(line, *each) for line, each in zip(lines, parts, strict=True)
                ]
            read.append(step)
        return replace(history, steps=tuple(read))

    @property
    def stored_steps(self) -> list[dict[str, Any]]:
        """With what each warning holds beside its sentence."""
        return [
            step | {"warning_parts": [[line.code, line.about, line.undermines] for line in step["warnings"]]}
            if any(line.code != _UNCODED for line in step.get("warnings", ()))
            else step
            for step in self.steps
        ]

    def warning(self, line: str, code: str = "", about: str = "", undermines: bool = True) -> Message:
        """A stored sentence as a warning again."""
        names = (name for name in (about, self.name, *self.sources) if name and line.startswith(f"{name}: "))
        about = next(names, "")
        return Message(line.removeprefix(f"{about}: "), about, str(code or _UNCODED), bool(undermines))

    def then(self, command: str, **options: Any) -> "History":
        """This history and one more step."""
        return History(self.sources, (*self.steps, {"command": command, "options": options}))

    def options(self, command: str) -> dict[str, Any]:
        """The options of the latest step of that name; empty if there was none."""
        return next((step["options"] for step in reversed(self.steps) if step["command"] == command), {})

    def until(self, command: str) -> "History":
        """This history as it stood after the latest step of that name."""
        ends = [index + 1 for index, step in enumerate(self.steps) if step["command"] == command]
        return History(self.sources, self.steps[: ends[-1]]) if ends else self

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Every warning of every step."""
        return tuple(dict.fromkeys(line for step in self.steps for line in step.get("warnings", ())))

    def warned(self, lines: Iterable[Message]) -> "History":
        """This history, with those of these warnings that it lacks as its latest step's."""
        known = self.warnings
        if not (new := [line for line in dict.fromkeys(lines) if line not in known]) or not self.steps:
            return self
        *earlier, last = self.steps
        return History(self.sources, (*earlier, last | {"warnings": [*last.get("warnings", ()), *new]}))

    @property
    def name(self) -> str:
        """What to call the sample in a message or a title."""
        if not self.sources:
            return "the image"
        others = len(self.sources) - 1
        return f"{self.sources[0]} and {others} more" if others else self.sources[0]


def keeps_warnings(step: Callable[P, R]) -> Callable[P, R]:
    """For a function whose result has a `history`: add to that whatever the function warns of."""

    @functools.wraps(step)
    def run(*arguments: P.args, **options: P.kwargs) -> R:
        with report.collecting() as raised:
            result: Any = step(*arguments, **options)
        return replace(result, history=result.history.warned(raised)) if raised else result

    return run

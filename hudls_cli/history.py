"""How a result was made: its source files, and the options of each step."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class History:
    """`steps` holds `{"command": name, "options": {...}}` for each step so far, in JSON's types."""

    sources: tuple[str, ...] = ()
    steps: tuple[dict[str, Any], ...] = ()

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
    def name(self) -> str:
        """What to call the sample in a message or a title."""
        if not self.sources:
            return "the image"
        others = len(self.sources) - 1
        return f"{self.sources[0]} and {others} more" if others else self.sources[0]

"""What a study reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One line of a study's table. `passed` is None where a figure is reported without a target."""

    case: str
    figures: dict[str, str]
    passed: bool | None

"""Notes, warnings and progress bars on standard error."""

import sys
from collections.abc import Iterable
from typing import TypeVar

import click

from hudls_cli.base.report import Reporter, gathered, reporting

T = TypeVar("T")


class Console(Reporter):
    """Standard error."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def _say(self, line: str) -> None:
        wipe_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        click.echo(f"{wipe_bar}hudls: {line}", err=True)

    def note(self, message: str) -> None:
        if not self.quiet:
            self._say(f"note: {message}")

    def warn(self, message: str) -> None:
        self._say(f"warning: {message}")

    def progress(self, items: Iterable[T], total: int, unit: str) -> Iterable[T]:
        if self.quiet or total < 2 or not sys.stderr.isatty():
            return items
        from tqdm import tqdm

        return tqdm(items, total=total, unit=unit, desc=f"{unit}s", delay=0.5, leave=False)


def _attach(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    context.with_resource(reporting(Console(quiet or bool(context.find_root().params.get("quiet")))))
    context.with_resource(gathered())


quiet_option = click.option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_attach, help="Show only warnings and errors."
)

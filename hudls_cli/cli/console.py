"""Notes, warnings and progress on standard error."""

import os
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

import click

from hudls_cli.base.report import Reporter, gathered, reporting

T = TypeVar("T")
_WIPE = "\r\x1b[K"
# In seconds: a clock appears once the line has been empty for this long, and a bar after the second.
_SILENCE, _BAR_DELAY = 1.5, 0.5


class Console(Reporter):
    """Standard error. On a terminal, its last line has a bar or, where nothing can be counted, a clock."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self._shown = quiet, not quiet and sys.stderr.isatty()
        self._started = self._written = time.monotonic()
        self._bars, self._ticking = set[object](), False
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def start_clock(self) -> None:
        """Of the commands in a pipe, only the first has one, as they share the line."""
        with suppress(OSError, RuntimeError):
            if self._shown and not stat.S_ISFIFO(os.fstat(0).st_mode):
                threading.Thread(target=self._tick, daemon=True).start()

    def _tick(self) -> None:
        while not self._stopped.wait(_SILENCE / 6):
            with self._lock, suppress(OSError):
                if self._bars:
                    self._written = time.monotonic() - _SILENCE / 2
                elif (now := time.monotonic()) > self._written + _SILENCE and not self._stopped.is_set():
                    # The cursor waits at the start of the line, so that whatever comes next replaces it.
                    click.echo(f"{_WIPE}hudls: working, {now - self._started:.0f} s\r", err=True, nl=False)
                    self._ticking = True

    def stop_clock(self) -> None:
        with self._lock, suppress(OSError):
            self._stopped.set()
            if self._ticking:
                self._ticking = False
                click.echo(_WIPE, err=True, nl=False)

    def _say(self, line: str) -> None:
        with self._lock:
            click.echo(f"{_WIPE * sys.stderr.isatty()}hudls: {line}", err=True)
            self._written = time.monotonic()

    def note(self, message: str) -> None:
        if not self.quiet:
            self._say(f"note: {message}")

    def warn(self, message: str) -> None:
        self._say(f"warning: {message}")

    def progress(self, items: Iterable[T], total: int, unit: str) -> Iterable[T]:
        return self._counted(items, total, unit) if self._shown and total > 1 else items

    def _counted(self, items: Iterable[T], total: int, unit: str) -> Iterator[T]:
        from tqdm import tqdm

        bar = tqdm(items, total=total, unit=unit, desc=f"{unit}s", delay=_BAR_DELAY, leave=False)
        started, key = time.monotonic(), object()
        try:
            for item in bar:
                yield item
                if time.monotonic() > started + _BAR_DELAY:
                    self._bars.add(key)
        finally:
            self._bars.discard(key)


def before_printing() -> None:
    """Leave the terminal to what goes to standard output."""
    if (context := click.get_current_context(silent=True)) and (console := context.meta.get("console")):
        console.stop_clock()


def _attach(context: click.Context, _: click.Parameter, quiet: bool) -> None:
    console = context.meta["console"] = Console(quiet or bool(context.find_root().params.get("quiet")))
    context.call_on_close(console.stop_clock)
    context.with_resource(reporting(console))
    context.with_resource(gathered())
    console.start_clock()


quiet_option = click.option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_attach, help="Show only warnings and errors."
)

"""Where a command's result goes: `-o`, `--format`, a pipe or a terminal."""

import io
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import click

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.cli.console import before_printing
from hudls_cli.cli.options import Command, together
from hudls_cli.formats.safe import check_writable, format_of, write_files

PLOTS = ("png", "pdf", "svg")
# A name that ends so promises a format, whatever --format says.
_PROMISING = {
    *PLOTS,
    "npz",
    "npy",
    "csv",
    "tsv",
    "json",
    "tif",
    "jpg",
    "jpeg",
    "gif",
    "bmp",
    "eps",
    "h5",
    "gz",
}
_PROMISING |= {"zip", "xls", "xlsx", "ods", "mat", "html"}
_TEXT = ("table", "csv", "json", "svg", "html")


plot_width_option = click.option(
    "--plot-width",
    type=click.FloatRange(3, 20),
    metavar="INCHES",
    help="Under 5, panels are stacked, for one column of a paper: try 3.4.  [default: 7, for two]",
)


@dataclass(frozen=True)
class Outputs:
    """Checked destinations: each a path, or `-` for standard output, with its format."""

    targets: tuple[tuple[str, str], ...]

    @property
    def formats(self) -> set[str]:
        return {format for _, format in self.targets}

    def check(self, by_frame: bool, plot_width: float | None) -> None:
        """Refuse an option that none of the outputs would heed."""
        if plot_width and self.formats.isdisjoint({*PLOTS, "html"}):
            raise UsageError("--plot-width needs a plot; add -o figure.pdf")
        if by_frame and self.formats <= {*PLOTS, "html"}:
            raise UsageError("a plot pools the frames, so --by-frame needs a table too; add -o frames.csv")

    def write(self, writer: Callable[[str, BinaryIO], object]) -> None:
        """Call `writer(format, file)` for each. The files appear together, or none does."""
        write_files([(path, partial(writer, format)) for path, format in self.targets if path != "-"])
        for path, format in self.targets:
            if path == "-":
                before_printing()
                try:
                    if format == "table":
                        # Text for people takes the console's encoding. Files for programs are always UTF-8.
                        writer(format, text := io.BytesIO())
                        sys.stdout.write(text.getvalue().decode())
                    else:
                        writer(format, sys.stdout.buffer)
                    sys.stdout.flush()
                except BrokenPipeError:
                    raise
                except OSError as error:
                    raise HudlsError(f"cannot write standard output: {error.strerror or error}") from error


@dataclass(frozen=True)
class Formats:
    """The suffixes that a command can write, and what a pipe gets. A terminal gets the format `table`."""

    suffixes: tuple[str, ...]
    pipe: str

    @property
    def _listed(self) -> str:
        return ", ".join(f".{suffix}" for suffix in self.suffixes)

    def options(self, command: Command) -> Command:
        """Add `-o` and `--format`, as the arguments `output` and `format`."""
        return together(
            click.option(
                "-o",
                "--output",
                multiple=True,
                metavar="PATH",
                help=f"Write here, as {self._listed}. May repeat.",
            ),
            click.option(
                "--format",
                type=click.Choice([*self.suffixes, "table"]),
                help=f"What standard output gets.  [default: table on a terminal, else {self.pipe}]",
            ),
        )(command)

    def plan(self, output: Sequence[str], format: str | None, inputs: Iterable[str | None]) -> Outputs:
        """Check the destinations before any work is done. `inputs` are the files that the command reads."""
        sources = [_stdin_file() if source == "-" else source for source in inputs if source]
        targets = []
        for path in dict.fromkeys(output):
            if path != "-":
                suffix = format_of(path)
                if suffix in _PROMISING and suffix not in self.suffixes:
                    raise UsageError(f"cannot write .{suffix} to {path}; end its name in {self._listed}")
                chosen = suffix if suffix in self.suffixes else format
                if chosen is None:
                    raise UsageError(f"cannot tell what to write to {path}; end its name in {self._listed}")
                check_writable(path, sources)
                targets.append((path, chosen))
        format_unused = format is not None and all(format != chosen for _, chosen in targets)
        if not output or "-" in output or format_unused:
            terminal = sys.stdout.isatty()
            chosen = format or ("table" if terminal else self.pipe)
            if terminal and chosen not in _TEXT:
                raise UsageError(f"a terminal cannot show {chosen}; redirect the output, or use -o")
            targets.append(("-", chosen))
        return Outputs(tuple(targets))


def command_line() -> str:
    """As it was typed, for a report."""
    return shlex.join(["hudls", *click.get_current_context().meta.get("arguments", ())])


def _stdin_file() -> str:
    """A name for the file that `< file` put on standard input."""
    return "/dev/stdin" if os.name == "posix" else os.devnull

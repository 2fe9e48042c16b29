"""The `hudls` command: finds the subcommand, and turns failures into one line and an exit status."""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from hudls_cli.base.errors import HudlsError, UsageError, describe, is_full
from hudls_cli.base.limits import guard_imports
from hudls_cli.base.version import __version__
from hudls_cli.cli.encoding import survive_any_encoding

# Each is `command` in the module of its name. The summaries are here so that `--help` imports none of them.
COMMANDS = {
    "run": "Take a micrograph or a table to R(L), h(L) and a verdict.",
    "compare": "Pool replicates; compare conditions, species or times.",
    "segment": "Step 1: find the particles, or take them from a label image.",
    "normalize": "Or step 1: turn camera counts into volume fractions.",
    "variance": "Step 2: measure the fluctuations in windows of each length.",
    "predict": "Step 3: predict them for the same particles placed at random.",
    "spectrum": "Step 4: compare the two, for R(L), h(L), fits and a verdict.",
    "density": "Measure the spectral density of an image or a table.",
    "simulate": "Make a pattern whose answer is known.",
    "render": "Draw particles at the coordinates in a table.",
    "info": "Show what an image, table or .npz holds, and how it was made.",
    "wisdom": "Plan the FFTs for some image sizes ahead of time.",
}


class LazyGroup(click.Group):
    """Imports a subcommand only to run it."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"hudls_cli.cli.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="hudls")
@click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors.")
def hudls(quiet: bool) -> None:
    """How uniform are the particles in a micrograph, and is there hidden order?

    R(L) is the variance in windows of length L over that of the same particles placed at random: 1 for a
    random pattern, less for an ordered one. h(L) is the depth from a window's edge in which the fluctuations
    live. `hudls COMMAND --help` teaches each command.

    \b
    Examples:
      hudls run scan.tif -o result.png
      hudls segment scan.tif | hudls variance - | hudls predict - | hudls spectrum - > h.csv

    \b
    For completion with the Tab key, put this in ~/.bashrc (zsh_source and fish_source serve those shells):
      eval "$(_HUDLS_COMPLETE=bash_source hudls)"
    """


def invoke(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        with hudls.make_context("hudls", list(arguments)) as context:
            context.meta["arguments"] = arguments
            hudls.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return 2
    except click.ClickException as error:
        return _fail(" ".join(error.format_message().split()), error.exit_code)
    except BrokenPipeError:
        # The reader has all it wants, as with `| head`.
        return 1
    except (HudlsError, OSError, MemoryError, ImportError) as error:
        if isinstance(error, OSError) and is_full(error) and _is_from_printing(error):
            return _fail(f"cannot write standard output: {error.strerror}", 1)
        return _fail(describe(error), 2 if isinstance(error, UsageError) else 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
    return 0


def _is_from_printing(error: OSError) -> bool:
    """Whether click or this package raised it, which themselves write to no file but standard output."""
    from traceback import walk_tb

    frame = list(walk_tb(error.__traceback__))[-1][0]
    return str(frame.f_globals["__name__"]).startswith(("click.", "hudls_cli.cli."))


def _fail(message: str, status: int) -> int:
    click.echo(f"hudls: error: {message}", err=True)
    return status


def main() -> NoReturn:
    """Run the process's own command line, and exit."""
    # A batch system's SIGTERM then removes unfinished outputs, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # We share the cores out ourselves, and BLAS's idle threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if instruction := os.environ.get("_HUDLS_COMPLETE"):
        from click.shell_completion import shell_complete

        sys.exit(shell_complete(hudls, {}, "hudls", "_HUDLS_COMPLETE", instruction))
    # Imports make many objects and no garbage, and searching them takes a twentieth of a short run.
    gc.set_threshold(20_000)
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each band of each
    # frame takes fresh pages from the kernel.
    bytes(2**24)
    guard_imports()
    survive_any_encoding()
    status = invoke(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Spares a last search, as Python exits.
    gc.freeze()
    sys.exit(status)

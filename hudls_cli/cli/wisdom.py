"""`hudls wisdom`."""

import click

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.report import note, progress
from hudls_cli.cli.console import before_printing, quiet_option
from hudls_cli.cli.options import SIZE


@click.command("wisdom")
@click.argument("sizes", metavar="SIZE...", nargs=-1, required=True, type=SIZE)
@quiet_option
def command(sizes: tuple[tuple[int, ...], ...]) -> None:
    """Plan the FFTs for these image sizes now, and print the file that keeps the plans.

    This is optional: any command plans a new size when it meets one, which takes a second or two, and saves
    the result. Plans are kept in your cache folder, or in $HUDLS_CACHE, and serve any number of threads.

    \b
    Example:
      hudls wisdom 6000x6000 2048x2048 512x512x64
    """
    import numpy as np

    from hudls_cli.data.stack import size_text
    from hudls_cli.formats.wisdom import read_wisdom, wisdom_path
    from hudls_cli.measure.transform import Transform

    for shape in progress(sizes, len(sizes), "size"):
        Transform(shape, 1, np.zeros((1, len(shape)), np.int64))
        if read_wisdom(wisdom_path()) is None:
            raise HudlsError(
                f"cannot save {wisdom_path()}; set HUDLS_CACHE to a folder that you can write to"
            )
        note(f"planned {size_text(shape)}")
    before_printing()
    click.echo(wisdom_path())

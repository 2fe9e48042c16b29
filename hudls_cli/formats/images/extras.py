"""What to tell a user who lacks an optional library."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hudls_cli.base.errors import HudlsError


@contextmanager
def needing(extra: str | None, name: str) -> Iterator[None]:
    """Turn a failed import, for the file of that name, into the command that installs the extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        # pip finds hudls installed in this Python, wherever it came from, and fetches only what is missing.
        command = shlex.join(
            [sys.executable, "-m", "pip", "install", f"hudls[{extra}]" if extra else "hudls"]
        )
        library = (error.name or "a library").partition(".")[0]
        every = "; hudls[all] has every reader" if extra else ""
        raise HudlsError(
            f"{name} needs {library}, which is not installed; install it with `{command}`{every}"
        ) from error

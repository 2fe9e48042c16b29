"""The `hudls` command, and `python -m hudls_cli`. It imports nothing slow before Ctrl-C is cared for."""

import signal
import sys


def main() -> None:
    """The console script."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from hudls_cli.cli.main import main as command

        command()
    except (KeyboardInterrupt, Exception):
        # A library that is stopped while it loads may raise anything in turn.
        if not interrupted:
            raise
        sys.exit("hudls: error: interrupted")


if __name__ == "__main__":
    main()

"""What hudls raises. Each message is one line that gives the cause and the cure."""

import errno


class HudlsError(ValueError):
    """The input cannot be analysed. The command line exits with status 1."""


class UsageError(HudlsError):
    """The options are wrong whatever the input. The command line exits with status 2."""


class HudlsWarning(UserWarning):
    """The result may not mean what it seems to."""


def describe(error: HudlsError | OSError | MemoryError | ImportError) -> str:
    """One line for a failure that the user can cure."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return (
            "out of memory; analyse less at once with --crop or --bin, lower --jobs, or raise the job's limit"
        )
    if isinstance(error, ImportError):
        cause = " ".join(str(error).split())[:200]
        return (
            f"a library failed to load ({cause}); reinstall it or, if memory is short, raise the job's limit"
        )
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return " ".join(str(error).splitlines())

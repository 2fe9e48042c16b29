"""What hudls raises. Each message is one line that gives the cause and the cure."""

import errno


class HudlsError(ValueError):
    """The input cannot be analysed. The command line exits with status 1."""


class UsageError(HudlsError):
    """The options are wrong whatever the input. The command line exits with status 2."""


class HudlsWarning(UserWarning):
    """The result may not mean what it seems to."""


def is_full(error: BaseException) -> bool:
    """Whether a write failed for want of room: on the disk, in a quota, or under a limit on files' sizes."""
    return errno.errorcode.get(getattr(error, "errno", None) or 0) in ("ENOSPC", "EDQUOT", "EFBIG")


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
    if isinstance(error, OSError) and is_full(error):
        import tempfile

        # Every output is named where it is written, which leaves the temporary files.
        cure = "free some space, or set TMPDIR to a folder with room"
        return f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}; {cure}"
    return " ".join(str(error).splitlines())

"""The cache of FFTW wisdom. Whatever is wrong with it costs time, and never a result."""

import contextlib
import hashlib
import json
import os
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.safe import write_files

Wisdom = tuple[bytes, ...]

_PATIENCE = 10.0


def wisdom_path() -> Path:
    """One file for each kind of processor: home folders are shared, and another's plans may be slow."""
    import platformdirs

    folder = os.environ.get("HUDLS_CACHE") or platformdirs.user_cache_dir("hudls", appauthor=False)
    return Path(folder) / f"wisdom-{_digest(_processor())[:12]}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _processor() -> str:
    try:
        with Path("/proc/cpuinfo").open() as file:
            lines = file.read(8192).split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()}"
    return "\n".join(line for line in lines if line.startswith(("model", "flags", "Features", "CPU part")))


def read_wisdom(path: Path) -> Wisdom | None:
    """What the file holds, if its checksum is right: FFTW trusts any wisdom that parses."""
    try:
        saved = json.loads(path.read_bytes())
        parts = saved["wisdom"]
        if len(parts) == 3 and saved["sha256"] == _digest("".join(parts)):
            return tuple(part.encode() for part in parts)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None


def write_wisdom(path: Path, wisdom: Wisdom) -> None:
    parts = [part.decode() for part in wisdom]
    text = json.dumps({"sha256": _digest("".join(parts)), "wisdom": parts})
    with contextlib.suppress(HudlsError):
        write_files([(path, lambda file: file.write(text.encode()))])


@contextlib.contextmanager
def planning_turn(path: Path) -> Iterator[bool]:
    """Wait for other processes to finish planning, and tell whether new wisdom could be saved.

    Taking turns gives parallel jobs the same plans, and so the same rounding.
    """
    with contextlib.ExitStack() as cleanup:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if sys.platform != "win32":
                folder = os.open(path.parent, os.O_RDONLY)
                cleanup.callback(os.close, folder)
                _lock(folder)
            writable = os.access(path.parent, os.W_OK | os.X_OK) and not path.is_dir()
        except OSError:
            writable = False
        yield writable


def _lock(descriptor: int) -> None:
    """Go on without the lock if its holder is stuck, or if the file system has none."""
    if sys.platform != "win32":
        import fcntl

        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
            except OSError:
                return

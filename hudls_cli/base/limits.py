"""How much input hudls accepts, checked before anything is allocated."""

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from hudls_cli.base.errors import HudlsError

if TYPE_CHECKING:
    from pathlib import Path

MAX_FRAME_PIXELS = 2**36
MAX_SEGMENTED_PIXELS = 2**31 - 1
MAX_LENGTHS = 4096
MAX_TABLE_ROWS = 20_000_000
MAX_TABLE_BYTES = 2**32
MAX_COORDINATE = 1e40
MAX_LINE_BYTES = 2**20
MAX_SHEET_CELLS = 2**26

_MB = 2**20
# Asking the system takes longer than a small frame's whole analysis.
_ALWAYS_FITS = 32 * _MB
# Under a ulimit, compiled libraries crash or spin where Python would raise MemoryError. So this much is kept
# free for them, beyond what each takes as it loads. The sizes are the growth of VmSize on Linux, rounded up.
_RESERVE = 64 * _MB
_LIBRARIES = {"numpy": 130, "scipy": 200, "onnxruntime": 150, "matplotlib": 90, "finufft": 40, "h5py": 40}
# A thread's stack, its heap and its buffer in BLAS.
THREAD_BYTES = 250 * _MB


def ulimit_room() -> int | None:
    """Bytes left under `ulimit -v` and `ulimit -d`, less the reserve. None if neither is set."""
    if sys.platform == "win32":
        return None
    import resource

    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    if set(caps) == {resource.RLIM_INFINITY}:
        return None
    import psutil

    used = psutil.Process().memory_info()
    pairs = zip(caps, (used.vms, getattr(used, "data", 0)), strict=True)
    return min(cap - taken for cap, taken in pairs if cap != resource.RLIM_INFINITY) - _RESERVE


class _ImportGuard:
    """Finds no module itself, but refuses a large one for which there is no room."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name in _LIBRARIES and (ulimit_room() or 0) < _LIBRARIES[name] * _MB:
            raise MemoryError(name)


def guard_imports() -> None:
    """For a process of our own: under a ulimit, check for room before each large library loads."""
    if ulimit_room() is not None:
        sys.meta_path.insert(0, _ImportGuard())  # type: ignore[arg-type]


def available_memory() -> int:
    """Bytes this process can still take: the least of free memory, its ulimit and its cgroups' room."""
    import psutil

    room = [int(psutil.virtual_memory().available), ulimit_room(), *cgroup_room()]
    return max(0, min(each for each in room if each is not None))


def cgroup_room(top: "str | Path" = "/") -> Iterator[int]:
    """Containers and SLURM jobs cap the memory of a group of processes, or of one of its parents.

    The whole group's use counts, less the cached files that the kernel would drop first.
    """
    from pathlib import Path

    root = Path(top)
    try:
        entries = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in (entry for entry in entries if len(entry) == 3):
        if not controllers:
            mount, cap, use, total = "", "memory.max", "memory.current", ""
        elif "memory" in controllers.split(","):
            mount, cap, use, total = controllers, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
        else:
            continue
        for folder in (path := Path(group.lstrip("/")), *path.parents):
            place = root / "sys/fs/cgroup" / mount / folder
            facts = _numbers(place / "memory.stat")
            cached = sum(facts.get(f"{total}{kind}_file", 0) for kind in ("inactive", "active"))
            if (limit := _numbers(place / cap).get("")) is not None:
                yield limit - max(0, _numbers(place / use).get("", 0) - cached)


def _numbers(path: "Path") -> dict[str, int]:
    """Each line's number by its name, which is empty for a bare number."""
    try:
        pairs = [line.rpartition(" ") for line in path.read_text().splitlines()]
    except OSError:
        return {}
    return {name: int(value) for name, _, value in pairs if value.isdigit()}


def require_memory(size: float, what: str, cure: str = "use --crop or --bin") -> None:
    """Refuse work that needs `size` bytes when the process cannot have them."""
    if (size > _ALWAYS_FITS or ulimit_room() is not None) and size > (room := available_memory()):
        raise HudlsError(
            f"{what} needs {size / 1e9:.3g} GB of memory and {room / 1e9:.3g} GB is free; {cure}"
        )

"""How much input hudls accepts, checked before anything is allocated."""

import sys

from hudls_cli.errors import HudlsError

MAX_FRAME_PIXELS = 2**36
MAX_LENGTHS = 4096
MAX_TABLE_ROWS = 20_000_000

# Asking the system takes longer than a small frame's whole analysis.
_ALWAYS_FITS = 32 * 2**20


def available_memory() -> int:
    """Bytes this process can still take: the least of free memory, its ulimit and its cgroup's limit."""
    import psutil

    used = psutil.Process().memory_info()
    room = [int(psutil.virtual_memory().available)]
    if sys.platform != "win32":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                room.append(cap - taken)
    room += [cap - used.rss for cap in _cgroup_limits()]
    return max(0, min(room))


def _cgroup_limits() -> list[int]:
    """Containers and SLURM jobs cap memory through the process's cgroup or one of its parents."""
    from pathlib import Path

    try:
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2].lstrip("/"))
        files = [Path("/sys/fs/cgroup") / folder / "memory.max" for folder in (group, *group.parents)]
        caps = [file.read_text().strip() for file in files if file.exists()]
    except (OSError, IndexError):
        return []
    return [int(cap) for cap in caps if cap.isdigit()]


def require_memory(size: float, what: str, cure: str = "use --crop or --bin") -> None:
    """Refuse work that needs `size` bytes when the process cannot have them."""
    if size > _ALWAYS_FITS and size > (room := available_memory()):
        raise HudlsError(
            f"{what} needs {size / 1e9:.3g} GB of memory and {room / 1e9:.3g} GB is free; {cure}"
        )

"""How much memory this process can still take, and the error for a run that needs more."""

from collections.abc import Iterator
from contextlib import suppress
from math import log10
from pathlib import Path

import psutil
from pennylane.exceptions import DeviceError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


class MemoryLimitError(DeviceError, MemoryError):
    """A circuit needs more memory than the device may take. Nothing has been simulated."""


def available_memory() -> int:
    """The free memory in bytes, or less under a container's or the process's own limit."""
    return max(0, min(psutil.virtual_memory().available, *_process_room(), *_cgroup_room(), 2**62))


def _process_room() -> Iterator[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return
    process = psutil.Process()
    used = process.memory_info()
    for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
            yield limit - taken - 2**29  # threads and the compiler map about this much


def _cgroup_room() -> Iterator[int]:
    """What each control group around this process leaves, in either version of Linux's layout."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers == "":
                root, files = _CGROUPS, ("memory.max", "memory.current", "inactive_file")
            elif controllers == "memory":
                root = _CGROUPS / "memory"
                files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
            else:
                continue
            for group in (Path(name), *Path(name).parents):
                yield from _room_in(root / group.relative_to("/"), *files)


def _room_in(folder: Path, limit: str, usage: str, reclaimable: str) -> Iterator[int]:
    with suppress(OSError, ValueError):  # no such group, or the limit "max"
        room = int((folder / limit).read_text()) - int((folder / usage).read_text())
        yield room + _statistic(folder / "memory.stat", reclaimable)


def _statistic(file: Path, name: str) -> int:
    """Some sandboxes state a limit but keep no statistics."""
    with suppress(OSError, ValueError):
        return int(dict(line.split() for line in file.read_text().splitlines()).get(name, 0))
    return 0


def format_bytes(size: float) -> str:
    if size >= 10**21:  # more digits would tell nothing, and may fit no float
        return "over 1000 EB"
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = min(len(units) - 1, int(log10(max(1, 1.0005 * size))) // 3)
    return f"{size / 1000**power:.3g} {units[power]}"

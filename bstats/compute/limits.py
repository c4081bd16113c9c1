"""The memory that this process's control group allows, as under SLURM or in a container."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_LIMITS = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}


def group_memory(root: Path = Path("/")) -> float:
    """The lowest memory limit, in bytes, of this process's control group (version 1 or 2) and its parents."""
    limits = [math.inf]
    with suppress(OSError):
        for file in _limit_files(root):
            with suppress(OSError, ValueError):  # a group may have no such file, or "max"
                limits.append(int(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    groups = {}
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in (root / "proc/self/mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        (top, place), (version, *_, options) = mount.split()[3:5], system.split()
        if version in groups and (version == "cgroup2" or "memory" in options.split(",")):
            # A container's mount shows only the part of the tree below its own group.
            own = groups[version].relative_to(top) if groups[version].is_relative_to(top) else Path()
            for folder in (own, *own.parents):
                yield from (root / place.lstrip("/") / folder / name for name in _LIMITS[version])


def free_memory() -> float:
    """The bytes that this process may hold in all, on this machine and in its control group."""
    return min(psutil.virtual_memory().available + psutil.Process().memory_info().rss, group_memory())

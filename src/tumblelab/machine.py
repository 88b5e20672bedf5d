"""The cores and the memory that this process may use, also inside a container or a batch job."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import psutil

from tumblelab.errors import InputError, whole_number

_MOST_THREADS = 1024
_OWN_PROCESS = Path("/proc/self")
# A cgroup's limit, its use, and the prefix of the figures in memory.stat that include the groups below it.
_CGROUP_FILES = ("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


def cores_to_use(asked: int | None, option: str) -> int:
    """The number of cores that `option` asked for, or else every core that this process may use."""
    if asked is None:
        import loky

        # loky knows the affinity and a container's quota, but not that of a job or a service further down.
        return min([loky.cpu_count(), *_cpu_quotas()])
    asked = whole_number(asked, option)
    if not 1 <= asked <= _MOST_THREADS:
        raise InputError(f"{option} = {asked} is out of range. It must be from 1 to {_MOST_THREADS}.")
    return asked


def _cpu_quotas() -> Iterator[int]:
    """The CPU quota of each cgroup, in cores. No quota is "max" in version 2 of cgroups, and -1 in version 1."""
    for group in _control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    yield math.ceil(quota / period)


def free_memory() -> float:
    """The bytes that the machine has free, or fewer if a container or a batch job has a limit."""
    return float(min([psutil.virtual_memory().available, *_left_under_limits()]))


def _left_under_limits() -> Iterator[int]:
    for group in _control_groups("memory"):
        for limit_file, use_file, prefix in _CGROUP_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version's files, or "max" for no limit
                limit, used = int((group / limit_file).read_text()), 0
                with contextlib.suppress(OSError, ValueError, KeyError):
                    figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                    # The system gives up cached files before it kills a process.
                    cached = int(figures[f"{prefix}active_file"]) + int(figures[f"{prefix}inactive_file"])
                    used = int((group / use_file).read_text()) - cached
                yield max(limit - used, 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux cgroup and of all above it, in either version. Each may set a limit."""
    with contextlib.suppress(OSError, ValueError):
        # A line is "4:cpu,cpuacct:/path" in version 1, and "0::/path" in version 2.
        lines = (line.split(":", 2) for line in (_OWN_PROCESS / "cgroup").read_text().splitlines())
        own = {name: Path(path) for _, names, path in lines for name in names.split(",")}
        for line in (_OWN_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
            words = line.split()
            root, mount, kind, options = *words[3:5], words[words.index("-") + 1], words[-1].split(",")
            if kind == "cgroup2" or (kind == "cgroup" and controller in options):
                group = own.get("" if kind == "cgroup2" else controller, Path())
                # A container sees only the part of the tree that starts at `root`.
                below = group.relative_to(root) if group.is_relative_to(root) else Path()
                yield from (Path(mount, each) for each in (below, *below.parents))

"""This process's share of the machine, also inside a container or a batch job."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

from tumblelab.errors import InputError, whole_number

_MOST_THREADS = 1024
_OWN_PROCESS = Path("/proc/self")


def cores_to_use(asked: int | None, option: str) -> int:
    """What was asked for, or every core that this process may use."""
    if asked is None:
        import loky

        # loky knows the affinity and a container's quota, but not that of a job or a service further down.
        return min([loky.cpu_count(), *_cpu_quotas()])
    asked = whole_number(asked, option)
    if not 1 <= asked <= _MOST_THREADS:
        raise InputError(f"{option} = {asked} is out of range. It must be from 1 to {_MOST_THREADS}.")
    return asked


def _cpu_quotas() -> Iterator[int]:
    """In cores. No quota is "max" in version 2 of cgroups, and -1 in version 1."""
    for group in control_groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    yield math.ceil(quota / period)


def control_groups(controller: str) -> Iterator[Path]:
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

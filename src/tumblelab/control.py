"""How a long job reports its progress, is asked to stop, and learns its share of the machine."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tumblelab.errors import InputError

_MOST_THREADS = 1024
_OWN_PROCESS = Path("/proc/self")


class Progress(NamedTuple):
    """`done` and `total` count within one stage. `total` may be a guess that changes."""

    stage: str
    done: float
    total: float
    note: str = ""


ProgressCallback = Callable[[Progress], None]


@contextlib.contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Yields a list that collects SIGINT and SIGTERM, so that the job can save first. A second Ctrl-C does not wait."""
    heard: list[int] = []

    def listen(number: int, frame: Any) -> None:
        if signal.SIGINT in heard and number == signal.SIGINT:
            raise KeyboardInterrupt
        heard.append(number)

    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # None stands for a handler of a program that embeds Python. It could not be put back, so it stays.
    earlier = {number: handler for number in wanted if (handler := signal.getsignal(number)) is not None}
    for number in earlier:
        signal.signal(number, listen)
    try:
        yield heard
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def whole_number(value: Any, option: str) -> int:
    """Python's own integer for a count of any numeric type, such as NumPy's."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if int(value) == value:
            return int(value)
    raise InputError(f"{option} = {value!r} is not a whole number.")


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

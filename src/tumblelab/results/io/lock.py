"""Keeping a second process out of a folder, also where the file system has no locks."""

import contextlib
import errno
import os
import re
import socket
import threading
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from tumblelab.errors import InputError, SimulationError

_LOCK = ".lock"
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_CLAIM = re.compile(r"\.claim-(?P<kind>locked|leased)-(?P<pid>\d+)-[0-9a-f]+-(?P<node>.*)")
_RENEWAL_SECONDS, _LEASE_SECONDS = 5, 60

_own_claims: dict[Path, Path] = {}  # by folder


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out of a folder, by a lease and, where the file system has them, by a lock."""
    # filelock's own substitute never expires if its holder died on another node.
    lock = filelock.FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another tumblelab process is working in {folder}. Wait for it, or stop it.") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        with _claim(folder, lock.is_locked):
            yield
    finally:
        lock.release()


@contextlib.contextmanager
def _claim(folder: Path, has_lock: bool) -> Iterator[None]:
    """Hold a lease on the folder, for processes that cannot see the system's lock.

    The lease is an empty file that names this process, and is touched now and then. Each process makes its own before
    it looks for others, so two never both get in.
    """
    kind = "locked" if has_lock else "leased"
    own = folder.absolute() / f".claim-{kind}-{os.getpid()}-{uuid.uuid4().hex[:8]}-{_node()}"
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(own)

    own.touch()
    with contextlib.ExitStack() as undo:
        undo.callback(own.unlink, missing_ok=True)
        for other in own.parent.iterdir():
            if other != own and (holder := _CLAIM.fullmatch(other.name)):
                if not (has_lock and holder["kind"] == "locked"):
                    _require_dead(holder, other, own)
                other.unlink(missing_ok=True)
        _own_claims[own.parent] = own
        undo.callback(_own_claims.pop, own.parent)
        undo.callback(released.set)
        threading.Thread(target=renew, daemon=True).start()
        yield


def _node() -> str:
    """Name this host and its namespace of process ids. Containers may share a host's name, but not its ids."""
    space = Path("/proc/self/ns/pid")
    number = zlib.crc32(str(space.readlink()).encode()) if space.is_symlink() else 0
    return f"{number:08x}@{re.sub(r'[^A-Za-z0-9.-]', '_', socket.gethostname())[:64]}"


def _require_dead(holder: re.Match[str], claim: Path, own: Path) -> None:
    """Raise InputError unless another process's lease has expired, or that process is known to be dead."""
    try:
        # Opening makes NFS ask its server. Both times are the server's, so the nodes' clocks need not agree.
        with claim.open("rb") as file:
            left = _LEASE_SECONDS - (own.stat().st_mtime - os.fstat(file.fileno()).st_mtime)
    except FileNotFoundError:
        return
    if left > 0 and (holder["node"] != _node() or psutil.pid_exists(int(holder["pid"]))):
        raise InputError(
            f"another tumblelab process is working in {claim.parent} (number {holder['pid']} on "
            f"{holder['node'].partition('@')[2]}). Wait for it, or stop it. If it has died, try again in {left:.0f} s."
        )


def require_claim(folder: Path) -> None:
    """Raise SimulationError if this process has lost the folder, as it may after a pause longer than its lease."""
    if (claim := _own_claims.get(folder.absolute())) and not claim.exists():
        raise SimulationError(f"{folder} was removed, or taken over by another tumblelab process")

"""Which code is running: its version with the commit, and a checksum of its source.

The build writes the version (see pyproject.toml). The checksum also tells code apart that git does not know of.
"""

import functools
import hashlib
import os
import re
import subprocess
from importlib import metadata
from pathlib import Path

from tumblelab.errors import InputError

_PACKAGE = Path(__file__).resolve().parent


@functools.cache
def code_version() -> str:
    """The version, like "0.1.1.dev52+g1a2b3c4d5". For an editable install, git is asked for the current commit."""
    installed, checkout = metadata.version("tumblelab"), _PACKAGE.parent.parent
    if _PACKAGE.parent.name != "src":
        return installed
    if (checkout / ".git").exists():
        return version_of_checkout(checkout, installed)
    # A copy of the source on the path is not the code that was installed, and must not claim its commit.
    is_installed = f'{checkout.as_uri()}"' in (metadata.distribution("tumblelab").read_text("direct_url.json") or "")
    return installed if is_installed else f"{installed.partition('+')[0]}+unknown"


def version_of_checkout(checkout: Path, installed: str) -> str:
    """The `installed` version with today's commit. It ends in ".dirty" if src/ has changes that are not committed."""
    public, _, local = installed.partition("+")
    try:
        commit = "g" + _git(checkout, "rev-parse", "HEAD")
        is_dirty = bool(_git(checkout, "status", "--porcelain", "--", "src"))
    except (OSError, subprocess.SubprocessError):
        return f"{public}+unknown"
    if local and commit.startswith(local) and not is_dirty:
        return installed
    # The number after "dev" counted the commits at the time of the install.
    return f"{re.sub(r'dev[0-9]+', 'dev0', public)}+{commit[:10]}{'.dirty' * is_dirty}"


def _git(checkout: Path, *arguments: str) -> str:
    # Within a git hook, these variables point to the repository that called it.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    command = ["git", "--no-optional-locks", "-C", str(checkout), *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, check=True, timeout=20)
    return done.stdout.decode(errors="replace").strip()


@functools.cache
def source_checksum(package: Path = _PACKAGE) -> str:
    """A checksum of the modules and presets. It depends neither on how they were installed nor on line endings."""
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*")):
        if re.fullmatch(r"[\w/-]+\.(py|toml)", name):  # not the hidden copies that editors keep
            digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:12]


def code_identity() -> str:
    """What a job sends to its workers, for `require_same_code`."""
    return f"{code_version()} (source {source_checksum()})"


def require_same_code(identity: str) -> None:
    """Refuse to work for a job whose code differs from this worker's.

    The same source passes under any version, since a node without git reports another version.
    """
    if source_checksum() not in identity and identity != code_version():
        raise InputError(
            f"a worker has tumblelab {code_identity()}, not {identity}. Install the same. If you have edited or "
            "updated tumblelab since this process started, start it again."
        )

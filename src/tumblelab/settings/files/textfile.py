"""Reading a text or TOML file in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import io
import re
import tomllib
from pathlib import Path
from typing import Any

from tumblelab.errors import InputError

_TOML_LIMIT_IN_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _TOML_LIMIT_IN_BYTES).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a settings file.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[-1] if number is None else text.split("\n")[int(number[1]) - 1]
        raise InputError(
            f"{path} is not valid TOML: {error}: {line.strip()[:100]!r}. "
            'A setting looks like torque = "820 kT", with straight quotes.'
        ) from None


def read_text(path: Path, limit_in_bytes: int) -> str:
    return decode(read_bytes(path, limit_in_bytes), path)


def read_bytes(path: Path, limit_in_bytes: int) -> bytes:
    data = io.BytesIO()
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe has no size, and asking for the whole limit at once would reserve that much memory.
            while size <= limit_in_bytes and data.write(file.read(1 << 16)):
                size = data.tell()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if size > limit_in_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_in_bytes / 1e6:g} MB.")
    return data.getvalue()


def decode(data: bytes, path: Path) -> str:
    """The file's text with "\\n" line ends. UTF-8, UTF-16, UTF-32 and Windows-1252 are recognised."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file in UTF-8, UTF-16 or Windows-1252.")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows itself by the zero byte of each ASCII character.
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if 4 * max(even, odd) > len(data[:1000]):
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]

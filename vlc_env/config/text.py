"""Reads the text files that users write, however their editor encoded them."""

import tomllib
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from vlc_env.config import limits
from vlc_env.errors import InputError

# Keys and numbers are ASCII, which all Windows code pages share, so a wrong page changes no value.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The file's text, with Unix line ends and no byte-order mark."""
    try:
        limits.require_at_most(f"{path}: bytes", path.stat().st_size, most_bytes)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    # A table of numbers looks like noise to the library, so no amount of that may rule an encoding out.
    decoded = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0, preemptive_behaviour=False).best()
    text = str(decoded).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save a spreadsheet as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path, format_version: int) -> dict[str, Any]:
    """A TOML file's keys, less its optional `format_version`, which may not be newer than the given one."""
    try:
        values = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    if not values:
        raise InputError(f"{path}: is empty")
    require_version(path, values.pop("format_version", 1), format_version)
    return values


def require_version(path: Path, found: object, newest: int) -> None:
    """Refuse a stored file whose format this release does not know."""
    if not isinstance(found, int):
        raise InputError(f"{path}: format_version must be a whole number, not {found!r}")
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path}: format_version is {found!r}, but this release reads up to {newest}; upgrade secure-vlc"
        )

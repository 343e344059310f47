"""Writes files so that a kill, a power cut, a full disk or a second process never leaves a broken one."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from vlc_env import InputError
from vlc_env.config.text import require_version

Row = dict[str, Any]
_LONGEST_SHOWN = 80
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole. Of two writers, the later one's stays."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
        with draft.open("ab") as file:  # or a power cut could keep the new name and lose the contents
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, value: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(value, indent=2) + "\n")


def read_versioned_json(path: Path, newest: int) -> Row:
    try:
        value = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from None
    require_version(path, value.get("format_version") if isinstance(value, dict) else None, newest)
    return dict(value)


def spreadsheet_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. NaN is left empty."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Iterable[str] | None = None) -> None:
    """`rows` may be a stream if `columns` is given."""
    if columns is None:
        rows = list(rows)
        columns = dict.fromkeys(key for row in rows for key in row)
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="") as text:
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writerow({name: spreadsheet_cell(name) for name in writer.fieldnames})
        writer.writerows({key: spreadsheet_cell(value) for key, value in row.items()} for row in rows)


@contextmanager
def claimed(folder: Path, marker: str, ours: Iterable[str]) -> Iterator[None]:
    """Hold `folder` for this process alone. It is refused if it has files named like `ours` but no `marker`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another process is writing there; wait, or choose another --out") from None
    try:
        strays = [name for name in ours if (folder / name).exists()]
        if strays and not (folder / marker).exists():
            raise InputError(f"{folder}: holds {strays[0]} from something else; choose another --out")
        yield
    finally:
        lock.release()


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    """The keys on which two settings differ, in words; empty if there are none."""
    keys = [key for key in {**stored, **wanted} if stored.get(key) != wanted.get(key)]
    return "; ".join(_difference(key, str(stored.get(key)), str(wanted.get(key))) for key in keys)


def _difference(key: str, before: str, now: str) -> str:
    if max(len(before), len(now)) > _LONGEST_SHOWN:
        return f"{key} has other values"
    return f"{key} was {before}, now {now}"

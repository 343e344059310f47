"""A run is what decided its scores: its settings, secure-vlc's own code, and whatever its players read.

Settings, our code and a policy file can be fingerprinted whole, so scores that came only from those are *sealed*,
and are kept from one command to the next. A user's code can read anything, so its scores are never reused. Within
one run it is imported afresh, and the files that it opens are watched, so that no table holds two versions of it.
"""

import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vlc_env.sources import OUR_PACKAGES, library_folders

_OUR_FOLDERS = [Path(str(importlib.import_module(name).__file__)).parent for name in OUR_PACKAGES]
_IGNORED = (*library_folders(), *(f"{folder}{os.sep}" for folder in _OUR_FOLDERS), "/proc/", "/sys/", "/dev/")
_watching = threading.local()
_lock = threading.Lock()
_run: dict[str, Any] = {"token": None, "imported": set(), "path": None}


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _our_code() -> str:
    files = (path for folder in _OUR_FOLDERS for path in sorted(folder.rglob("*"), key=Path.as_posix))
    return digest(
        b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.suffix in (".py", ".npz"))
    )


OUR_CODE = _our_code()  # as it was when this process loaded it


def file_digest(path: str) -> str:
    try:
        status = Path(path).stat()
        return _hash_file(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return "missing"


@functools.lru_cache(maxsize=1_024)
def _hash_file(path: str, *stamp: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def module_digest(name: str) -> str:
    """Of the file behind `package.module:attribute`, which has been imported."""
    return file_digest(str(getattr(sys.modules.get(name.partition(":")[0]), "__file__", "")))


def begin_run(token: str, folder: Path, in_worker: bool) -> None:
    """The first time that this process meets a run, forget the users' modules that it may hold old copies of."""
    with _lock:
        if token == _run["token"]:
            return
        stale, _run["token"], _run["imported"] = _run["imported"], token, set()
        if in_worker and folder.is_dir():
            os.chdir(folder)
            with suppress(ValueError):
                sys.path.remove(_run["path"])
            _run["path"] = str(folder)
            sys.path.insert(0, str(folder))
            stale |= {name for name in _users_modules(set(sys.modules)) if Path(_file_of(name)).is_relative_to(folder)}
        # A package with compiled parts cannot be imported twice.
        native = tuple(importlib.machinery.EXTENSION_SUFFIXES)
        kept = {name.partition(".")[0] for name in list(sys.modules) if _file_of(name).endswith(native)}
        for name in stale & sys.modules.keys():
            if name.partition(".")[0] not in {*kept, "__main__", "__mp_main__"}:
                with suppress(OSError):  # Python takes an edit within the same second for none
                    Path(getattr(sys.modules.pop(name), "__cached__", None) or "").unlink()
        importlib.invalidate_caches()


def _file_of(name: str) -> str:
    return str(getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or "")


def _users_modules(names: set[str]) -> set[str]:
    return {name for name in names if (file := _file_of(name)).endswith(".py") and not file.startswith(_IGNORED)}


def users_modules() -> list[Any]:
    """The loaded modules that are neither ours nor installed libraries."""
    return [sys.modules[name] for name in _users_modules(set(sys.modules))]


@contextmanager
def watching(named: tuple[str, ...] = ()) -> Iterator[dict[str, str]]:
    """Collects a digest of each file that this thread reads and does not write. `named` are modules to be imported."""
    _install_hook()
    before, read, written = set(sys.modules), dict[str, str](), set[str]()
    _watching.files = read, written
    try:
        yield read
    finally:
        _watching.files = None
        new, roots = set(sys.modules) - before, {name.partition(":")[0].partition(".")[0] for name in named}
        _run["imported"] |= _users_modules(new) | {
            name for name in new if name.partition(".")[0] in roots - {*OUR_PACKAGES}
        }
        for path in written:
            read.pop(path, None)


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not (files := getattr(_watching, "files", None)) or isinstance(arguments[0], int):
        return
    _watching.files = None  # hashing opens the file too
    try:
        path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (it must not follow links or raise)
        if path.endswith(".pyc"):
            path = importlib.util.source_from_cache(path)
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            files[1].add(path)
        elif not path.startswith(_IGNORED) and not path.endswith((".nbi", ".nbc")) and Path(path).is_file():
            files[0].setdefault(path, file_digest(path))
    except (ValueError, TypeError, OSError):
        pass
    finally:
        _watching.files = files

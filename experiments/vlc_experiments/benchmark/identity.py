"""Fingerprints of what decides a score.

Settings, our code and a policy file can be fingerprinted whole, so scores that came only from those are reusable:
they are kept from one command to the next. A user's code can read anything, so its scores are never reused.
"""

import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

from vlc_env.sources import OUR_PACKAGES, digest, fingerprints, is_users_file

IMPORTED = "import "  # marks the digest of a module that a named one imports


def _our_code() -> str:
    folders = (Path(str(importlib.import_module(name).__file__)).parent for name in OUR_PACKAGES)
    files = (path for folder in folders for path in sorted(folder.rglob("*"), key=Path.as_posix))
    sources = [path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.suffix in (".py", ".npz")]
    # Run as Python, kernels round a little differently, and a search may then end elsewhere.
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        sources.append(b"interpreted")
    return digest(b"".join(sources))


OUR_CODE = _our_code()  # as it was when this process loaded it


def module_of(name: str) -> str:
    return name.partition(":")[0]


def digests_of(label: str, name: str) -> dict[str, str]:
    """For `package.module:attribute`, which has been imported: its file's digest under `label`, and its imports'."""
    found = fingerprints(module := module_of(name))
    return {label: found.pop(module, "missing")} | {IMPORTED + each: value for each, value in found.items()}


def users_modules() -> dict[str, ModuleType]:
    """The loaded modules that are neither ours nor installed libraries."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__")
        and is_users_file(name, str(getattr(module, "__dict__", {}).get("__file__")))
    }

"""Fingerprints of what decides a score: our code, a user's files, and the libraries' versions."""

import functools
import importlib
import os
import sys
from importlib import metadata
from pathlib import Path

from vlc_env.values import digest


def _our_code() -> str:
    packages = map(importlib.import_module, ("vlc_env", "vlc_agents", "vlc_experiments"))
    folders = (Path(str(package.__file__)).parent for package in packages)
    files = (path for folder in folders for path in sorted(folder.rglob("*"), key=Path.as_posix))
    sources = [path.read_bytes().replace(b"\r\n", b"\n") for path in files if path.suffix in (".py", ".npz")]
    # Run as Python, kernels round a little differently, and a search may then end elsewhere.
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        sources.append(b"interpreted")
    return digest(b"".join(sources))


OUR_CODE = _our_code()  # as it was when this process loaded it


def module_of(name: str) -> str:
    return name.partition(":")[0]


def is_imported(name: str) -> bool:
    return module_of(name) in sys.modules


_digests: dict[str, tuple[object, str]] = {}  # by module: its spec, which a reload replaces, and its file's digest


def file_digest(name: str) -> str:
    """Of the file of `package.module:attribute`, which has been imported. A later edit does not change what runs."""
    module = sys.modules[module_of(name)]
    spec = getattr(module, "__spec__", None)
    if module.__name__ not in _digests or _digests[module.__name__][0] is not spec:
        path = Path(getattr(module, "__file__", None) or "")
        _digests[module.__name__] = spec, digest(path.read_bytes()) if path.is_file() else "missing"
    return _digests[module.__name__][1]


@functools.cache
def _installed_version(name: str) -> str:
    return metadata.version(name)


def _loaded_version(name: str) -> str | None:
    version = getattr(sys.modules.get(name.replace("-", "_")), "__version__", None)
    return None if version is None else str(version)


def package_versions(*extra: str) -> dict[str, str]:
    """Of the code that is loaded, which need not be the installed one. `extra` names further packages."""
    names = ("secure-vlc", "gymnasium", "numpy", "scipy", "numba", *extra)
    return {name: _loaded_version(name) or _installed_version(name) for name in names}


def learning_versions() -> dict[str, str]:
    """Of the learning libraries that are loaded in this process."""
    names = ("torch", "stable-baselines3", "sb3-contrib", "jax")
    return {name: version for name in names if (version := _loaded_version(name))}


def joined_versions(listed: dict[str, str], used: dict[str, str]) -> dict[str, str]:
    """Where one table holds scores from two versions of a package, it names both: "2.3.0 and 2.4.0"."""
    joined = dict(listed)
    for name, version in used.items():
        earlier = listed[name].split(" and ") if name in listed else []
        joined[name] = " and ".join(dict.fromkeys([*earlier, version]))
    return joined

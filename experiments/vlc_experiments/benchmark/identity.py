"""Fingerprints of what decides a score: our code, a user's modules, and the libraries' versions.

Settings, our code and a policy file can be fingerprinted whole, so scores that came only from those are reusable:
they are kept from one command to the next. A user's code can read anything, so its scores are never reused.
"""

import functools
import importlib
import os
import sys
from importlib import metadata
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from vlc_env.sources import OUR_PACKAGES, digest, imports_in, is_users_file

IMPORTED = "import "  # marks the digest of a module that a named one imports
EDITED = "edited after it was imported"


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


class _Source(NamedTuple):
    spec: Any  # of the module when it was read; importing or reloading it makes a new one
    digest: str
    imports: list[str]


_read: dict[Path, _Source] = {}


def _source(name: str, path: Path) -> _Source:
    """A loaded module's file is read once, since a later edit does not change the code that runs."""
    module = sys.modules.get(name)
    is_ours = name.startswith(OUR_PACKAGES)
    spec = getattr(module, "__spec__", None)
    if module is None or path not in _read or _read[path].spec is not spec:
        text = path.read_bytes()
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        is_current = is_ours or module is None or _runs_as_written(module, text)
        _read[path] = _Source(spec, digest(text) if is_current else EDITED, imports_in(text, package, not is_ours))
    return _read[path]


def _runs_as_written(module: ModuleType, text: bytes) -> bool:
    """Whether the module's plain functions are those of this text. It is not so after an edit without a reload."""
    try:
        written = compile(text, str(module.__file__), "exec", dont_inherit=True).co_consts
    except (SyntaxError, ValueError):
        return False
    by_name = {each.co_name for each in written if isinstance(each, CodeType)}
    loaded = (getattr(each, "__code__", None) for each in vars(module).values() if isinstance(each, FunctionType))
    own = (code for code in loaded if code and code.co_filename == module.__file__ and code.co_qualname in by_name)
    is_rewritten = not isinstance(module.__loader__, SourceFileLoader)  # as by a test runner
    return is_rewritten or all(code in written for code in own)


def _file_of(name: str, folders: set[Path]) -> Path | None:
    """A module that is imported only inside a function may not be loaded yet, and is looked for beside the others."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        return Path(file) if isinstance(file, str) and Path(file).is_file() else None
    places = (folder.joinpath(*name.split(".")) for folder in sorted(folders))
    return next(
        (path for place in places for path in (place / "__init__.py", Path(f"{place}.py")) if path.is_file()), None
    )


def fingerprints(name: str) -> dict[str, str]:
    """The digest of a loaded module's file, and of the user's modules that its import statements reach at any depth.

    Libraries, data files, and modules that are imported in other ways are not covered.
    """
    found: dict[str, str] = {}
    waiting = [name]
    seen = {name}
    folders = set[Path]()
    while waiting:
        module = waiting.pop()
        path = _file_of(module, folders)
        if path is None:
            continue
        is_users = is_users_file(module, str(path))
        if module == name or is_users:
            source = _source(module, path)
            found[module] = source.digest
            if is_users:
                folders.add(path.parents[min(module.count(".") + (path.name == "__init__.py"), len(path.parents) - 1)])
            waiting += sorted(set(source.imports) - seen)
            seen.update(source.imports)
    return dict(sorted(found.items()))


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
    """Where one table holds scores from two versions of a package, it names both: "0.5.0 and 0.6.0"."""
    joined = dict(listed)
    for name, version in used.items():
        earlier = listed[name].split(" and ") if name in listed else []
        joined[name] = " and ".join(dict.fromkeys([*earlier, version]))
    return joined

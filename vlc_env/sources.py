"""Fingerprints of source code, so that nothing made by one version of it is taken for another's."""

import functools
import hashlib
import importlib.util
import json
import re
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

OUR_PACKAGES = ("vlc_env", "vlc_agents", "vlc_experiments")
EDITED = "edited after it was imported"
_IMPORT = re.compile(rb"^([ \t]*)(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _library_folders() -> tuple[str, ...]:
    """Where Python and its installed packages live."""
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(str(Path(folder, "_"))[:-1] for folder in folders)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The packages and modules that an installer put in a folder, as `pip install --target` does."""
    lines = (line for record in folder.glob("*.dist-info/RECORD") for line in record.read_text("utf-8").splitlines())
    return {re.split(r"[/,.]", line)[0] for line in lines}


@functools.cache
def _is_known_library(package: str) -> bool:
    """Whether a copy of this package is installed too. An editable one counts only if we depend on it."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution(package).read_text("direct_url.json") or "{}")
        needed = " ".join(metadata.requires("secure-vlc") or ()).lower().replace("-", "_")
    except metadata.PackageNotFoundError:
        return False
    is_editable = origin.get("dir_info", {}).get("editable", False)
    return not is_editable or package.lower() in re.findall(r"\w+", needed)


@functools.cache
def is_users_file(module: str, file: str) -> bool:
    """Whether a module's file is Python source that belongs neither to this project nor to an installed library."""
    package, *inner = module.split(".")
    if not file.endswith(".py") or package in OUR_PACKAGES or file.startswith(_library_folders()):
        return False
    folders, depth = Path(file).parents, len(inner) + file.endswith("__init__.py")
    if depth > 0 and _is_known_library(package):
        return False
    return depth >= len(folders) or package not in _installed_in(folders[depth])


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _Source(NamedTuple):
    spec: Any  # of the module when it was read; importing or reloading it makes a new one
    digest: str
    imports: list[str]


_read: dict[Path, _Source] = {}


def _source(name: str, path: Path) -> _Source:
    """A loaded module's file is read once, since a later edit does not change the code that runs."""
    module, is_ours = sys.modules.get(name), name.startswith(OUR_PACKAGES)
    spec = getattr(module, "__spec__", None)
    if module is None or path not in _read or _read[path].spec is not spec:
        text = path.read_bytes()
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        is_current = is_ours or module is None or _runs_as_written(module, text)
        _read[path] = _Source(spec, digest(text) if is_current else EDITED, _imports(text, package, not is_ours))
    return _read[path]


def _imports(text: bytes, package: str, also_indented: bool) -> list[str]:
    """Every name that may be a module that this source imports."""
    found: list[str] = []
    for indent, origin, listed in _IMPORT.findall(text):
        if also_indented or not indent:
            names = re.findall(r"[A-Za-z_][\w.]*", re.sub(rb"#.*", b"", listed).decode(errors="replace"))
            with suppress(ImportError):
                parent = importlib.util.resolve_name(origin.decode(), package) if origin else ""
                found += [parent, *(f"{parent}.{each}" for each in names)] if parent else names
    return found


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


def fingerprints(name: str, with_ours: bool = False) -> dict[str, str]:
    """The digest of a loaded module's file, and of the user's modules that its import statements reach at any depth.

    Libraries, data files, and modules that are imported in other ways are not covered.
    """
    found: dict[str, str] = {}
    waiting, seen, folders = [name], {name}, set[Path]()
    while waiting:
        module = waiting.pop()
        is_ours = module.startswith(OUR_PACKAGES)
        if (is_ours and module not in sys.modules) or not (path := _file_of(module, folders)):
            continue
        is_users = is_users_file(module, str(path))
        if module == name or is_users or (is_ours and with_ours):
            source = _source(module, path)
            found[module] = source.digest
            if is_users:
                folders.add(path.parents[min(module.count(".") + (path.name == "__init__.py"), len(path.parents) - 1)])
            waiting += sorted(set(source.imports) - seen)
            seen.update(source.imports)
    return dict(sorted(found.items()))

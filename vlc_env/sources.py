"""Source files: whose they are, and what they import."""

import functools
import hashlib
import importlib.util
import json
import re
import site
import sysconfig
from contextlib import suppress
from pathlib import Path

OUR_PACKAGES = ("vlc_env", "vlc_agents", "vlc_experiments")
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
    folders = Path(file).parents
    depth = len(inner) + file.endswith("__init__.py")
    if depth > 0 and _is_known_library(package):
        return False
    return depth >= len(folders) or package not in _installed_in(folders[depth])


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def imports_in(text: bytes, package: str, also_indented: bool) -> list[str]:
    """Every name that may be a module that this source imports."""
    found: list[str] = []
    for indent, origin, listed in _IMPORT.findall(text):
        if also_indented or not indent:
            names = re.findall(r"[A-Za-z_][\w.]*", re.sub(rb"#.*", b"", listed).decode(errors="replace"))
            with suppress(ImportError):
                parent = importlib.util.resolve_name(origin.decode(), package) if origin else ""
                found += [parent, *(f"{parent}.{each}" for each in names)] if parent else names
    return found

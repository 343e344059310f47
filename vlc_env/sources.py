"""Digests of source code, so that nothing made by one version of it is taken for another's."""

import functools
import hashlib
import re
import site
import sys
import sysconfig
from pathlib import Path

OUR_PACKAGES = ("vlc_env", "vlc_agents", "vlc_experiments")
_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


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
def is_users_file(module: str, file: str) -> bool:
    """Whether a module's file is Python source that belongs neither to this project nor to an installed library."""
    package, *inner = module.split(".")
    if not file.endswith(".py") or package in OUR_PACKAGES or file.startswith(_library_folders()):
        return False
    folders, depth = Path(file).parents, len(inner) + file.endswith("__init__.py")
    return depth >= len(folders) or package not in _installed_in(folders[depth])


@functools.cache
def _source_and_imports(name: str) -> tuple[bytes, list[str]]:
    file = str(getattr(sys.modules.get(name), "__file__", ""))
    if not (is_users_file(name, file) or (file.endswith(".py") and name.startswith(OUR_PACKAGES))):
        return b"", []
    source = Path(file).read_bytes()
    imports: list[str] = []
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"[\w.]+", listed.decode())
        imports += [origin.decode(), *(f"{origin.decode()}.{each}" for each in names)] if origin else names
    return source, [each for each in imports if each in sys.modules]


@functools.cache
def module_digest(name: str) -> str:
    """A digest of a loaded module's source and of all that it imports, at any depth, apart from libraries."""
    reached, waiting = set(), [name]
    while waiting:
        if (module := waiting.pop()) not in reached:
            reached.add(module)
            waiting += _source_and_imports(module)[1]
    return hashlib.sha256(b"".join(_source_and_imports(module)[0] for module in sorted(reached))).hexdigest()[:16]

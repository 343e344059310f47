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
def library_folders() -> tuple[str, ...]:
    """Where Python and its installed packages live."""
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(str(Path(folder, "_"))[:-1] for folder in folders)


@functools.cache
def _source_and_imports(name: str) -> tuple[bytes, list[str]]:
    file = str(getattr(sys.modules.get(name), "__file__", ""))
    if not file.endswith(".py") or (file.startswith(library_folders()) and not name.startswith(OUR_PACKAGES)):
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

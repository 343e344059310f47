"""Finds a user's own function from its `package.module:function` name."""

import importlib
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from vlc_env.errors import InputError, unknown_name

_added: list[str] = []


def resolve(kind: str, name: str, built_in: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """The built-in of that name, or the function that `package.module:function` names."""
    function = built_in.get(name) or find(kind, name, built_in)
    if not callable(function):
        raise InputError(f"{kind} {name!r}: is not a function")
    return function


def find(kind: str, name: str, built_in: Iterable[str]) -> Any:
    """What `package.module:attribute` names.

    Modules are also looked for in the current folder, which a console script does not do by itself.
    """
    module_name, colon, attribute = name.partition(":")
    if not colon:
        raise unknown_name(kind, name, built_in)
    _look_in(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{kind} {name!r}: cannot import {module_name!r} ({cause})") from error
    if not hasattr(module, attribute):
        raise InputError(f"{kind} {name!r}: {module_name!r} has no function or class {attribute!r}")
    return getattr(module, attribute)


def _look_in(folder: str) -> None:
    """Add a folder to the import path, in place of any that was added before."""
    if folder not in sys.path:
        sys.path[:] = [*(entry for entry in sys.path if entry not in _added), folder]
        _added[:] = [folder]

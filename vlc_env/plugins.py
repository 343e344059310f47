"""Finds a user's own function from its `package.module:function` name."""

import importlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vlc_env.errors import InputError, unknown_name


def resolve(kind: str, name: str, built_in: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """The built-in of that name, or the function that `package.module:function` names."""
    function = built_in.get(name) or find(kind, name, built_in)
    if not callable(function):
        raise InputError(f"{kind} {name!r}: is not a function")
    return function


def find(kind: str, name: str, built_in: Iterable[str]) -> Any:
    """What `package.module:attribute` names. The module may also lie in the current folder."""
    module_name, colon, attribute = name.partition(":")
    if not colon:
        raise unknown_name(kind, name, built_in)
    try:
        if (module := sys.modules.get(module_name)) is None:
            with current_folder_on_path():
                module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{kind} {name!r}: cannot import {module_name!r} ({cause})") from error
    if not hasattr(module, attribute):
        raise InputError(f"{kind} {name!r}: {module_name!r} has no function or class {attribute!r}")
    return getattr(module, attribute)


@contextmanager
def current_folder_on_path() -> Iterator[None]:
    """A console script does not look there by itself."""
    sys.path.append(folder := str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]

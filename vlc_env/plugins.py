"""Finds a user's own function from its `package.module:function` name."""

import functools
import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from vlc_env.errors import InputError, unknown_name
from vlc_env.values import same

Function = Callable[..., Any]


class FunctionName(str):
    """A name that keeps its function. JSON holds the name alone, and a copy still plays that very function."""

    function: Function

    def __new__(cls, name: str, function: Any = None) -> Self:
        named = super().__new__(cls, name)
        named.function = function
        return named


def resolve(kind: str, given: str | Function, built_in: Mapping[str, Function]) -> Function:
    """The function itself, the built-in of that name, or the function that `package.module:function` names."""
    if not isinstance(given, str):
        return given
    if isinstance(given, FunctionName):
        return given.function
    function = built_in.get(given) or find(kind, given, built_in)
    if not callable(function):
        raise InputError(f"{kind} {given!r}: is not a function")
    return function


def name_of(given: str | Function) -> str:
    """A function as `module:name`, for messages and stored files. A name that does not lead back to it has a `<`."""
    if isinstance(given, str):
        return given
    if not hasattr(given, "__qualname__"):
        return f"{type(given).__module__}:<{type(given).__qualname__} object>"
    module = given.__module__
    name = given.__qualname__
    if "<" in name or same(_attribute(sys.modules.get(module), name), given):
        return f"{module}:{name}"
    return f"{module}:<{name} object>"


def _attribute(module: Any, dotted_name: str) -> Any:
    return functools.reduce(lambda owner, name: getattr(owner, name, None), dotted_name.split("."), module)


def find(kind: str, name: str, built_in: Iterable[str]) -> Any:
    """What `package.module:attribute` names. The module may also lie in the current folder."""
    module_name, colon, attribute = name.partition(":")
    if not colon:
        if names := list(built_in):
            raise unknown_name(kind, name, names)
        raise InputError(f"{kind} {name!r}: must be a function, or name one as module:function")
    if "<" in attribute:
        raise InputError(
            f"{kind} {name!r}: was given as an object, which has no name to import; give it again, or give a function "
            "that is defined at the top of a module"
        )
    try:
        if (module := sys.modules.get(module_name)) is None:
            module = _imported(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{kind} {name!r}: cannot import {module_name!r} ({cause})") from error
    if (found := _attribute(module, attribute)) is None:
        raise InputError(f"{kind} {name!r}: {module_name!r} has no function or class {attribute!r}")
    return found


def _imported(name: str) -> Any:
    """A console script does not look in the current folder by itself.

    Python trusts cached bytecode while a file's size and its time in whole seconds are the same, so it would run the
    old code after a quick edit of one digit. So the caches of the module and of the folder's others are deleted first.
    """
    folder = str(Path.cwd())
    writes_no_bytecode = sys.dont_write_bytecode
    sys.path.append(folder)
    sys.dont_write_bytecode = True
    try:
        importlib.invalidate_caches()
        spec = importlib.util.find_spec(name)
        own = [Path(spec.cached)] if spec and spec.cached and spec.cached != spec.origin else []
        for cached in (*own, *Path("__pycache__").glob("*.pyc")):
            with suppress(OSError):
                cached.unlink()
        return importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = writes_no_bytecode
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]

"""Finds a user's own function from its `package.module:function` name."""

import functools
import importlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any, Self

from vlc_env.errors import InputError, unknown_name
from vlc_env.sources import is_users_file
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
            with current_folder_on_path():
                ignore_users_bytecode()
                module = importlib.import_module(module_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{kind} {name!r}: cannot import {module_name!r} ({cause})") from error
    if (found := _attribute(module, attribute)) is None:
        raise InputError(f"{kind} {name!r}: {module_name!r} has no function or class {attribute!r}")
    return found


@contextmanager
def current_folder_on_path() -> Iterator[None]:
    """A console script does not look there by itself. The ways of importing are put back afterwards."""
    sys.path.append(folder := str(Path.cwd()))
    importlib.invalidate_caches()
    installed_before = _SourceFinder in sys.meta_path
    try:
        yield
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
        if _SourceFinder in sys.meta_path and not installed_before:
            sys.meta_path.remove(_SourceFinder)


def ignore_users_bytecode() -> None:
    """From now on, compile the user's own modules from their source.

    Python trusts cached bytecode while a file's size and its time in whole seconds are the same. So it would run the
    old code after a quick edit of one digit.
    """
    if _SourceFinder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _SourceFinder)


class _SourceLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and is_users_file(name, spec.loader.path):
            spec.loader = _SourceLoader(name, spec.loader.path)
        return spec

"""Kernels: plain functions on arrays, which Numba compiles when they are first called and keeps on disk.

Numba is imported only then, so no version of it can break `import vlc_env`. Fast-math stays off, so that results do not
depend on a processor's vector instructions. The one private name of Numba's in use is the option `_nrt`, which turns
reference counts off.
"""

import functools
import gc
import pickle
import re
import sys
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from vlc_env.values import digest

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ARRAY_TYPES: dict[tuple[Any, ...], Any] = {}


@functools.cache
def _source_of(module: str) -> tuple[str, list[str]]:
    """The digest of a loaded module's file, and the modules that it imports names from. Libraries are left out."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_library = file.startswith((sys.prefix, sys.base_prefix)) and not module.startswith("vlc_")
    if is_library or not file.endswith(".py") or not Path(file).is_file():
        return "", []
    text = Path(file).read_bytes()
    return digest(text), re.findall(r"^from ([\w.]+) import", text.decode(errors="replace"), re.MULTILINE)


@functools.cache
def _digest_with_imports(module: str) -> str:
    digests: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests:
            digests[name], imported = _source_of(name)
            waiting += imported
    return digest(repr(sorted(each for each in digests.items() if all(each))).encode())


class Kernel:
    """A function that Python and other kernels can both call."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._options = _OPTIONS | options
        self._sources = _digest_with_imports(function.__module__)
        self._called = False

    def __call__(self, *arguments: Any) -> Any:
        if not self._called:
            self._called = True
            self.unchecked(*arguments)
        return self._for_python(*arguments)

    def unchecked(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of exactly these types. It skips Numba's check of them at each call.

        For one room, those checks take nearly as long as the step.
        """
        if _numba().config.DISABLE_JIT:
            return self.function
        signature = tuple(map(_type_of, arguments))
        collecting = gc.isenabled()
        gc.disable()  # it would walk the compiler's objects again and again
        try:
            return self._for_python.compile(signature)
        except (OSError, EOFError, pickle.UnpicklingError):
            for path in _cached_files(self._for_python):
                path.unlink(missing_ok=True)
            self._for_python = self._uncached("it is damaged or full")
            return self._for_python.compile(signature)
        finally:
            if collecting:
                gc.enable()

    @functools.cached_property
    def for_kernels(self) -> Any:
        """What other kernels call. It has no Python wrapper, which would take as long to compile as the body."""
        return _numba().njit(**self._options, no_cpython_wrapper=True)(self.function)

    @functools.cached_property
    def _for_python(self) -> Any:
        # Numba names a cache after its function. It watches no imported kernel or constant, nor its own bounds checks.
        renamed = types.FunctionType(
            self.function.__code__, self.function.__globals__, None, self.function.__defaults__
        )
        renamed.__qualname__ += f"_{self._sources}_{_numba().config.BOUNDSCHECK}"
        try:
            dispatcher = _numba().njit(**self._options, cache=True)(renamed)
        except RuntimeError:
            return self._uncached("no folder for it can be written")
        if not (_numba().config.DISABLE_JIT or _cached_files(dispatcher)):
            _say_compiling()
        return dispatcher

    def _uncached(self, cause: str) -> Any:
        _say_uncached(cause)
        return _numba().njit(**self._options)(self.function)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing. It skips reference counts, which threads would fight over."""
    return cast(Function, Kernel(function, _nrt=False))


def inline_kernel(function: Function) -> Function:
    """A `kernel` that is merged into its callers, for the bodies of hot loops."""
    return cast(Function, Kernel(function, _nrt=False, forceinline=True))


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return cast(Function, Kernel(function, _nrt=True))


@functools.cache
def _numba() -> Any:
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(Kernel)(lambda value, _: numba.typeof(value.for_kernels))
    return numba


def _type_of(value: Any) -> Any:
    """Numba's type for a value. Arrays' types are remembered, since finding them took a tenth of scoring `mr`."""
    if type(value) is not np.ndarray:
        return _numba().typeof(value)
    flags = value.flags
    key = value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable, flags.aligned
    if key not in _ARRAY_TYPES:
        _ARRAY_TYPES[key] = _numba().typeof(value)
    return _ARRAY_TYPES[key]


def _cached_files(dispatcher: Any) -> list[Path]:
    return list(Path(dispatcher.stats.cache_path).glob(f"*.{dispatcher.__qualname__}-*"))


@functools.cache
def _say_compiling() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("secure-vlc: compiling kernels as they are first needed; later runs reuse them.", file=sys.stderr)


@functools.cache
def _say_uncached(cause: str) -> None:
    advice = "To keep compiled kernels between runs, set NUMBA_CACHE_DIR to a writable folder with free space."
    warnings.warn(f"secure-vlc is compiling without its cache, since {cause}. {advice}", stacklevel=1)

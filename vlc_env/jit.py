"""Kernels: plain functions on arrays, which Numba compiles when they are first called and keeps on disk.

Numba is imported only then, so no version of it can break `import vlc_env`. Fast-math stays off, so that results do not
depend on a processor's vector instructions. The one private name of Numba's in use is the option `_nrt`, which turns
reference counts off.
"""

import functools
import gc
import os
import re
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from vlc_env.values import digest

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_CACHE_SETTING = threading.RLock()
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
        # Numba watches a kernel's own file only, and would keep stale copies of imported kernels and constants.
        self._cache_name = f"{function.__name__}-{_digest_with_imports(function.__module__)}"
        self._folder: Path | None = None
        self._called = False

    def __call__(self, *arguments: Any) -> Any:
        try:
            if not self._called:
                self._called = True
                self.unchecked(*arguments)
            return self._for_python(*arguments)
        except Exception as error:
            return self._without_cache(error, lambda dispatcher: dispatcher(*arguments))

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
        except Exception as error:
            return self._without_cache(error, lambda dispatcher: dispatcher.compile(signature))
        finally:
            if collecting:
                gc.enable()

    @functools.cached_property
    def for_kernels(self) -> Any:
        """What other kernels call. It has no Python wrapper, which would take as long to compile as the body."""
        return _numba().njit(**self._options, no_cpython_wrapper=True)(self.function)

    @functools.cached_property
    def _for_python(self) -> Any:
        numba = _numba()
        with _CACHE_SETTING:
            # Numba's own key leaves this setting out, and would load code with no checks.
            self._folder = _cache_folder(
                f"{self._cache_name}-checked" if numba.config.BOUNDSCHECK else self._cache_name
            )
            if not (self._folder and any(self._folder.rglob("*.nbc"))):
                _say_compiling()
            setting = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(self._folder)
            try:
                return numba.njit(**self._options, cache=self._folder is not None)(self.function)
            except RuntimeError:  # Numba found nowhere to put its own subfolder
                _say_uncached(f"{self._folder} cannot be written")
                return numba.njit(**self._options)(self.function)
            finally:
                numba.config.CACHE_DIR = setting

    def _without_cache(self, error: Exception, attempt: Callable[[Any], Any]) -> Any:
        """A damaged or full cache fails in many ways. It was at fault if the same call works without it."""
        if self._folder is None:
            raise error
        _say_compiling()
        uncached = _numba().njit(**self._options)(self.function)
        result = attempt(uncached)
        shutil.rmtree(self._folder, ignore_errors=True)
        _say_uncached(f"the cache in {self._folder.parent} is damaged or full, and its bad files are being removed")
        self._for_python = uncached
        self._folder = None
        return result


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


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _cache_folder(name: str) -> Path | None:
    """A kernel's folder: under `NUMBA_CACHE_DIR`, or else beside the package, or else in the user's cache."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (there may be no home)
    asked = _numba().config.CACHE_DIR
    places = [Path(asked)] if asked else [Path(__file__).parent / "__pycache__", Path(home)]
    folder = next(filter(_writable, (place.absolute() / "secure-vlc" / name for place in places)), None)
    if folder is None:
        _say_uncached(f"{' and '.join(map(str, places))} cannot be written")
    return folder


_said: set[str] = set()


def _say_compiling() -> None:
    if "compiling" not in _said and sys.stderr and sys.stderr.isatty():
        _said.add("compiling")
        print("secure-vlc: compiling kernels as they are first needed; later runs reuse them.", file=sys.stderr)


def _say_uncached(cause: str) -> None:
    if "uncached" not in _said:
        _said.add("uncached")
        advice = "To keep compiled kernels between runs, set NUMBA_CACHE_DIR to a writable folder with free space."
        warnings.warn(f"secure-vlc is compiling without its cache: {cause}. {advice}", stacklevel=1)

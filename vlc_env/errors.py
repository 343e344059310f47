"""The one exception for a user's mistake, and helpers that word it."""

import difflib
import math
import re
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from vlc_env.arrays import Floats
from vlc_env.values import as_numpy, plain


class InputError(ValueError):
    """A mistake in what the user gave. The message names the field and the cause. It is a `ValueError`."""


class UnknownKeyword(InputError, TypeError):
    """Libraries probe an environment with keywords, and expect Python's own error for one that it does not take."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """An error for a name that does not exist, with a close one that does, or else with all that do."""
    names = list(valid)
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.65)
    close = close or [each for each in names if each.startswith(f"{name}_")]
    message = f"unknown {kind} {name!r}" + (f"; did you mean {close[0]!r}?" if close else ".")
    if len(names) <= 16 or not close:
        message += f" Choose from: {', '.join(names)}."
    return InputError(message)


def require_known(kind: str, names: Iterable[object], valid: Collection[str]) -> None:
    """Refuse the first of `names` that is not among the `valid` ones."""
    unknown = [name for name in names if name not in valid]
    if unknown:
        raise unknown_name(kind, unknown[0], valid)


def from_validation(error: ValidationError) -> InputError:
    """Pydantic's report as one sentence for each field at fault."""
    by_field: dict[str, str] = {}
    # Where a field may be a number or a list, the form that the user did not mean fails on its type.
    for problem in sorted(error.errors(), key=lambda problem: problem["type"].endswith("_type")):
        message = problem["msg"].removeprefix("Value error, ")
        field = str(problem["loc"][0]) if problem["loc"] else ""
        if field:
            message = f"{field}: {message[0].lower()}{message[1:]} (got {str(problem['input'])[:60]})"
        by_field.setdefault(field, message)
    return InputError("; ".join(by_field.values()))


def finite_array(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """`value` as a fresh float array, refused unless it is finite and has `shape`."""
    try:
        array = as_numpy(value)
        if array.dtype.kind == "c" and array.imag.any():
            raise TypeError("they must be real, and these are complex")
        array = np.array(array.real, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array


def require_within(name: str, values: Floats, low: float, high: float) -> None:
    """Refuse `values` unless all of them lie in [low, high]."""
    outside = values[(values < low) | (values > high)]
    if outside.size:
        raise InputError(f"{name} must lie in [{low:g}, {high:g}], but holds {outside[0]:g}")


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """An integer of any library as an `int`, refused unless it is in range."""
    value = value if type(value) is int else plain(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name}: must be a whole number, {allowed} (got {value!r})")
    return value


def install_advice(what: str, extra: str) -> str:
    """How to add an extra. It names the packages, which works however secure-vlc itself was installed."""
    from importlib.metadata import requires

    needs = [line.partition(";")[0] for line in requires("secure-vlc") or () if re.search(f"extra == .{extra}.$", line)]
    packages = " ".join(f'"{need.strip()}"' for need in needs)
    return f"{what} needs the {extra} extra: run pip install {packages}"

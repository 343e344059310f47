"""Turns the values that other libraries hand over into Python's and NumPy's own. This is the one place that does."""

import enum
import hashlib
import os
import re
from collections.abc import Mapping, MappingView, Sequence
from typing import Any

import numpy as np

from vlc_env.arrays import FrozenMatrix

_WITH_EXPONENT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eE][+-]?\d{1,2}", re.ASCII)  # YAML leaves 1e3 as text


def as_numpy(value: Any) -> Any:
    """A tensor, a sparse matrix, a DataFrame or nested lists as an array. A masked entry becomes NaN."""
    if type(value) is np.ndarray:
        return value
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    elif hasattr(value, "toarray"):
        value = value.toarray()
    elif np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value)


def plain(value: Any) -> Any:
    """`value` in Python's numbers, lists, dicts and strings, at any depth. A function stays as it is."""
    if callable(value) or isinstance(value, FrozenMatrix | bytes):
        return value
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, str) and _WITH_EXPONENT.fullmatch(value):
        return int(number) if (number := float(value)).is_integer() else number
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if hasattr(value, "__array__"):
        return as_numpy(value).tolist()
    if isinstance(value, Sequence | MappingView) and not isinstance(value, str):
        return [plain(each) for each in value]  # type: ignore[union-attr]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def same(one: Any, other: Any) -> bool:
    """`==`, except that objects which cannot say, such as dataclasses that hold arrays, equal only themselves."""
    try:
        return one is other or bool(one == other)
    except (ValueError, RuntimeError):
        return False

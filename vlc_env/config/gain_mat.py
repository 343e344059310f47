"""Finds a matrix of gains in a MATLAB file, whatever else the file holds."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env.config import limits
from vlc_env.errors import InputError


def read_mat(path: Path, variable: str | None) -> Any:
    """`variable` may reach into structs, as `room.H`. Without it, only one array may be a candidate."""
    arrays = dict(_arrays(path, variable.partition(".")[0] if variable else None))
    if variable is None:
        variable = _only_matrix(path, arrays)
    if arrays.get(variable) is None:
        names = [name for name, array in _arrays(path, None) if array is not None and _size(array) > 1]
        raise InputError(f"{path}: has no matrix {variable!r}, but {_listed(path, names)}")
    array = arrays[variable]
    limits.require_at_most(f"{path}: spots x APs", _size(array), limits.MATRIX_GAINS)
    if _is_mask(array):
        raise InputError(f"{path}: {variable} is a logical mask, and holds no gains")
    return array


def _size(array: Any) -> int:
    return math.prod(array.shape)


def _is_mask(array: Any) -> bool:
    """SciPy gives a logical array as bytes of 0 and 1."""
    return array.dtype.kind in "bu" and _size(array) > 0 and array.max() == 1


def _only_matrix(path: Path, arrays: dict[str, Any]) -> str:
    numeric = {name: array for name, array in arrays.items() if array is not None and not _is_mask(array)}
    names = [name for name, array in numeric.items() if _size(array) > 1] or list(numeric)
    # The gains may lie in a cell, a table or an object, so a vector beside one of those is not taken unasked.
    has_closed_ones = any(array is None for array in arrays.values())
    shapes = {numeric[name].shape for name in names}
    if len(names) > 1 and len(shapes) == 1:
        raise InputError(
            f"{path}: {_listed(path, names)}; or if each is one lamp's map of the floor, load them with "
            "scipy.io.loadmat, and pass np.column_stack([each.ravel() for each in maps])"
        )
    if len(names) != 1 or (has_closed_ones and min(numeric[names[0]].shape) == 1):
        raise InputError(f"{path}: {_listed(path, names)}")
    return names[0]


def _listed(path: Path, names: list[str]) -> str:
    if not names:
        return "holds no matrix of numbers, by itself or in a struct"
    return f"holds the matrices {', '.join(names)}; name one, as {path}:{names[0]}"


def _arrays(path: Path, wanted: str | None) -> Iterator[tuple[str, Any]]:
    """Each array of numbers by its name, and None for each variable that may hold some but cannot be opened."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    file = io.BytesIO(path.read_bytes())
    if file.getvalue().lstrip().startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError(f"{path}: is in Octave's own format; save it again with save('-v7', '{path.name}', ...)")
    major_version, _ = matfile_version(file)
    if major_version == 2:
        raise InputError(f"{path}: is a MATLAB 7.3 file; save it again with save(..., '-v7')")
    # One by one, since `whosmat` fails on a whole file that holds a string, a table or another object.
    parts = varmats_from_mat(file) if major_version == 1 else [(name, file) for name, *_ in whosmat(file)]
    for name, part in parts:
        if not name or wanted not in (None, name):
            continue
        try:
            shape, kind = next((shape, kind) for listed, shape, kind in whosmat(part) if listed == name)
        except (TypeError, StopIteration):
            yield name, None
            continue
        if kind in ("cell", "object", "opaque"):
            yield name, None
        elif math.prod(shape) > limits.MATRIX_GAINS:  # it is never read, and only its size is looked at
            yield name, np.broadcast_to(0.0, shape)
        elif kind not in ("char", "function"):
            yield from _inside(name, loadmat(part, variable_names=[name])[name])


def _inside(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    kind = getattr(value, "dtype", np.dtype(object)).kind
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _inside(f"{name}.{field}", value.flat[0][field])
    elif kind in "biufc":
        yield name, value
    elif kind not in "US":
        yield name, None

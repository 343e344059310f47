"""Names for the array types that the packages pass around."""

from collections import namedtuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]


def record(fields: list[Any]) -> np.dtype[Any]:
    """The type of one of `Records`. Its fields are attributes, in Python as they are in a kernel."""
    return np.dtype((np.record, fields))


def columns(*names: str) -> Any:
    """Each name's index in a row, as an attribute that kernels can read too. `_fields` lists the names."""
    return namedtuple("Columns", names)(*range(len(names)))  # type: ignore[arg-type]

"""Names for the array types that the packages pass around."""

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

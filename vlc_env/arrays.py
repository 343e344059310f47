"""Names for the array types that the packages pass around."""

import hashlib
from collections import namedtuple
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
X, Y, Z = range(3)  # the parts of a position or of a direction; z is the height


def record(fields: list[Any]) -> np.dtype[Any]:
    """The type of one of `Records`. Its fields are attributes, in Python as they are in a kernel."""
    return np.dtype((np.record, fields))


def columns(*names: str) -> Any:
    """Each name's index in a row, as an attribute that kernels can read too. `_fields` lists the names."""
    return namedtuple("Columns", names)(*range(len(names)))


class Labels(NamedTuple):
    """What a table calls its spots or its APs, in the matrix's order."""

    keys: tuple[Any, ...]
    was_sorted: bool  # whether the table had them in another order


class FrozenMatrix(tuple[tuple[float, ...], ...]):
    """A matrix that a frozen scenario can hold: a tuple of rows, which hashes, compares and copies in no time.

    Attributes:
        array: The same values, read-only.
        source: Where they came from, for messages.
        labels: Of the rows and of the columns, if a table had any.
    """

    array: Floats
    source: str
    labels: tuple[Labels | None, Labels | None]
    _digest: bytes

    def __new__(cls, array: Floats, source: str, labels: Any = (None, None)) -> Self:
        matrix = super().__new__(cls, map(tuple, array.tolist()))
        # + 0.0 turns -0 into 0.
        matrix.array = np.array(array, np.float64, order="C") + 0.0
        matrix.source = source
        matrix.labels = labels
        matrix.array.flags.writeable = False
        matrix._digest = hashlib.sha256(repr(array.shape).encode() + matrix.array.tobytes()).digest()
        return matrix

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return self._digest == other._digest if isinstance(other, FrozenMatrix) else super().__eq__(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMatrix, (self.array, self.source, self.labels)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    @property
    def digest(self) -> str:
        return self._digest.hex()[:8]

    def __repr__(self) -> str:
        return f"<{len(self)} spots x {len(self[0])} APs, digest {self.digest}>"

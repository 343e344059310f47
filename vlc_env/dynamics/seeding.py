"""A random stream of its own for each optional part, so that switching one on changes no other's draws.

NumPy's hash of a seed is written out as a kernel here. With `eavesdropper_error`, seeding each room's slot through
NumPy took longer than its draws.
"""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from vlc_env.arrays import Floats, Ints
from vlc_env.jit import allocating_kernel, inline_kernel

Part = Literal["movement", "tilt", "estimation", "traffic", "bystanders", "spots"]
# A new part takes the next number. Those in use never change, or seeds would give other episodes.
_STREAMS: dict[Part, int] = {"movement": 0, "tilt": 1, "estimation": 2, "traffic": 3, "bystanders": 4, "spots": 5}
_WORD = 2**32 - 1


def part_rng(key: float, part: Part, slot: int = 0) -> np.random.Generator:
    return np.random.default_rng([int(key * 2**53), _STREAMS[part], slot])


def slot_rngs(keys: Floats, part: Part, slots: Ints) -> Iterator[np.random.Generator]:
    """`part_rng` for each room. NumPy's hash of a seed takes longer than a slot's draws, so a kernel does that."""
    states = _hashed(keys, _STREAMS[part], slots).view(np.uint64)
    return (np.random.Generator(np.random.PCG64(_Hashed(state))) for state in states)  # type: ignore[arg-type]


class _Hashed(ISeedSequence):
    def __init__(self, state: Any) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._state


@inline_kernel
def _scramble(word: int, constant: int, step: int) -> tuple[int, int]:
    following = constant * step & _WORD
    word = (word ^ constant) * following & _WORD
    return word ^ word >> 16, following


@allocating_kernel
def _hashed(keys: Floats, stream: int, slots: Ints) -> Any:
    """What `SeedSequence` gives PCG64 for at most four words of entropy: O'Neill's hash, with its constants."""
    states = np.empty((len(keys), 8), np.uint32)
    pool = np.empty(4, np.int64)
    for room in range(len(keys)):
        key = int(keys[room] * 2**53)
        constant = 0x43B0D7E5
        entropy = (key & _WORD, key >> 32, stream, slots[room]) if key > _WORD else (key, stream, slots[room], 0)
        for index in range(4):
            pool[index], constant = _scramble(entropy[index], constant, 0x931E8875)
        for source in range(4):
            for target in range(4):
                if source != target:
                    word, constant = _scramble(pool[source], constant, 0x931E8875)
                    word = (0xCA01F9DD * pool[target] - 0x4973F715 * word) & _WORD
                    pool[target] = word ^ word >> 16
        constant = 0x8B51F9DD
        for index in range(8):
            states[room, index], constant = _scramble(pool[index % 4], constant, 0x58F38DED)
    return states

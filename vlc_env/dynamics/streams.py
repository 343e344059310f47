"""Random numbers for kernels: SplitMix64, which needs no state between draws."""

import numpy as np

from vlc_env.jit import inline_kernel


@inline_kernel
def uniforms(stream: np.uint64, count: int) -> tuple[float, float]:
    """The `count`-th pair of uniform numbers of a stream."""
    z = stream + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return float(np.int32(z >> np.uint64(33))) * 2.0**-31, float(np.int32(z & np.uint64(0x7FFFFFFF))) * 2.0**-31

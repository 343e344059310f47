"""What a secrecy rate is worth to its user. Rates are logs of Theorem 1's factors."""

from vlc_env.arrays import Floats
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import dot
from vlc_env.vector_math import expm1

_SLOPE_BELOW_ZERO = 0.02  # leads a cell that has no rate yet towards one


@kernel
def utility_of_rate(scales: Floats, steepnesses: Floats, nats: float) -> tuple[float, float]:
    """The utility of a log secrecy factor, and the slope of that. Each term is scale x (1 - exp(-steepness x nats))."""
    utility = slope = 0.0
    for term in range(len(scales)):
        if scales[term] == 0:
            continue
        steepness = steepnesses[term]
        gained = -expm1(-steepness * nats) if nats > 0 else _SLOPE_BELOW_ZERO * steepness * nats
        utility += scales[term] * gained
        slope += scales[term] * steepness * (1 - gained if nats > 0 else _SLOPE_BELOW_ZERO)
    return utility, slope


@kernel
def cost_of_leak(scales: Floats, steepnesses: Floats, leak_price: float) -> float:
    """The utility that a leaked nat costs: `leak_price` times what a first secret one earns."""
    return leak_price * dot(scales, steepnesses, len(scales))

"""Virtual queues, the drift-plus-penalty value and the effective secrecy rate (ESR)."""

from typing import Any

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.jit import inline_kernel
from vlc_env.vector_math import expm1, log

# A guarantee is met at this share of the effective bandwidth; the rest allows for the finite horizon.
GUARANTEE_TOLERANCE = 0.98


def services(theta: Any, rate_bps: Any) -> Any:
    """1 - exp(-theta R). A slot's excess is the service of the effective bandwidth less that of the rate."""
    return -np.expm1(-theta * rate_bps)


@inline_kernel
def service(theta: float, rate_bps: float) -> float:
    """`services`, for one user inside a kernel."""
    return -expm1(-theta * rate_bps)


@inline_kernel
def next_queue(queue: float, excess: float) -> float:
    """The paper's virtual queue after a slot: F(t + 1) = max(F(t) + excess, 0)."""
    return max(queue + excess, 0.0)


@inline_kernel
def drift_plus_penalty(weight_per_bps: float, rate_bps: float, queue: float, excess: float) -> float:
    """One user's term of the DPP. `weight_per_bps` is V / B."""
    return queue * excess - weight_per_bps * rate_bps


@inline_kernel
def add_slot(
    theta: float, slots: float, min_rate_bps: float, service_above_min_rate: float, rate_bps: float, served: float
) -> tuple[float, float]:
    """Add one rate, whose `service` is `served`, to the running ESR state of `slots` earlier ones.

    The state is the least rate so far and the summed service of each rate's part above it. This is a
    log-domain mean: it stays exact whether theta R is 1e-9 or 1e3.
    """
    step = served if min_rate_bps == 0 else service(theta, abs(rate_bps - min_rate_bps))
    if slots == 0 or rate_bps < min_rate_bps:
        return rate_bps, service_above_min_rate + (slots - service_above_min_rate) * step
    return min_rate_bps, service_above_min_rate + step


@inline_kernel
def running_esr_bps(theta: float, slots: float, min_rate_bps: float, service_above_min_rate: float) -> float:
    """-log(mean of exp(-theta R)) / theta, from the state that `add_slot` keeps."""
    mean = 1 - service_above_min_rate / slots
    # log1p(-service_above_min_rate / slots), as a plain log and the part that rounding `mean` lost.
    return min_rate_bps - (log(mean) - (mean - 1 + service_above_min_rate / slots) / mean) / theta


@inline_kernel
def esr_of_rates_bps(theta: float, rates_bps: Floats) -> float:
    """The ESR of a whole series of rates."""
    least = 0.0
    service_above_min_rate = 0.0
    for slot in range(len(rates_bps)):
        least, service_above_min_rate = add_slot(
            theta, slot, least, service_above_min_rate, rates_bps[slot], service(theta, rates_bps[slot])
        )
    return running_esr_bps(theta, len(rates_bps), least, service_above_min_rate)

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
def drift_plus_penalty(weight_per_bps: float, rate_bps: float, queue: float, excess: float) -> float:
    """One user's term of the DPP. `weight_per_bps` is V / B."""
    return queue * excess - weight_per_bps * rate_bps


@inline_kernel
def add_slot(
    theta: float, slots: float, least_bps: float, above: float, rate_bps: float, served: float
) -> tuple[float, float]:
    """Add one rate, whose `service` is `served`, to the running ESR state of `slots` earlier ones.

    The state is the least rate so far and the summed service of each rate's part above it. This is a
    log-domain mean: it stays exact whether theta R is 1e-9 or 1e3.
    """
    step = served if least_bps == 0 else service(theta, abs(rate_bps - least_bps))
    if slots == 0 or rate_bps < least_bps:
        return rate_bps, above + (slots - above) * step
    return least_bps, above + step


@inline_kernel
def running_esr_bps(theta: float, slots: float, least_bps: float, above: float) -> float:
    """-log(mean of exp(-theta R)) / theta, from the state that `add_slot` keeps."""
    mean = 1 - above / slots
    # log1p(-above / slots), as a plain log and the part that rounding `mean` lost.
    return least_bps - (log(mean) - (mean - 1 + above / slots) / mean) / theta


@inline_kernel
def esr_of_rates_bps(theta: float, rates_bps: Floats) -> float:
    """The ESR of a whole series of rates."""
    least, above = 0.0, 0.0
    for slot in range(len(rates_bps)):
        least, above = add_slot(theta, slot, least, above, rates_bps[slot], service(theta, rates_bps[slot]))
    return running_esr_bps(theta, len(rates_bps), least, above)

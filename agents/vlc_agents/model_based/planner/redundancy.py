"""Chooses a cell's redundancy rate against listeners who may stand anywhere on the floor.

With a share F(r) of the floor above a redundancy rate r, all n listeners are below it with chance p = (1 - F)^n. The
best r maximises p U(own - r) - (1 - p) cost (own - r), with U the utility of a secret rate.
"""

from vlc_agents.model_based.planner.utility import cost_of_leak, utility_of_rate
from vlc_env.arrays import Floats
from vlc_env.jit import kernel

BANDS, BAND_NATS = 56, 0.25  # the rates that are told apart, above the best known eavesdropper's


@kernel
def share_above(levels: Floats, shares: Floats, blur: int, mass: Floats, above: Floats) -> None:
    """Fill `above` with the share of the floor above each band's edge, as a mean over `blur` edges on each side."""
    for band in range(BANDS):
        mass[band] = 0.0
    for k in range(len(levels)):
        if levels[k] > 0:
            place = min(levels[k] / BAND_NATS, BANDS - 1.001)
            mass[int(place)] += shares[k] * (int(place) + 1 - place)
            mass[int(place) + 1] += shares[k] * (place - int(place))
    louder = 0.0
    for band in range(BANDS - 1, -1, -1):
        in_band = mass[band]
        mass[band] = louder + in_band / 2
        louder += in_band
    for band in range(BANDS):
        above[band] = 0.0
        for near in range(band - blur, band + blur + 1):
            above[band] += mass[min(max(near, 1), BANDS - 1)] / (2 * blur + 1)


@kernel
def best_redundancy(
    above: Floats, listeners: int, nats: float, scales: Floats, steepnesses: Floats, leak_price: float
) -> tuple[int, float, float, float]:
    """The best band for a secrecy rate of `nats` against the known eavesdroppers; its value; and that value's slopes.

    The slopes are in `nats`, and in the share of the floor that is below the band.
    """
    cost = cost_of_leak(scales, steepnesses, leak_price)
    best = (BANDS - 1, -1e300, 0.0, 0.0)
    for band in range(1, BANDS):
        sent = nats - band * BAND_NATS
        below = max(1 - above[band], 0.0)
        safe = below**listeners
        leaked = cost * max(sent, 0.0)
        utility, rise = utility_of_rate(scales, steepnesses, sent)
        value = safe * utility - (1 - safe) * leaked if sent > 0 else utility
        if value > best[1]:
            slope = max(safe * rise - (1 - safe) * cost, 0.02 * rise)
            best = band, value, slope, listeners * below ** (listeners - 1) * (max(utility, 0.0) + leaked)
        if sent <= 0:
            break
    return best

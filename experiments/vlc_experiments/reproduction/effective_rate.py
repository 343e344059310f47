"""The effective secrecy rate as a function of the QoS exponent, and as a time average."""

import numpy as np
from scipy.special import logsumexp

from vlc_env import Scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.physics.queues import esr_of_rates_bps
from vlc_experiments.reproduction.experiment import Budget, Claim, Output, falls, listed
from vlc_experiments.style import MBPS, SHADES, log_scale, new_figure

_AGENT = "mr-an"  # it has no memory, so its rates depend on the slot's blockage alone
_THETAS = np.logspace(-11, -6, 21)
_UNBLOCKED = (0.5, 0.7, 0.9)
_FOLLOWED_THETAS = (1e-9, 1e-8, 1e-7)
_SLOTS = 2_000


def every_pattern(scenario: Scenario, rng: np.random.Generator, slots: int) -> Bools:
    """A blockage model that counts through all 2^users patterns, for exact expectations."""
    return (np.arange(slots)[:, None] >> np.arange(scenario.n_users)) % 2 == 1


def qos_exponent(budget: Budget) -> Output:
    users = Scenario().n_users
    keep = ("secrecy_rate_bps", "unblocked")
    patterns = budget.play([_AGENT], keep, 0.2, blockage=f"{__name__}:every_pattern", episode_slots=2**users)
    rates, unblocked = (patterns.column(0, _AGENT, key) for key in keep)
    drawn = budget.play([_AGENT], keep[:1], 0.2, episode_slots=_SLOTS).column(0, _AGENT, keep[0])

    def chances(beta: float) -> Floats:
        return np.where(unblocked, beta, 1 - beta).prod(axis=-1, keepdims=True)

    def exact_bps(beta: float, theta: float) -> float:
        return float(-logsumexp(-theta * rates, axis=1, b=chances(beta)).mean() / theta)

    esr = np.array([[exact_bps(beta, theta) for theta in _THETAS] for beta in _UNBLOCKED])
    ergodic = np.array([(rates * chances(beta)).sum(axis=1).mean() for beta in _UNBLOCKED])
    figure, (left, right) = new_figure(1, 2, size=(4.2, 3.6))
    data = []
    errors = []
    for beta, curve, mean, colour in zip(_UNBLOCKED, esr, ergodic, SHADES, strict=False):
        left.plot(_THETAS, curve * MBPS, color=colour, label=f"blocked {1 - beta:.0%} of slots")
        left.axhline(mean * MBPS, color=colour, linestyle=":")
        data += [
            {"unblocked_probability": beta, "qos_exponent": theta, "exact_esr_bps": value, "ergodic_bps": mean}
            for theta, value in zip(_THETAS, curve, strict=True)
        ]
    horizons = np.unique(np.geomspace(1, _SLOTS, 40).round().astype(int))
    beta = Scenario().unblocked_probability
    series = np.ascontiguousarray(drawn.swapaxes(1, 2)).reshape(-1, _SLOTS)
    for theta, colour in zip(_FOLLOWED_THETAS, SHADES[3:], strict=True):
        running = np.array([np.mean([esr_of_rates_bps(theta, one[:n]) for one in series]) for n in horizons])
        exact = exact_bps(beta, theta)
        right.plot(horizons, running * MBPS, color=colour, label=f"θ = {theta:g} s/bit")
        right.axhline(exact * MBPS, color=colour, linestyle=":")
        errors.append(abs(running[-1] / exact - 1))
        data += [
            {
                "unblocked_probability": beta,
                "qos_exponent": theta,
                "exact_esr_bps": exact,
                "slots": n,
                "time_average_esr_bps": value,
            }
            for n, value in zip(horizons, running, strict=True)
        ]
    left.set(
        xlabel="QoS exponent θ (s/bit)",
        ylabel="ESR per user (Mbit/s)",
        title="Exact ESR (solid) and ergodic rate (dotted)",
    )
    right.set(
        xlabel="Time averaged over (slots)",
        ylabel="ESR per user (Mbit/s)",
        title="Time average (solid) and expectation (dotted)",
    )
    for axes in (left, right):
        log_scale(axes, "x")
    figure.legend(loc="outside right upper")
    loose = (esr[:, 0] / ergodic).min()
    claims = [
        Claim("ESR tends to the ergodic rate as θ tends to 0", f"{loose:.2%} of it at θ = 1e-11", loose > 0.99),
        Claim(
            "ESR falls as θ grows",
            f"from {esr[1, 0] * MBPS:.1f} to {esr[1, -1] * MBPS:.1f} Mbit/s",
            all(map(falls, esr)),
        ),
        Claim(
            "Less blockage gives a higher ESR",
            f"{listed(esr[:, 12] * MBPS)} Mbit/s at 50, 30, 10% blocked and θ = 1e-8",
            all(map(falls, esr.T[:, ::-1])),
        ),
        Claim(
            "The time average tends to the expectation",
            f"at most {max(errors):.1%} apart after {_SLOTS:,} slots",
            max(errors) < 0.05,
        ),
    ]
    return Output(figure, data, claims)

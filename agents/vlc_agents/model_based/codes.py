"""What `planner` and `tracker` share when they choose wiretap codes. Rates are logs of Theorem 1's factors."""

import math
from typing import NamedTuple

import numpy as np

from vlc_env import Observation, Scenario
from vlc_env.arrays import Bools, Floats, Ints, columns
from vlc_env.config.scenario import MARGIN_LIMIT_DB
from vlc_env.jit import allocating_kernel
from vlc_env.physics.secrecy import eavesdropper_factor, jamming_basis, received_power, receiver_factor
from vlc_env.simulation.effects.committed import NATS_PER_DB, hear_cell

# A row for each user. A transmission fails if it leaks or is not decoded.
CODE = columns("codeword", "redundancy", "leak_chance", "failure_chance")
_HIGHEST_PRICE = 100.0


def sent_nats(codes: Floats) -> Floats:
    """The secret rate that each code carries."""
    return np.maximum(codes[:, CODE.codeword] - codes[:, CODE.redundancy], 0)


class LeakControl(NamedTuple):
    usual_price: float  # of a leaked bit, in secret bits, while the episode is on course
    target: float  # the share of the leak limit to aim at
    stiffness: float


class LeakPrice:
    """One episode's price on leaked bits: usual price x exp(stiffness x overspent / what may still leak).

    An observation shows whether a transmission failed, since its user's progress then stands still. The chance that
    the failure was a leak is the one that the agent gave it beforehand.
    """

    def __init__(self, scenario: Scenario, control: LeakControl) -> None:
        self._slots = scenario.episode_slots
        self._control = control
        self._share = control.target * scenario.leak_limit
        self._received = self._leaked = 0.0  # in nats; what is received either leaks or is delivered in secret
        self._last_sent, self._leak_if_failed, self._last_progress = np.zeros((3, scenario.n_users))

    def update(self, view: Observation) -> float:
        failed = view.progress == self._last_progress
        self._received += np.where(failed, self._last_sent * self._leak_if_failed, self._last_sent).sum()
        self._leaked += (self._last_sent * self._leak_if_failed)[failed].sum()
        self._last_progress = view.progress
        played = int(view.slot)
        if self._share == 0:
            return _HIGHEST_PRICE
        still_allowed = self._share * self._received / max(played, 1) * (self._slots - played + 1)
        overspent = (self._leaked - self._share * self._received) / still_allowed if still_allowed > 0 else 0.0
        return min(self._control.usual_price * math.exp(min(self._control.stiffness * overspent, 50)), _HIGHEST_PRICE)

    def note(self, scheduled: Bools, codes: Floats) -> None:
        self._last_sent = np.where(scheduled, sent_nats(codes), 0)
        self._leak_if_failed = codes[:, CODE.leak_chance] / np.maximum(codes[:, CODE.failure_chance], 1e-12)


def expected_rates(scenario: Scenario, view: Observation, scheduled: Bools, alpha: Floats, w: Floats) -> Floats:
    """What the environment will take each user's and its best eavesdropper's rate to be, (users, 2)."""
    assert view.channel is not None and view.eavesdroppers is not None
    gains = view.channel / scenario.noise_gain, view.eavesdroppers / scenario.noise_gain
    interfering = scheduled & scenario.leftover_interference
    return _expected_rates(*gains, view.cell_size, interfering, np.ascontiguousarray(alpha), np.ascontiguousarray(w))


@allocating_kernel
def _expected_rates(h: Floats, heard: Floats, sizes: Ints, interfering: Bools, alpha: Floats, w: Floats) -> Floats:
    users, cell_aps = h.shape
    rates = np.zeros((users, 2))
    noise = np.ones(users)
    basis = np.zeros((cell_aps, cell_aps))
    amplitudes = np.empty(users)
    for cell in range(users):
        jamming_basis(h[cell], sizes[cell], basis)
        amplitudes[cell], _ = hear_cell(h[cell], basis, sizes[cell], alpha[cell], w[cell])
        for listener in range(users):
            amplitude, jamming = hear_cell(heard[cell, listener], basis, sizes[cell], alpha[cell], w[cell])
            rates[cell, CODE.redundancy] = max(
                rates[cell, CODE.redundancy], math.log(eavesdropper_factor(amplitude, jamming))
            )
            noise[listener] += received_power(amplitude, jamming) * interfering[cell]
    for cell in range(users):
        rates[cell, CODE.codeword] = math.log(receiver_factor(amplitudes[cell], noise[cell]))
    return rates


def margins_db_for(codes: Floats, expected: Floats) -> Floats:
    """The margins that turn the expected rates into these codes. A user with nothing to send gets the largest."""
    below = expected[:, CODE.codeword] - codes[:, CODE.codeword]
    above = codes[:, CODE.redundancy] - expected[:, CODE.redundancy]
    margins_db = np.column_stack([below, above]) / NATS_PER_DB
    margins_db[codes[:, CODE.codeword] <= codes[:, CODE.redundancy]] = MARGIN_LIMIT_DB
    return margins_db.clip(-MARGIN_LIMIT_DB, MARGIN_LIMIT_DB)

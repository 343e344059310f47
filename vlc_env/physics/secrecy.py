"""Theorem 1: the secrecy rate of a cell that sends artificial noise.

Kernels take gains in units of `Scenario.noise_gain`, so the peak amplitude and the noise are both 1.
The theorem is then half the log of `receiver_factor` over the worst `eavesdropper_factor`.
"""

import math

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.jit import allocating_kernel, inline_kernel, kernel
from vlc_env.vector_math import log

# Entropy power and variance of a signal that is uniform on [-1, 1].
ENTROPY_POWER = 4 / (2 * math.pi * math.e)
VARIANCE = 1 / 3


@inline_kernel
def receiver_factor(amplitude: float, noise: float) -> float:
    """exp(2 x the nats that the user gets) from a signal of amplitude alpha h'w."""
    return 1 + ENTROPY_POWER * amplitude * amplitude / noise


@inline_kernel
def received_power(amplitude: float, jamming: float) -> float:
    """The variance of a cell's signal and jamming at a listener. `jamming` is (1 - alpha)^2 x `jamming_leak`."""
    return VARIANCE * (amplitude * amplitude + jamming)


@inline_kernel
def eavesdropper_factor(amplitude: float, jamming: float) -> float:
    """exp(2 x the nats that an eavesdropper gets). It is never below 1."""
    return (1 + received_power(amplitude, jamming)) / (1 + ENTROPY_POWER * jamming)


@inline_kernel
def factor_to_bps(factor: float, bandwidth_hz: float) -> float:
    """The rate in bit/s for a receiver's factor over an eavesdropper's, clipped at 0."""
    return bandwidth_hz / math.log(4) * log(max(factor, 1.0))


@inline_kernel
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += a[index] * b[index]
    return total


@kernel
def jamming_basis(h: Floats, size: int, basis: Floats) -> None:
    """Write `size` - 1 directions that `h` cannot hear, each of unit L1 norm, to rows 1.. of `basis`.

    They are those rows of the Householder reflection I - 2 v v' / v'v, with v = h / |h| + e1 kept in row 0.
    """
    if size == 0:
        return
    v = basis[0]
    norm = math.sqrt(dot(h, h, size))
    for ap in range(size):
        v[ap] = (h[ap] / norm if norm > 0 else 0.0) + (ap == 0)
    scale = 2 / dot(v, v, size)
    for direction in range(1, size):
        l1_norm = 0.0
        for ap in range(size):
            basis[direction, ap] = (ap == direction) - scale * v[direction] * v[ap]
            l1_norm += abs(basis[direction, ap])
        for ap in range(size):
            basis[direction, ap] /= l1_norm


@inline_kernel
def jamming_leak(basis: Floats, listener: Floats, size: int) -> float:
    """The sum of the squared jamming amplitudes at a listener when all power goes to jamming."""
    total = 0.0
    for direction in range(1, size):
        total += dot(basis[direction], listener, size) ** 2
    return total / (size - 1) ** 2 if size > 1 else 0.0


@allocating_kernel
def jamming_leaks(h: Floats, eavesdroppers: Floats) -> Floats:
    """`jamming_leak` at each of a cell's eavesdroppers."""
    basis = np.empty((len(h) + 1, len(h)))
    leaks = np.empty(len(eavesdroppers))
    jamming_basis(h, len(h), basis)
    for k in range(len(leaks)):
        leaks[k] = jamming_leak(basis, eavesdroppers[k], len(h))
    return leaks


@kernel
def secrecy_factor(h: Floats, eavesdroppers: Floats, leaks: Floats, alpha: float, w: Floats) -> float:
    """The receiver's factor over the worst eavesdropper's. The secrecy rate is positive where it exceeds 1."""
    worst = 1.0
    for k in range(len(leaks)):
        amplitude = alpha * dot(eavesdroppers[k], w, len(h))
        worst = max(worst, eavesdropper_factor(amplitude, (1 - alpha) ** 2 * leaks[k]))
    return receiver_factor(alpha * dot(h, w, len(h)), 1.0) / worst


@allocating_kernel
def eavesdropper_factors(amplitudes: Floats, jamming: Floats) -> Floats:
    """`eavesdropper_factor` at many listeners."""
    factors = np.empty(len(amplitudes))
    for index in range(len(factors)):
        factors[index] = eavesdropper_factor(amplitudes[index], jamming[index])
    return factors


@allocating_kernel
def factors_to_bps(factors: Floats, bandwidth_hz: float) -> Floats:
    """`factor_to_bps` for many factors."""
    rates = np.empty(len(factors))
    for index in range(len(rates)):
        rates[index] = factor_to_bps(factors[index], bandwidth_hz)
    return rates


@allocating_kernel
def plain_rates_bps(amplitudes: Floats, bandwidth_hz: float) -> Floats:
    """The rates that signals of these amplitudes would give with no eavesdropper."""
    rates = np.empty(len(amplitudes))
    for index in range(len(rates)):
        rates[index] = factor_to_bps(receiver_factor(amplitudes[index], 1.0), bandwidth_hz)
    return rates

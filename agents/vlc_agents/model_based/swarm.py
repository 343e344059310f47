"""Algorithm 1: the paper's modified particle swarm, for one cell's power split and precoder.

Arrays are (dimension, particle), with alpha as the last dimension, so that each loop over particles runs on
vector instructions. The paper's fitness falls as the secrecy factor rises, so particles compare that factor.
"Line n" is that line of the paper's Algorithm 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Floats
from vlc_env.cell import checked_cell, without_padding
from vlc_env.config.loading import ScenarioSource
from vlc_env.dynamics.streams import uniforms
from vlc_env.errors import whole_number
from vlc_env.jit import allocating_kernel, inline_kernel, kernel
from vlc_env.physics.secrecy import eavesdropper_factor, factor_to_bps, jamming_leaks, receiver_factor, secrecy_factor

PARTICLES, ITERATIONS = 40, 100
STALL_LIMIT = 5


@inline_kernel
def _project(gains: Floats, position: Floats, out: Floats) -> None:
    """gains'w for every particle."""
    for particle in range(len(out)):
        out[particle] = 0.0
    for ap in range(len(gains)):
        gain = gains[ap]
        w = position[ap]
        for particle in range(len(out)):
            out[particle] += gain * w[particle]


@kernel
def _evaluate(
    h: Floats, eavesdroppers: Floats, leaks: Floats, position: Floats, heard: Floats, fitness: Floats
) -> None:
    """Line 6: `secrecy_factor` for every particle."""
    alpha = position[len(h)]
    for particle in range(len(fitness)):
        fitness[particle] = 1.0
    for k in range(len(leaks)):
        _project(eavesdroppers[k], position, heard)
        leak = leaks[k]
        for particle in range(len(fitness)):
            factor = eavesdropper_factor(alpha[particle] * heard[particle], (1 - alpha[particle]) ** 2 * leak)
            fitness[particle] = max(fitness[particle], factor)
    _project(h, position, heard)
    for particle in range(len(fitness)):
        fitness[particle] = receiver_factor(alpha[particle] * heard[particle], 1.0) / fitness[particle]


@kernel
def _fly(
    position: Floats, velocity: Floats, own_best: Floats, best: Floats, inertia: float, stream: np.uint64, drawn: int
) -> None:
    """Line 5: the velocity and position updates with c1 = c2 = 1, clipped to the box."""
    for dimension in range(len(best)):
        x = position[dimension]
        v = velocity[dimension]
        own = own_best[dimension]
        target = best[dimension]
        lowest = 0.0 if dimension == len(best) - 1 else -1.0
        for particle in range(len(x)):
            r1, r2 = uniforms(stream, drawn + dimension * len(x) + particle)
            speed = inertia * v[particle] + r1 * (own[particle] - x[particle]) + r2 * (target - x[particle])
            v[particle] = speed
            x[particle] = min(max(x[particle] + speed, lowest), 1.0)


@kernel
def _remember(position: Floats, fitness: Floats, own_best: Floats, own_fitness: Floats) -> int:
    """Lines 7 to 9: update each particle's best position. Returns the particle whose best is the fittest."""
    for dimension in range(len(position)):
        x = position[dimension]
        own = own_best[dimension]
        for particle in range(len(x)):
            new = x[particle]
            old = own[particle]
            own[particle] = new if fitness[particle] > own_fitness[particle] else old
    leader = 0
    fittest = 0.0
    for particle in range(len(fitness)):
        own_fitness[particle] = max(own_fitness[particle], fitness[particle])
        if own_fitness[particle] > fittest:
            leader = particle
            fittest = own_fitness[particle]
    return leader


@kernel
def _perturb(
    h: Floats, eavesdroppers: Floats, leaks: Floats, best: Floats, fittest: float, draws: tuple[float, float]
) -> float:
    """Lines 15 to 19: shrink one saturated entry of the best precoder by up to a tenth, and keep that if it helps.

    w and -w give the same rate, so an entry at -1 counts as saturated too.
    """
    saturated = 0
    for ap in range(len(h)):
        saturated += abs(best[ap]) == 1
    chosen = int(draws[0] * saturated)
    for ap in range(len(h)):
        chosen -= abs(best[ap]) == 1
        if chosen < 0:
            before = best[ap]
            best[ap] = best[ap] * (1 - 0.1 * draws[1])
            trial = secrecy_factor(h, eavesdroppers, leaks, best[-1], best)
            if trial > fittest:
                return trial
            best[ap] = before
            break
    return fittest


@allocating_kernel
def run_swarm(h: Floats, eavesdroppers: Floats, seed: int, particles: int, stall_limit: int, history: Floats) -> Floats:
    """The best (w, alpha) found. `history[n]` becomes the best secrecy factor after n iterations."""
    leaks = jamming_leaks(h, eavesdroppers)
    shape = (len(h) + 1, particles)
    iterations = len(history) - 1
    stream = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    per_iteration = shape[0] * particles + 1
    position = np.empty(shape)
    velocity = np.empty(shape)
    own_best = np.zeros(shape)
    best = np.zeros(shape[0])
    heard = np.empty(particles)
    fitness = np.empty(particles)
    own_fitness = np.zeros(particles)
    for dimension in range(shape[0]):  # line 2: random initialisation
        lowest = 0.0 if dimension == len(h) else -1.0
        for particle in range(particles):
            place, speed = uniforms(stream, dimension * particles + particle)
            position[dimension, particle] = lowest + (1 - lowest) * place
            velocity[dimension, particle] = (1 - lowest) * (speed - 0.5)
    fittest = 0.0
    stalled = 0
    for n in range(iterations + 1):  # line 3
        if n > 0:
            _fly(position, velocity, own_best, best, 0.9 - 0.5 * n / iterations, stream, n * per_iteration)
        _evaluate(h, eavesdroppers, leaks, position, heard, fitness)
        leader = _remember(position, fitness, own_best, own_fitness)
        stalled += 1
        if own_fitness[leader] > fittest:  # lines 10 to 12: the swarm's best position
            fittest = own_fitness[leader]
            stalled = 0
            for dimension in range(shape[0]):
                best[dimension] = own_best[dimension, leader]
        if stalled >= stall_limit:  # line 14: it has not moved for so many iterations
            shaken = _perturb(h, eavesdroppers, leaks, best, fittest, uniforms(stream, (n + 1) * per_iteration - 1))
            if shaken > fittest:  # line 17
                fittest = shaken
                stalled = 0
        history[n] = fittest
    return best  # line 22


def swarm_cell(
    h: Floats, eavesdroppers: Floats, w: Floats, seed: int, particles: int = PARTICLES, iterations: int = ITERATIONS
) -> tuple[float, float]:
    """As `solve_cell`: write the precoder found to `w`, and return its alpha and its secrecy factor."""
    history = np.empty(iterations + 1)
    best = run_swarm(h, eavesdroppers, seed, particles, STALL_LIMIT, history)
    w[: len(h)] = best[:-1]
    return float(best[-1]), float(history[-1])


def pso_precoder(
    h: ArrayLike, eavesdroppers: ArrayLike, seed: int = 0, scenario: ScenarioSource = "paper"
) -> tuple[float, Floats, float]:
    """The paper's Algorithm 1: a swarm of 40 particles searches one cell's secrecy rate for 100 iterations.

    Args:
        h: The gain of each of the cell's n APs at its own user, (n,), in the units of `network.los_gain`.
        eavesdroppers: The same APs' gains at each of k eavesdroppers, (k, n).
        seed: Fixes the swarm's random numbers.
        scenario: Gives the noise, the peak amplitude and the bandwidth.

    Returns:
        `(alpha, w, rate_bps)`: the power split, the precoder (n,), and their secrecy rate in bit/s.
    """
    seed = whole_number("seed", seed, 0) % 2**63
    own, others, bandwidth_hz = checked_cell(h, eavesdroppers, scenario)
    w = np.zeros(len(own))
    own, others = without_padding(own, others)
    alpha, factor = swarm_cell(own, others, w[: len(own)], seed)
    return alpha, w, factor_to_bps(factor, bandwidth_hz)

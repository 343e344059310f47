"""Chooses the wiretap code with the most expected utility over samples of the channel, less a price on leaks."""

import math

from vlc_agents.model_based.codes import CODE
from vlc_agents.model_based.planner.utility import cost_of_leak, utility_of_rate
from vlc_agents.model_based.tracker.sampled_cell import Evaluation, SampledCells
from vlc_env.arrays import Floats
from vlc_env.jit import kernel

# In nats, beyond the sample that a rate is set by, since the truth is none of the samples. Tuned on `outage-walk`.
_CODEWORD_ROOM, _REDUNDANCY_ROOM = 0.1, 0.15
_UNSEEN_FAILURES = 0.3  # of each kind, in samples: what is added to those that were counted


@kernel
def choose_code(cells: SampledCells, cell: int, found: Evaluation, code: Floats) -> tuple[float, float]:
    """Fill `code` for the choice that was evaluated last. Returns its value, and its expected secret rate."""
    # As working space.
    own = found.first_derivative
    overheard = found.second_derivative
    samples = len(found.nats)
    scales = cells.utility_scale[cell]
    steepnesses = cells.steepness[cell]
    for s in range(samples):
        overheard[s] = math.log(found.worst[s])
        own[s] = found.nats[s] + overheard[s]
    cost = cost_of_leak(scales, steepnesses, cells.leak_price)
    best = 0.0
    secret = 0.0
    total = samples + 2 * _UNSEEN_FAILURES
    code[CODE.codeword] = code[CODE.redundancy] = 0.0
    for loud in range(samples):
        redundancy = overheard[loud] + _REDUNDANCY_ROOM
        leaks = _UNSEEN_FAILURES
        for s in range(samples):
            leaks += overheard[s] > redundancy
        for weak in range(samples if leaks < samples / 2 else 0):
            codeword = own[weak] - _CODEWORD_ROOM
            successes = 0
            if codeword <= redundancy:
                continue
            for s in range(samples):
                successes += (own[s] >= codeword) & (overheard[s] <= redundancy)
            sent = codeword - redundancy
            value = (successes * utility_of_rate(scales, steepnesses, sent)[0] - leaks * cost * sent) / total
            if value > best:
                best = value
                secret = sent * successes / total
                code[CODE.codeword] = codeword
                code[CODE.redundancy] = redundancy
                code[CODE.leak_chance] = leaks / total
                code[CODE.failure_chance] = 1 - successes / total
    return best, secret

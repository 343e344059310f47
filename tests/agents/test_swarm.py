import numpy as np
import pytest

from support import CELLS, theorem_1
from vlc_agents import pso_precoder
from vlc_agents.model_based.swarm import ITERATIONS, STALL_LIMIT, run_swarm


def test_it_comes_within_two_percent_of_the_best_known_total_with_honest_rates():
    total = 0
    for cell in CELLS:
        h, eavesdroppers = np.array(cell["h"]), np.array(cell["eavesdroppers"])
        alpha, w, rate = pso_precoder(h, eavesdroppers)
        assert 0 <= alpha <= 1 and np.abs(w).max() <= 1
        assert rate == pytest.approx(theorem_1(h, eavesdroppers, alpha, w), rel=1e-9, abs=1e-3)
        total += rate
    assert total >= 0.98 * sum(cell["best_known_bps"] for cell in CELLS)


def test_the_seed_fixes_the_result():
    first, again, other = (pso_precoder(CELLS[7]["h"], CELLS[7]["eavesdroppers"], seed=seed)[2] for seed in (1, 1, 2))
    assert first == again != other


def test_the_perturbation_moves_a_swarm_that_has_stalled():
    """All ones leak a little to this listener, and a small swarm often sticks in that corner of the box."""
    h, listeners = np.array([300.0, 300, 20]), np.array([[10.0, 10, 21]])

    def histories(stall_limit):
        found = np.empty((100, ITERATIONS + 1))
        for seed, history in enumerate(found):
            run_swarm(h, listeners, seed, 3, stall_limit, history)
        return found

    plain, modified = histories(stall_limit=ITERATIONS + 2), histories(STALL_LIMIT)
    stalled = plain[:, 30] == plain[:, -1]
    assert stalled.sum() > 20 and (modified[stalled, -1] > 1.01 * plain[stalled, -1]).all()

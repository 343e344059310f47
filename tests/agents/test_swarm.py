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
    """The best precoder, (1, -0.95), nulls the listener. A small swarm often sticks at the corner (1, -1) beside it."""
    h, listeners = np.array([300.0, 10.0]), np.array([[950.0, 1000.0]])

    def histories(stall_limit):
        found = np.empty((300, ITERATIONS + 1))
        best = [run_swarm(h, listeners, seed, 3, stall_limit, history) for seed, history in enumerate(found)]
        return found, np.array(best)

    plain, ends = histories(ITERATIONS + 2)
    modified, _ = histories(STALL_LIMIT)
    at_the_corner = (ends[:, 0] * ends[:, 1] == -1) & (plain[:, 20] == plain[:, -1])
    assert at_the_corner.sum() >= 5
    assert np.median(modified[at_the_corner, -1] / plain[at_the_corner, -1]) > 10

import itertools

import numpy as np
import pytest

from support import rollout
from vlc_agents.model_based.codes import CODE
from vlc_agents.model_based.planner.redundancy import BAND_NATS, BANDS, best_redundancy, share_above
from vlc_agents.model_based.tracker.sampled_cell import SampledCells, new_evaluation
from vlc_agents.model_based.tracker.sampled_code import choose_code
from vlc_experiments import evaluate, record

LINEAR = np.array([1e6, 0.0]), np.array([1e-6, 1.0])  # a utility that is the rate itself


@pytest.mark.parametrize(("share", "price", "covers"), [(0.02, 0.0, False), (0.3, 0.0, True), (0.02, 10.0, True)])
def test_planner_covers_a_loud_patch_of_floor_only_if_that_pays(share, price, covers):
    mass, above = np.empty((2, BANDS))
    share_above(np.array([4.0]), np.array([share]), 0, mass, above)
    band, value, *_ = best_redundancy(above, 3, 10.0, *LINEAR, price)
    safe = (1 - share) ** 3
    risked = (10 - BAND_NATS) * (safe - (1 - safe) * price)
    assert (band * BAND_NATS > 4) == covers and value == pytest.approx(max(risked, 6 - BAND_NATS), rel=1e-4)


@pytest.mark.parametrize("price", [0.0, 1.0, 8.0])
def test_tracker_chooses_the_code_that_brute_force_finds(price):
    rng, found, code = np.random.default_rng(0), new_evaluation(2, 1, 32), np.zeros(len(CODE))
    own, overheard = rng.normal(9, 1.5, 32), rng.exponential(1, 32)
    found.worst[:], found.nats[:] = np.exp(overheard), own - overheard
    cells = SampledCells(
        np.ones((1, 2, 1, 32)),
        np.ones((1, 2, 32)),
        np.ones((1, 2), bool),
        np.ones(1, int),
        *(each[None] for each in LINEAR),
        True,
        price,
    )

    def value(codeword, redundancy):
        secret, leaked = ((own >= codeword) & (overheard <= redundancy)).sum(), (overheard > redundancy).sum() + 0.3
        return (codeword - redundancy) * (secret - price * leaked) / 32.6

    best = max(itertools.product(own - 0.1, overheard + 0.15), key=lambda pair: value(*pair))
    assert choose_code(cells, 0, found, code)[0] == pytest.approx(value(*best), rel=1e-4)
    assert code[[CODE.codeword, CODE.redundancy]] == pytest.approx(best)


@pytest.mark.parametrize(("agent", "scenario", "slots"), [("planner", "outage", 150), ("tracker", "outage-walk", 60)])
def test_own_margins_keep_the_limit_and_beat_fixed_ones(agent, scenario, slots):
    fixed = f"{agent}(margins_db={(0, 18) if agent == 'planner' else (4.5, 6)})"
    table = evaluate([agent, fixed], scenario, 2, 10**6, episode_slots=slots).frame("episodes")
    own = table[table.agent == agent]
    assert own.mean_esr_bps.mean() > 1.15 * table[table.agent == fixed].mean_esr_bps.mean()
    assert (own.leaked_share <= 0.1).all()


def test_planner_needs_no_margins_where_it_knows_every_channel():
    committed = record("planner", "diffuse", episode_slots=5, margins_db="agent")
    assert (
        committed.secrecy_rate_bps == rollout("planner", scenario="diffuse", episode_slots=5)["secrecy_rate_bps"]
    ).all()

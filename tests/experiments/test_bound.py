import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from support import network, rollout
from vlc_env import InputError, decode_observation, load_scenario
from vlc_experiments import esr_bound
from vlc_experiments.bound.program import INFEASIBLE, Program


def brute_force_bps(scenario, seed):
    """The best mean ESR of any schedule that meets every guarantee, or None."""
    view = decode_observation(
        rollout(seed=seed, env_id="SecureVLCSchedule-v0", scenario=scenario)["observation"], scenario
    )
    subsets, theta = (np.array(list(itertools.product([0, 1], repeat=scenario.n_users))), scenario.user_qos_exponents)
    allowed = [subsets[((subsets @ conflicts) * subsets).sum(axis=1) == 0] for conflicts in view.conflicts]
    rates = np.array(list(itertools.product(*allowed))) * view.achievable_rate_bps
    esr = (np.log(scenario.episode_slots) - logsumexp(-theta * rates, axis=1)) / theta
    meeting = esr[(esr >= 0.98 * scenario.user_bandwidths_bps).all(axis=1)]
    return meeting.mean(axis=1).max() if len(meeting) else None


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"effective_bandwidth_bps": 8e6},
        {"qos_exponent": 3e-6, "effective_bandwidth_bps": 1e4},
        {"movement": "waypoint", "slot_duration_s": 1},
    ],
)
def test_it_brackets_the_brute_force_optimum(overrides):
    scenario = load_scenario(
        room_m=(10, 6, 2.5), ap_grid=(5, 3), n_users=4, episode_slots=4, guarantee="esr", **overrides
    )
    verdicts = set()
    for seed in range(15):
        bound, best = esr_bound(scenario, seed), brute_force_bps(scenario, seed)
        verdicts.add(bound.feasible)
        assert bound.feasible == (best is not None)
        if best is None:
            assert np.isnan([bound.upper_bps, bound.attained_bps]).all()
        else:
            assert bound.attained_bps * (1 - 1e-6) <= best <= bound.upper_bps
    assert True in verdicts


def test_no_agent_that_meets_every_guarantee_exceeds_it_and_it_is_tight():
    needs, gaps, compared = load_scenario().user_bandwidths_bps, [], 0
    for seed in range(6):
        bound = esr_bound("paper", seed)
        gaps.append(bound.upper_bps / bound.attained_bps)
        for agent in ("esr", "lyapunov", "lyapunov-exact", "ppo-full"):
            esr = rollout(agent, seed)["esr_bps"][-1]
            if (esr >= 0.98 * needs).all():
                compared += 1
                assert esr.mean() <= bound.upper_bps
    assert compared >= 12 and 1 <= np.mean(gaps) < 1.03


def test_a_user_under_no_ap_makes_the_episode_infeasible():
    scenario = load_scenario(ap_positions_m=[(1, 1)], user_positions_m=[(1, 1), (9, 9)])
    assert not network(scenario=scenario).cells[1].any() and esr_bound(scenario, 0).feasible is False


@pytest.mark.parametrize("key", ["leftover_interference", "eavesdropper_error", "hidden_eavesdroppers"])
def test_it_gives_no_number_where_it_is_not_valid(key):
    with pytest.raises(InputError, match=f"not valid.*{key}"):
        esr_bound(load_scenario(**{key: 1}), 0)


def test_a_model_error_in_highs_is_not_read_as_infeasible():
    program = Program(
        np.full((2, 1), 1e7), np.zeros((2, 1, 1), bool), np.array([1e-8]), np.array([1e5]), merge_slots=True
    )
    assert program.maximise(np.ones(1), np.full(1, 2.0), np.full(1, 3.0), whole=False)[0] == INFEASIBLE
    program._shares = program._shares * 1e30
    with pytest.raises(RuntimeError, match="could not take"):
        program.maximise(np.ones(1), np.zeros(1), np.ones(1), whole=False)

from collections import deque

import numpy as np
import pytest

from support import IDS, rollout
from vlc_env import Observation, decode_observation, load_scenario

DEADLINE = load_scenario("deadline", episode_slots=80, traffic="constant")


def literal_queue(rates_bps, arriving=5e4, bound=10):
    """After each slot: the backlog, the oldest bit's age and the late bits, from a list of [slot, bits]."""
    queue, late, history = deque(), 0, []
    for slot, rate in enumerate(rates_bps):
        queue.append([slot, arriving])
        room = rate * 0.01
        while queue and room >= queue[0][1]:
            room -= queue.popleft()[1]
        if queue:
            queue[0][1] -= room
        late += sum(bits for born, bits in queue if born == slot - bound)
        history.append((sum(bits for _, bits in queue), slot + 1 - queue[0][0] if queue else 0, late))
    return np.array(history).T


@pytest.mark.parametrize("env_id", IDS)
def test_the_observation_holds_the_real_queues_and_the_guarantee_follows_them(env_id):
    run = rollout("mr", env_id=env_id, scenario=DEADLINE)
    view = decode_observation(run["observation"], DEADLINE)
    backlog, age, late = np.transpose([literal_queue(rates) for rates in run["secrecy_rate_bps"].T], (1, 2, 0))
    np.testing.assert_allclose(view.backlog_bits[1:], backlog[:-1], rtol=1e-4, atol=1)
    np.testing.assert_array_equal(view.oldest_age_slots[1:], age[:-1])
    np.testing.assert_allclose(view.allowance_spent[1:], late[:-1] / (0.02 * 70 * 5e4), rtol=1e-4, atol=1e-6)
    met = late[-1] <= 0.02 * 70 * 5e4
    assert 0 < run["guarantees_met"] == met.mean() < 1 and run["guaranteed_esr_bps"] == 0
    assert isinstance(view, Observation) and len(decode_observation(rollout()["observation"], load_scenario())) == 12


@pytest.mark.parametrize(
    ("agent", "scenario"), [("mr", "paper"), ("esr", "paper"), ("mr", "mobile"), ("esr", "deadline")]
)
def test_the_guarantee_cost_sums_to_the_share_missed(agent, scenario):
    for seed in range(3):
        run = rollout(agent, seed, scenario=scenario, cost="guarantee", episode_slots=60)
        assert run["cost"].min() >= 0 and run["cost"].sum() == pytest.approx(1 - run["guarantees_met"])
        assert run["guaranteed_esr_bps"] == run["mean_esr_bps"] * (run["guarantees_met"] == 1)


def test_the_cost_is_paid_as_soon_as_the_guarantee_is_out_of_reach():
    assert rollout(cost="guarantee", ap_positions_m=[(1, 1)], user_positions_m=[(9, 9)])["cost"].argmax() == 0
    # Always blocked, and needing a service of 1 - exp(-0.98) a slot: out of reach once 100 exp(-0.98) slots are lost.
    starved = {"user_positions_m": [(8, 8)], "unblocked_probability": 0, "cost": "guarantee", "episode_slots": 100}
    costs = rollout(**starved, qos_exponent=1e-6, effective_bandwidth_bps=1e6, guarantee="esr")["cost"]
    assert costs.argmax() == int(100 * np.exp(-0.98))
    # 2% of 90 judged slots is 1.8, so the second late slot decides.
    assert rollout(**starved, guarantee="delay", traffic="constant", delay_bound_slots=10)["cost"].argmax() == 11


def test_on_a_deadline_the_esr_reward_charges_for_late_bits():
    free, priced = (rollout("mr", scenario=DEADLINE, reward="esr", guarantee_weight=weight) for weight in (0, 2))
    assert free["reward"].sum() == pytest.approx(80 * free["esr_bps"][-1].sum() / 2e7)
    assert (free["reward"] - priced["reward"]).sum() == pytest.approx(2 * free["delay_violation"][-1].sum() / 0.02)

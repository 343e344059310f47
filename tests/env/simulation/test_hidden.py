import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from support import IDS, network, rollout, theorem_1
from vlc_env import decode_observation, load_scenario


@pytest.mark.parametrize(
    "scenario", ["paper", load_scenario("diffuse", leftover_interference=False)], ids=["one", "all"]
)
def test_hidden_listeners_count_in_theorem_1(scenario):
    env, rng, lowered = gym.make("SecureVLC-v0", scenario=scenario, hidden_eavesdroppers=5), np.random.default_rng(0), 0
    env.reset(seed=1)
    for _ in range(6):
        net, alpha, w = env.unwrapped.network, rng.uniform(0.1, 1, 10), rng.uniform(-0.3, 1, (10, 64))
        unseen = network(scenario=scenario, user_positions_m=net.hidden_positions_m)
        info = env.step(env.unwrapped.encode_action(np.ones(10), alpha, w))[4]
        gains = np.vstack(
            [net.nlos_gain + info["unblocked"][:, None] * net.los_gain, unseen.los_gain + unseen.nlos_gain]
        )
        for user in np.flatnonzero(info["scheduled"]):
            cell, others = net.cells[user], np.delete(gains, user, 0)[:, net.cells[user]]
            expected, blind = (
                theorem_1(gains[user, cell], heard, alpha[user], w[user, cell]) for heard in (others, others[:9])
            )
            assert info["secrecy_rate_bps"][user] == pytest.approx(expected, rel=1e-5, abs=100)
            lowered += expected < blind
    assert lowered > 3


@pytest.mark.parametrize("env_id", IDS)
def test_only_rates_and_what_follows_from_them_differ(env_id):
    keys = {"traffic": "poisson", "eavesdropper_error": 0.1, "episode_slots": 30}
    plain, exposed = (rollout(env_id=env_id, hidden_eavesdroppers=count, **keys) for count in (0, 5))
    views = [decode_observation(run["observation"], load_scenario(**keys))._asdict() for run in (plain, exposed)]
    differing = {name for name in views[0] if not np.array_equal(views[0][name], views[1][name])}
    assert differing == {"queue", "esr_bps", "progress"} and (plain["scheduled"] == exposed["scheduled"]).all()
    assert (exposed["secrecy_rate_bps"] <= plain["secrecy_rate_bps"]).all()


def test_they_stand_uniformly_and_afresh_in_each_slot():
    env, spots = gym.make("SecureVLC-v0", hidden_eavesdroppers=20), []
    env.reset(seed=0)
    for _ in range(100):
        spots.append(env.unwrapped.network.hidden_positions_m)
        env.step(env.action_space.sample())
    counts = np.histogram2d(*np.concatenate(spots).T, bins=8, range=[(0, 16)] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.01
    assert abs(np.corrcoef(np.ravel(spots[1:]), np.ravel(spots[:-1]))[0, 1]) < 0.06
    assert network().hidden_positions_m.shape == (0, 2)

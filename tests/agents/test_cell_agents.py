import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest

import vlc_agents
from support import rollout
from vlc_agents.registry import AGENTS
from vlc_env import InputError, best_precoder, decode_observation
from vlc_experiments import evaluate

FORMERS = [name for name, entry in AGENTS.items() if entry.forms_cells]


@pytest.mark.parametrize("agent", [name for name in AGENTS if name not in FORMERS])
def test_every_other_agent_scores_as_it_does_with_threshold_cells(agent):
    formed, plain = (
        rollout(agent, scenario="cells", cell_formation=kind, episode_slots=10) for kind in ("agent", "threshold")
    )
    np.testing.assert_allclose(formed["secrecy_rate_bps"], plain["secrecy_rate_bps"], rtol=1e-9, atol=1e-3)


@pytest.mark.parametrize("agent", FORMERS)
def test_one_that_forms_cells_says_what_it_needs(agent):
    with pytest.raises(InputError, match='needs cell_formation = "agent"'):
        vlc_agents.make(agent, gym.make("SecureVLC-v0"))


def test_forming_cells_beats_the_best_threshold_cells():
    board = evaluate(["planner", *FORMERS], "cells", episodes=4, seed=2_000_000)
    ratios = {agent: board.compare(agent, "planner").ratio for agent in FORMERS}
    assert min(ratios.values()) > 1.08 and ratios["cell-planner"] > ratios["strongest"]


def test_strongest_gives_each_ap_that_it_uses_to_whoever_hears_it_best():
    env = gym.make("SecureVLC-v0", scenario="cells", unblocked_probability=1).unwrapped
    agent, observation = vlc_agents.make("strongest", env), env.reset(seed=0)[0]
    ap_user, net = env.step(agent.act(observation))[4]["ap_user"], env.network
    used = ap_user >= 0
    assert used.sum() > 15 and (ap_user == (net.los_gain + net.nlos_gain).argmax(axis=0))[used].all()


def share_of_brute_force(seed):
    """The search's total rate in a tiny, crowded room, over the best of all sharings with `best_precoder`."""
    room = {
        "room_m": (6, 4, 2.5),
        "ap_grid": (3, 2),
        "n_users": 3,
        "wall_patch_m": (0.5, 0.25),
        "wall_reflectance": 0.1,
    }
    keys = {"unblocked_probability": 1, "qos_exponent": 1e-13, "effective_bandwidth_bps": 1}  # so worth is the rate
    env = gym.make("SecureVLC-v0", scenario="cells", **room, **keys).unwrapped
    positions = np.random.default_rng(seed).uniform((1.5, 1), (4.5, 3), (3, 2))
    observation, net, best = env.reset(options={"positions_m": positions})[0], env.network, 0
    gains = net.los_gain + net.nlos_gain
    for ap_user in itertools.product(
        *(np.flatnonzero(wanted_by) if wanted_by.any() else [-1] for wanted_by in net.cells.T)
    ):
        cells, alpha, w = np.array(ap_user) == np.arange(3)[:, None], np.ones(3), np.zeros((3, 6))
        for user in np.flatnonzero(cells.any(axis=1)):
            alpha[user], w[user, cells[user]], _ = best_precoder(
                gains[user, cells[user]], np.delete(gains, user, 0)[:, cells[user]]
            )
        best = max(
            best, copy.deepcopy(env).step(env.encode_action(np.ones(3), alpha, w, cells))[4]["secrecy_rate_bps"].sum()
        )
    assert decode_observation(observation, env.scenario).conflicts.any()
    return env.step(vlc_agents.make("cell-planner", env).act(observation))[4]["secrecy_rate_bps"].sum() / best


def test_the_local_search_mostly_nears_the_best_sharing():
    shares = [share_of_brute_force(seed) for seed in range(12)]
    assert np.median(shares) > 0.97 and np.mean(shares) > 0.9

"""`cell_formation = "agent"`, against the rules and the formulas written out in plain NumPy."""

import copy
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from support import IDS, NOISE, PEAK, PICK, jamming_power, network, theorem_1
from vlc_env import InputError, decode_observation, pack_action
from vlc_env.multi_agent import parallel_env
from vlc_experiments import esr_bound

TINY = {"room_m": (4, 4, 2.5), "ap_grid": (2, 2), "wall_patch_m": (0.5, 0.25)}
HARD = {"movement": "waypoint", "tilt": "walking", "bounces": 2, "hidden_eavesdroppers": 2, "eavesdropper_error": 0.2}
HARD |= {"traffic": "poisson", "guarantee": "delay", "delay_bound_slots": 2, "episode_slots": 6}
seeds = st.integers(0, 10_000)


def started(seed, **keys):
    env = gym.make(IDS[0], **{"scenario": "cells"} | keys).unwrapped
    return env, decode_observation(env.reset(seed=seed)[0], env.scenario)


def winners(rows, candidates, n_aps):
    bids = np.zeros((1 + len(rows), n_aps))
    for user, place in np.argwhere(candidates >= 0):
        claim = rows[user, 2 + candidates.shape[1] + place]
        bids[1 + user, candidates[user, place]] = float(rows[user, 0]) + float(claim)
    return bids.argmax(axis=0) - 1


def rates_bps(net, unblocked, cells, alpha, w, hidden=()):
    """`cells` and `w` are (users, APs)."""
    gains, served, rates = net.nlos_gain + net.los_gain * unblocked[:, None], np.flatnonzero(cells.any(axis=1)), []
    for user, aps in enumerate(cells):
        noise = NOISE
        for other in set(served) - {user}:
            h, e = gains[other, cells[other]], gains[user, cells[other]]
            # A user that hears nothing has the basis of one that hears only its first AP.
            jamming = jamming_power(h if h.any() else np.eye(len(h))[0], e, alpha[other])
            noise += ((alpha[other] * PEAK * e @ w[other, cells[other]]) ** 2 + jamming) / 3
        listeners = np.vstack([np.delete(gains, user, 0), *hidden])[:, aps]
        rates.append(
            theorem_1(gains[user, aps], listeners, alpha[user], w[user, aps], noise) if gains[user, aps].any() else 0
        )
    return rates


@pytest.mark.parametrize(
    "keys", [{}, {"scenario": "crowd", "bounces": 2}, {"hidden_eavesdroppers": 3, "max_cell_aps": 3}]
)
def test_any_action_gives_the_auctions_cells_and_theorem_1_on_them(keys):
    for seed in range(6):
        (env, view), rng = started(seed, **keys), np.random.default_rng(seed)
        net, (users, places) = env.network, view.candidates.shape
        rows = (rng.integers(-5, 6, (users, 2 + 2 * places)) / 4).astype(np.float32)  # ties, zeros, and out of the box
        info, rows = env.step(rows.ravel())[4], rows.clip(-1, 1)
        ap_user, w = winners(rows, view.candidates, 64), np.zeros((users, 65))
        np.put_along_axis(w, view.candidates, rows[:, 2 : 2 + places], axis=1)
        cells, hidden = ap_user == np.arange(users)[:, None], ()
        if len(net.hidden_positions_m):
            spots = network(user_positions_m=net.hidden_positions_m)
            hidden = spots.los_gain + spots.nlos_gain
        assert info["ap_user"].tolist() == ap_user.tolist() and (info["scheduled"] == cells.any(axis=1)).all()
        expected = rates_bps(net, view.unblocked, cells, (rows[:, 1] + 1.0) / 2, w[:, :64], hidden)
        np.testing.assert_allclose(info["secrecy_rate_bps"], expected, rtol=1e-5, atol=20)
        assert max(expected) > 1e7


def test_every_sharing_of_a_tiny_room_has_an_action_that_gives_its_rates():
    (env, view), rng = (
        started(3, **TINY, user_positions_m=[(1.5, 1.8), (2.6, 2.1), (1.9, 3)], unblocked_probability=1),
        np.random.default_rng(0),
    )
    net, alpha, w = env.network, rng.uniform(0.3, 1, 3), rng.uniform(-1, 1, (3, 4))
    sharings = list(itertools.product(*([-1, *np.flatnonzero(wanted_by)] for wanted_by in net.cells.T)))
    assert len(sharings) >= 30
    for ap_user in sharings:
        cells = np.array(ap_user) == np.arange(3)[:, None]
        info = copy.deepcopy(env).step(env.encode_action(cells.any(axis=1), alpha, w, cells))[4]
        assert tuple(info["ap_user"]) == ap_user
        expected = rates_bps(net, view.unblocked, cells, alpha, w)
        np.testing.assert_allclose(info["secrecy_rate_bps"], expected, rtol=1e-4, atol=100)


@given(seeds)
def test_any_feasible_sharing_has_an_action_and_no_ap_serves_two_users(seed):
    (env, view), rng = started(seed), np.random.default_rng(seed)
    assert [row[row >= 0].tolist() for row in view.candidates] == [
        row.nonzero()[0].tolist() for row in env.network.cells
    ]
    ap_user = np.array([rng.choice([-1, *np.flatnonzero(wanted_by)]) for wanted_by in env.network.cells.T])
    cells = ap_user == np.arange(10)[:, None]
    assert (
        env.step(env.encode_action(np.ones(10), np.ones(10), np.ones((10, 64)), cells))[4]["ap_user"] == ap_user
    ).all()
    info = env.step(env.action_space.sample())[4]
    assert set(info["ap_user"]) - {-1} == set(np.flatnonzero(info["scheduled"]))


@given(seeds, st.sampled_from([{}, HARD]))
def test_a_threshold_schedule_gives_the_threshold_models_rates(seed, keys):
    (formed, _), (plain, _) = started(seed, **keys), started(seed, **keys, cell_formation="threshold")
    rng = np.random.default_rng(seed)
    for _ in range(3):
        alpha, w = rng.random(10), rng.uniform(-1, 1, (10, plain.action_space.shape[0] // 10 - 2))
        info = plain.step(pack_action(rng.uniform(-1, 1, 10), alpha, w))[4]
        got = formed.step(pack_action(2.0 * info["scheduled"] - 1, alpha, w, np.zeros_like(w)))[4]
        np.testing.assert_allclose(got["secrecy_rate_bps"], info["secrecy_rate_bps"], rtol=1e-9, atol=1e-3)


def test_without_cells_an_encoded_schedule_is_the_threshold_models():
    decision = np.ones(10), np.full(10, 0.6), np.ones((10, 64))
    envs = started(0)[0], started(0, cell_formation="threshold")[0]
    np.testing.assert_allclose(*(env.step(env.encode_action(*decision))[4]["secrecy_rate_bps"] for env in envs))


def test_a_batch_pettingzoo_and_a_pickle_play_what_single_rooms_do():
    keys = HARD | {"scenario": "cells"}
    native, singles, users = (
        gym.make_vec(IDS[0], 2, threads=2, **keys),
        gym.make_vec(IDS[0], 2, "sync", **keys),
        parallel_env(**keys),
    )
    assert data_equivalence(native.reset(seed=1), singles.reset(seed=1), exact=True)
    users.reset(seed=1)
    for step in range(9):
        actions, native = native.action_space.sample(), pickle.loads(pickle.dumps(native))
        ours, theirs = native.step(actions), singles.step(actions)
        np.testing.assert_equal(ours, theirs)
        if step < 6:
            info = users.step(dict(zip(users.agents, actions[0].reshape(10, -1), strict=True)))[4]["user_3"]
            assert (info["ap_user"] == ours[4]["ap_user"][0]).all() and info["esr_bps"] == ours[4]["esr_bps"][0, 3]
    check_env(gym.make(IDS[0], **keys).unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    ("attempt", "advice"),
    [
        (lambda: gym.make(IDS[1], scenario="cells"), "needs SecureVLC-v0"),
        (lambda: gym.make_vec(IDS[1], 2, scenario="crowd"), "needs SecureVLC-v0"),
        (lambda: gym.make(PICK, scenario="cells"), "needs SecureVLC-v0"),
        (lambda: gym.make(IDS[0], cell_formation="agent"), "set leftover_interference to true"),
        (lambda: esr_bound("cells", 0), "assumes threshold cells.*cell-planner"),
        (lambda: started(0)[0].set_scenario(cell_formation="threshold"), "make a new environment"),
        (lambda: encode(np.ones((10, 64))), "AP 0 is given to users"),
        (lambda: encode(np.eye(10, 64)), "not among the candidates of user"),
        (lambda: encode(np.eye(10, 64), cell_formation="threshold"), "the threshold fixes them"),
    ],
)
def test_what_assumes_threshold_cells_and_an_impossible_sharing_are_refused(attempt, advice):
    with pytest.raises(InputError, match=advice):
        attempt()


def encode(cells, **keys):
    return started(0, **keys)[0].encode_action(np.ones(10), np.ones(10), np.ones((10, 64)), cells)

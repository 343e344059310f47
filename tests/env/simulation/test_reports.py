import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import null_space

from support import BANDWIDTH, FEATURES, IDS, NOISE, PEAK, PICK, rollout
from vlc_env import InputError, decode_observation, load_scenario
from vlc_env.dynamics.movement import waypoint
from vlc_experiments import esr_bound

WALK = {"scenario": "walk", "report_delay_slots": 3, "unblocked_probability": 0.7, "episode_slots": 9, "speed_m_s": 8}
FORMED = {"cell_formation": "agent"}


@pytest.mark.parametrize("keys", [{}, {"bounces": 2}, {"movement": "static", "tilt": "sitting"}])
def test_the_observation_is_that_of_an_earlier_slot(keys):
    late, fresh = (gym.make(IDS[0], **WALK | keys | {"report_delay_slots": delay}).unwrapped for delay in (3, 0))
    seen, truths = [late.reset(seed=1)[0]], [(fresh.reset(seed=1)[0], fresh.network)]
    for slot in range(9):
        view, (observation, net) = decode_observation(seen[-1], late.scenario), truths[max(slot - 3, 0)]
        then = decode_observation(observation, fresh.scenario)
        for name in ("unblocked", "conflicts", "cell_size", "channel", "eavesdroppers"):
            assert (getattr(view, name) == getattr(then, name)).all()
        np.testing.assert_allclose(
            np.hstack([view.positions_m, view.normals]), np.hstack([net.positions_m, net.normals]), atol=1e-5
        )
        assert view.slot == slot and all(
            net.cells[user, aps[aps >= 0]].all() for user, aps in enumerate(view.candidates)
        )
        assert (late.network.cells == net.cells).all() and (late.network.los_gain == truths[-1][1].los_gain).all()
        seen.append(late.step(late.action_space.sample())[0])
        truths.append((fresh.step(fresh.action_space.sample())[0], fresh.network))


@pytest.mark.parametrize(
    ("env_id", "keys"),
    [
        *((env_id, {}) for env_id in (*IDS, PICK, FEATURES)),
        (IDS[0], FORMED | {"eavesdropper_error": 0.3}),  # no choices are idle there; see test_features.py for those
        (FEATURES, {"eavesdropper_error": 0.3}),
    ],
)
def test_no_observation_betrays_the_present_channel(env_id, keys):
    """Two rooms part ways in slot 4. Nobody is served, so nothing may differ until that slot is reported."""

    def observations(jump_m):
        def move(*arguments):
            positions_m = waypoint(*arguments)
            positions_m[4:] = (positions_m[4:] + jump_m) % 16
            return positions_m

        env, unblocked = gym.make(env_id, movement=move, bystanders=3, **WALK | keys), np.ones((9, 10))
        unblocked[4:] = not jump_m
        idle = 10 if env_id == PICK else env.action_space.low
        return [env.reset(seed=0, options={"unblocked": unblocked})[0], *(env.step(idle)[0] for _ in range(8))]

    assert [np.array_equal(*pair) for pair in zip(observations(0), observations(3), strict=True)] == [True] * 7 + [
        False
    ] * 2


@pytest.mark.parametrize("keys", [{}, FORMED])
def test_jamming_is_aimed_by_the_report_and_everything_is_heard_over_the_truth(keys):
    env, rng = gym.make(IDS[0], max_cell_aps=16, **WALK | keys).unwrapped, np.random.default_rng(0)
    env.reset(seed=2)
    history, self_jamming = [], []
    for slot in range(9):
        net, alpha, w = env.network, rng.integers(2, 8, 10) / 8, rng.integers(0, 9, (10, 64)) / 8
        info = env.step(env.encode_action(np.ones(10), alpha, w))[4]
        history.append(net.los_gain * info["unblocked"][:, None] + net.nlos_gain)
        true, reported, signal, jamming = history[-1], history[max(slot - 3, 0)], *np.zeros((2, 10, 10))
        for cell in np.flatnonzero(info["scheduled"] & net.cells.any(axis=1)):
            aps = np.flatnonzero(net.cells[cell])
            basis = null_space(reported[cell, aps][None])[:, int(not reported[cell, aps].any()) :]
            beams = basis / np.abs(basis).sum(axis=0) * (1 - alpha[cell]) * PEAK / max(len(aps) - 1, 1)
            signal[cell], jamming[cell] = (
                (alpha[cell] * PEAK * true[:, aps] @ w[cell, aps]) ** 2,
                np.square(true[:, aps] @ beams).sum(axis=1),
            )
        noise, c = NOISE + ((signal + jamming).sum(axis=0) - signal.diagonal()) / 3, 2 / (np.pi * np.e)
        overheard = np.log2((NOISE + (signal + jamming) / 3) / (NOISE + c * jamming)) * (1 - np.eye(10))
        expected = BANDWIDTH / 2 * (np.log2(1 + c * signal.diagonal() / noise) - overheard.max(axis=1)).clip(0)
        assert info["secrecy_rate_bps"] == pytest.approx(expected, rel=1e-6, abs=1)
        self_jamming += (jamming.diagonal() / NOISE)[expected > 0].tolist()
    assert max(self_jamming) > 10


def test_a_batch_whose_rooms_restart_apart_plays_as_single_rooms_do():
    native, singles = gym.make_vec(IDS[1], 2, threads=2, **WALK), gym.make_vec(IDS[1], 2, "sync", **WALK)
    native.reset(seed=0), singles.reset(seed=0)
    for step in range(22):
        for envs in (native, singles) if step == 4 else ():
            envs.reset(options={"reset_mask": np.array([True, False])})
        actions = singles.action_space.sample()
        np.testing.assert_equal(native.step(actions)[:2], singles.step(actions)[:2])


def test_the_bound_is_refused_and_holds_with_bodies():
    with pytest.raises(InputError, match="report_delay_slots"):
        esr_bound("walk", 0)
    scenario = load_scenario(bodies=True, episode_slots=20)
    assert 0 < rollout("esr", scenario=scenario)["guaranteed_esr_bps"] <= esr_bound(scenario, 0).upper_bps

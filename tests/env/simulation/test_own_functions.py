import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from support import FEATURES, IDS, PICK, rollout
from vlc_env import InputError, channel_gains, decode_observation
from vlc_experiments import esr_bound, evaluate

ROOM = {"room_m": (6, 5, 2.5), "ap_grid": (3, 3), "wall_patch_m": (0.5, 0.5), "n_users": 3, "episode_slots": 6}
WALK = ROOM | {"movement": "waypoint", "speed_m_s": 10, "slot_duration_s": 0.1}


class Dimmed:
    share, fails = 1.0, False

    def __call__(self, scenario, positions_m, normals):
        if self.fails:
            raise OSError("the ray tracer is busy")
        return [self.share * gains for gains in channel_gains(scenario, positions_m, normals)]


def score(env):
    env.reset(seed=0)
    for _ in range(6):
        info = env.step(np.full(env.action_space.shape, 0.5, np.float32))[4]
    return np.ravel(info["mean_esr_bps"])[0]


@pytest.mark.parametrize("env_id", [*IDS, FEATURES, PICK])
def test_a_rate_and_a_cost_of_ones_own_are_what_queues_scores_and_info_use(env_id):
    keys = {"secrecy_rate": lambda slot: slot.receiver_rate_bps / 2, "episode_slots": 5, "user_rewards": True}
    keys |= {"cost": lambda slot: slot.receiver_rate_bps}
    batch = gym.make_vec(env_id, 1, **keys) if env_id == PICK else gym.make_vec(env_id, 3, threads=2, **keys)
    for env in (gym.make(env_id, **keys), batch):
        env.reset(seed=0), env.action_space.seed(0)
        rates, over = [], False
        while not np.any(over):
            *_, over, info = env.step(env.action_space.sample())
            if "secrecy_rate_bps" in info:
                rates.append(info["secrecy_rate_bps"])
                assert (info["user_cost"] == 2 * rates[-1]).all() and info["cost"] == pytest.approx(
                    2 * rates[-1].mean(axis=-1)
                )
        theta = np.linspace(1e-10, 1e-7, 10)
        assert info["esr_bps"] == pytest.approx(
            -np.log(np.exp(-theta * rates).mean(axis=0)) / theta, abs=1e-3
        ) and np.any(rates)


def test_theorem_1_as_a_function_changes_nothing_but_the_bounds_are_refused():
    def same(slot):
        return slot.secrecy_rate_bps

    plain, own = (rollout("esr", scenario="exposed", episode_slots=8, **keys) for keys in ({}, {"secrecy_rate": same}))
    assert all(np.array_equal(plain[key], own[key]) for key in plain)
    for call in (lambda: esr_bound({"secrecy_rate": same}, 0), lambda: evaluate(["pf"], bound=True, secrecy_rate=same)):
        with pytest.raises(InputError, match="rests on Theorem 1"):
            call()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": lambda slot: slot.queue[0]}, r"cost: .*must have shape \(1, 10\)"),
        ({"cost": 3}, "a function or module:function"),
        ({"secrecy_rate": lambda slot: slot.queue * np.nan}, "secrecy_rate: .*must be finite"),
        ({"secrecy_rate": lambda slot: -slot.receiver_rate_bps}, "a negative rate"),
        ({"secrecy_rate": lambda slot: slot.queue + 1}, "although it was not scheduled"),
        ({"channel": lambda *given: [each * 1j for each in channel_gains(*given)]}, "complex"),
        ({"channel": lambda *given: (*channel_gains(*given), 0)}, r"must return \(los, nlos\)"),
        ({"movement": lambda scenario, rng, slots, start_m: [start_m, start_m[:2]]}, "movement: .*array of numbers"),
        ({"movement": lambda scenario, *_: np.ones((1, scenario.n_users, 2)), "bystanders": 1}, "the walk of user 0"),
    ],
)
def test_a_bad_result_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        (env := gym.make(IDS[0], **keys)).reset(seed=0)
        env.step(np.ones(env.action_space.shape))


def test_recorded_walks_can_give_the_bystanders_their_own():
    def recorded(scenario, rng, slots, start_m):
        return np.full((1, scenario.n_users, 2), 3.0 if scenario.bystanders else 9.0)

    (env := gym.make(IDS[0], movement=recorded, n_users=2, bystanders=1)).reset()
    assert env.unwrapped.network.body_positions_m.tolist() == [[9, 9]]


def test_functions_are_asked_only_about_slots_that_were_played():
    def outcomes(mode):
        asked = []
        keys = {
            "reward": lambda slot: (
                asked.append(len(slot.queue)) or slot.scheduled / slot.scheduled.sum(1, keepdims=True)
            )
        }
        envs = gym.make_vec(
            IDS[0],
            2,
            mode,
            episode_slots=3,
            secrecy_rate=lambda slot: asked.append(len(slot.queue)) or slot.secrecy_rate_bps,
            **keys,
        )
        envs.reset(seed=0)
        envs.step(actions := np.ones(envs.action_space.shape, np.float32))
        envs.reset(options={"reset_mask": np.array([True, False])})
        return np.round([envs.step(actions)[1] for _ in range(5)], 9).tolist(), sum(asked)

    assert outcomes("sync") == outcomes("vector_entry_point")


@pytest.mark.parametrize("batched", [False, True])
def test_after_a_channel_has_raised_only_a_reset_goes_on(batched):
    channel = Dimmed()
    env = gym.make_vec(IDS[0], 2, channel=channel, **WALK) if batched else gym.make(IDS[0], channel=channel, **WALK)
    true, action = score(env), np.ones(env.action_space.shape)
    for failing in (lambda: env.step(action), lambda: env.reset(seed=1)):
        env.reset(seed=0)
        channel.fails = True
        with pytest.raises(OSError, match="busy"):
            failing()
        channel.fails = False
        with pytest.raises(ResetNeeded, match="half done"):
            env.step(action)
    assert score(env) == true


def test_a_changed_channel_object_takes_effect_in_a_batch_too():
    keys = ROOM | {"channel": (channel := Dimmed()), "hidden_eavesdroppers": 1, "max_cell_aps": 6}
    envs = gym.make(IDS[0], **keys), gym.make_vec(IDS[0], 2, **keys)
    before, channel.share = list(map(score, envs)), 0.7
    for env in envs:
        env.unwrapped.set_scenario(channel=channel)
    assert before[0] == before[1] != score(envs[0]) == score(envs[1])


def test_under_late_reports_a_channel_that_changes_in_time_is_reported_as_it_was():
    def observed_and_true(delay):
        channel = Dimmed()
        env = gym.make(
            IDS[0],
            channel=channel,
            report_delay_slots=delay,
            max_cell_aps=9,
            gain_threshold=0,
            unblocked_probability=1,
            **WALK,
        ).unwrapped
        observed, true = [env.reset(seed=0)[0]], [env.network.los_gain]
        for slot in range(1, 6):
            channel.share = 1 / (1 + slot)  # for the slot that the step opens
            observed.append(env.step(np.ones(env.action_space.shape))[0]), true.append(env.network.los_gain)
        return [decode_observation(each, env.scenario).channel.tolist() for each in observed], np.array(true).tolist()

    (fresh, true), (late, also_true) = observed_and_true(0), observed_and_true(2)
    assert late == [fresh[0], fresh[0], *fresh[:4]] and true == also_true


@pytest.mark.parametrize("key", ["movement", "blockage"])
def test_a_function_with_a_state_is_not_called_paired(key):
    layouts, rng = itertools.cycle(np.random.default_rng(1).random((7, 1, 10, 2)) * 16), np.random.default_rng(0)
    functions = {"movement": lambda *_: next(layouts), "blockage": lambda *_: rng.random((4, 10)) < 0.5}
    with pytest.warns(UserWarning, match=f"{key} .* gave the agents different episodes"):
        board = evaluate({"a": "pf", "b": "pf"}, episodes=2, episode_slots=3, **{key: functions[key]})
    assert "not paired" in " ".join(board.to_text().split())

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence

from support import IDS, PICK, rollout
from vlc_env import InputError, load_scenario


def episode(env, seed=0):
    steps = [env.reset(seed=seed)]
    while len(steps) == 1 or not np.all(steps[-1][3]):
        steps.append(env.step(np.zeros(env.action_space.shape, np.float32)))
    return steps


@pytest.mark.parametrize(
    "change",
    [
        lambda env: env.unwrapped.set_scenario(unblocked_probability=0.1, episode_slots=6),
        lambda env: [env.set_wrapper_attr(*pair) for pair in (("unblocked_probability", 0.1), ("episode_slots", 6))],
        lambda env: env.set_wrapper_attr("scenario", {"unblocked_probability": 0.1, "episode_slots": 6}),
    ],
)
def test_a_new_scenario_takes_effect_at_the_next_reset_and_not_before(change):
    env, old, action = gym.make(IDS[1], episode_slots=4), gym.make(IDS[1], episode_slots=4), np.zeros(10)
    assert data_equivalence(env.reset(seed=0), old.reset(seed=0))
    change(env)
    assert data_equivalence(env.step(action), old.step(action), exact=True)
    assert data_equivalence(
        episode(env), episode(gym.make(IDS[1], unblocked_probability=0.1, episode_slots=6)), exact=True
    )


def test_a_change_of_space_or_a_misspelt_key_is_refused_and_the_advice_works():
    env = gym.make(IDS[0])
    with pytest.raises(InputError, match="n_users: would change the observation space"):
        env.unwrapped.set_scenario(n_users=3)
    with pytest.raises(InputError, match="did you mean 'unblocked_probability'"):
        env.set_wrapper_attr("unblocked_probabilty", 0.1)
    with pytest.raises(InputError, match=r"max_cell_aps=(\d+)") as refusal:
        env.unwrapped.set_scenario(fov_deg=120)
    assert data_equivalence(episode(env), episode(gym.make(IDS[0])), exact=True)
    padded = gym.make(IDS[0], max_cell_aps=int(str(refusal.value).rpartition("=")[2]))
    padded.unwrapped.set_scenario(fov_deg=120)
    assert data_equivalence(episode(padded), episode(gym.make(IDS[0], fov_deg=120)), exact=True)


@pytest.mark.parametrize("steps", [20, 400])
def test_max_episode_steps_takes_effect(steps):
    env = gym.make(IDS[0], max_episode_steps=steps)
    for each in (env, gym.make(env.spec), gym.make_vec(IDS[0], 2, max_episode_steps=steps)):
        assert len(episode(each)) == steps + 1
    with pytest.warns(UserWarning, match="episode_slots=5"):
        gym.make(IDS[0], max_episode_steps=steps, episode_slots=5)


def test_numpy_numbers_are_as_good_as_pythons():
    numpy = {"guarantee_weight": np.float32(2), "ap_grid": [np.int8(8), np.int64(8)], "bounces": np.int64(1)}
    env = gym.make(IDS[0], reward="esr", episode_slots=np.int32(5), **numpy)
    assert data_equivalence(
        episode(env, np.int64(3)), episode(gym.make(IDS[0], reward="esr", episode_slots=5, guarantee_weight=2), 3)
    )
    envs = gym.make_vec(IDS[0], np.int64(2), threads=np.int64(1))
    assert data_equivalence(envs.reset(seed=np.array([3, 4])), envs.reset(seed=np.uint8(3)))


@pytest.mark.parametrize("env_id", [*IDS, PICK])
def test_a_dict_is_a_scenario_and_a_spec_survives_json(env_id):
    scenario = load_scenario("dense", n_users=4, qos_exponent=np.full(4, 1e-8))
    env = gym.make(env_id, scenario=scenario, speed_m_s=np.float32(1))
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == scenario
    made = type(env.unwrapped)({"base": "dense", "n_users": 4, "qos_exponent": [1e-8] * 4, "reward": "esr"})
    assert (made.scenario, made.reward) == (scenario, "esr")


def test_an_unknown_keyword_is_also_pythons_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as error:
        gym.make(IDS[0], frameskip=1)
    assert isinstance(error.value, InputError)


@pytest.mark.parametrize("make", [gym.make, lambda env_id, **keys: gym.make_vec(env_id, 3, threads=2, **keys)])
@pytest.mark.parametrize("env_id", IDS)
def test_it_steps_when_unpickled_from_read_only_buffers(make, env_id):
    env, buffers = make(env_id, scenario="deadline"), []
    env.reset(seed=0)
    data = pickle.dumps(env, 5, buffer_callback=buffers.append)
    twin, action = pickle.loads(data, buffers=[bytes(each.raw()) for each in buffers]), env.action_space.sample()
    assert data_equivalence([twin.step(action), twin.reset()], [env.step(action), env.reset()], exact=True)


def test_the_score_is_on_the_last_step_as_plain_numbers():
    steps, run = episode(gym.make(IDS[1])), rollout("planner")
    assert ["mean_esr_bps" in step[-1] for step in steps] == [False] * 150 + [True]
    assert isinstance(run["guarantees_met"], float) and run["guaranteed_esr_bps"] == run["esr_bps"][-1].mean()


def test_max_episode_steps_reaches_through_any_number_of_subclasses():
    kind = type(gym.make(IDS[0]).unwrapped)
    for _ in range(6):

        class Deeper(kind):
            def __init__(self, **keys):
                super().__init__(**keys)

        kind = Deeper
    assert len(episode(gym.make(EnvSpec("Deep-v0", kind), max_episode_steps=170))) == 171

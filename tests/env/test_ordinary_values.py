import warnings
from collections import UserList
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from support import IDS
from vlc_env import InputError, Scenario, best_precoder, decode_observation, load_scenario
from vlc_env.config.loading import named_scenarios
from vlc_env.dynamics.blockage import markov
from vlc_env.plugins import name_of, resolve
from vlc_experiments import evaluate

PLACES = [[2.0, 2.5], [9.0, 5.0]]


@dataclass
class Recorded:
    unblocked: np.ndarray

    def __call__(self, scenario, rng, slots):
        return np.tile(self.unblocked, (slots, 1))


@pytest.mark.parametrize(
    "kind", [UserList, pandas.DataFrame, np.float32, lambda rows: torch.tensor(rows, requires_grad=True)]
)
def test_any_table_of_numbers_works_as_a_list_does(kind):
    env = gym.make(IDS[0], user_positions_m=kind(PLACES))
    assert env.unwrapped.scenario == load_scenario(user_positions_m=PLACES)
    assert EnvSpec.from_json(env.spec.to_json()).kwargs["user_positions_m"] == PLACES
    env.reset(options={"positions_m": kind(PLACES[::-1])})
    assert env.unwrapped.network.positions_m.tolist() == PLACES[::-1]
    assert best_precoder([1e-5, 2e-5], kind([[0.0, 0.0]]))[2] == best_precoder([1e-5, 2e-5], [])[2]


def test_yamls_numbers_and_float32_on_a_wall_are_taken():
    env = gym.make(
        IDS[0], episode_slots="1e3", reward="esr", guarantee_weight="2e2", qos_exponent=["1e-8"] * 10
    ).unwrapped
    assert (env.episode_slots, env.guarantee_weight, env.qos_exponent[0]) == (1000, 200, 1e-8)
    assert load_scenario(room_m=(4.3, 5, 3), user_positions_m=np.float32([[4.3, 1]])).n_users == 1


def test_sweeps_take_ranges_and_objects_and_are_checked_at_their_points():
    first, second = Recorded(np.arange(3) > 0), Recorded(np.arange(3) > 1)
    board = evaluate(UserList(["pf"]), episodes="1e0", episode_slots=2, n_users=3, sweep={"blockage": [first, second]})
    alone = [
        evaluate(["pf"], episodes=1, episode_slots=2, n_users=3, blockage=each).rows[0] for each in (first, second)
    ]
    assert [row["mean_esr_bps"] for row in board.rows] == [row["mean_esr_bps"] for row in alone]
    board = evaluate(
        ["pf"], episodes=1, episode_slots=2, optical_gains=np.eye(3) * 1e-5, sweep={"n_users": range(2, 4)}
    )
    assert [row["n_users"] for row in board.rows] == [2, 3] and "read as 3 spots x 3 APs" in board.to_text()
    envs = gym.make_vec(IDS[0], 2, n_users=3, blockage=first)
    envs.reset(seed=0), envs.set_scenario(blockage=second), envs.reset()
    assert envs.step(envs.action_space.sample())[4]["unblocked"].sum() == 2


def test_a_spec_goes_through_json_with_a_matrix_a_function_and_an_autoreset_mode():
    scenario = load_scenario(optical_gains=np.eye(3) * 2e-5 + 1e-7, n_users=3, blockage=markov)
    envs = gym.make_vec(IDS[0], 2, scenario=scenario, autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert again.autoreset_mode is AutoresetMode.SAME_STEP and (again.reset(seed=0)[0] == envs.reset(seed=0)[0]).all()
    assert gym.make_vec(envs.spec).scenario == scenario


def test_a_stored_name_leads_to_its_function_or_says_that_it_cannot():
    assert resolve("it", name_of(Recorded.__call__), {}) is Recorded.__call__
    for function in (Recorded(np.ones(1)), Recorded(np.ones(1)).__call__, lambda: None):
        with pytest.raises(InputError, match="has no name to import"):
            resolve("it", name_of(function), {})


def test_only_close_names_are_offered():
    with pytest.raises(InputError, match=r"unknown scenario 'kitchen'\. Choose from"):
        load_scenario("kitchen")


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"speed_m_s": 2}, "speed_m_s: has no effect"),
        ({"floor_reflectance": 0.1}, "floor_reflectance: has no effect"),
        ({"leak_limit": 0.2}, "leak_limit: has no effect"),
        ({"guarantee_weight": 5}, "guarantee_weight: has no effect"),
        ({"scenario": "walk", "eavesdropper_error": 0.5}, "eavesdropper_error: has no effect on an agent"),
    ],
)
def test_what_has_no_effect_is_warned_of(keys, warning):
    with pytest.warns(UserWarning, match=warning):
        gym.make(IDS[0], **keys)


def test_users_heights_must_be_the_receivers(scratch):
    Path("desks.csv").write_text("id,x_m,y_m,z_m,power\n1,3,3,0.85,2\n2,9,6,0.85,3\n")
    with pytest.raises(InputError, match="set that key to their one height"):
        gym.make(IDS[0], users_csv="desks.csv")
    assert gym.make(IDS[0], users_csv="desks.csv", receiver_height_m=0.85).user_positions_m == ((3, 3), (9, 6))


def test_what_takes_effect_somewhere_is_not_warned_of(scratch):
    Path("desks.csv").write_text("id,x_m,y_m,z_m\n1,3,3,0.85\n")
    Path("room.toml").write_text("speed_m_s = 2")
    with warnings.catch_warnings(action="error"):
        assert all(isinstance(load_scenario(dict(load_scenario(name))), Scenario) for name in named_scenarios())
        assert (
            load_scenario("room.toml", movement="waypoint", users_csv="desks.csv", receiver_height_m=0.85).speed_m_s
            == 2
        )
        evaluate(["pf"], episodes=1, episode_slots=2, speed_m_s=2, sweep={"movement": ["static", "waypoint"]})


@pytest.mark.parametrize("keys", [{}, {"report_delay_slots": 2}, {"guarantee": "delay", "traffic": "constant"}])
def test_with_two_users_and_cells_of_one_ap_each_id_decodes_as_its_own(keys):
    for env_id in (IDS[0], "SecureVLCPick-v0"):
        env = gym.make(env_id, n_users=2, fov_deg=50, **keys)
        for seed in range(8):
            observation, scenario = env.reset(seed=seed)[0], env.unwrapped.scenario
            views = decode_observation(observation, scenario), decode_observation(observation, scenario, env_id)
            assert [view.channel is not None for view in views] == [env_id == IDS[0]] * 2

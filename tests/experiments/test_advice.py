"""What a board says of a user's model, and that the advice in each refusal or warning works when it is followed."""

import functools
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper, VecNormalize

from support import FEATURES, IDS
from vlc_agents import Policy
from vlc_env import InputError
from vlc_env.sb3 import PerUserVecEnv, SecureVLCVecEnv
from vlc_experiments import evaluate, load_results

pytestmark = pytest.mark.filterwarnings("error:.*the model")
SHORT = {"episode_slots": 6}
STACKS = {
    "venv": (IDS[1], lambda venv: venv),
    "PerUserVecEnv(venv)": (FEATURES, PerUserVecEnv),
}


class Clipped(VecEnvWrapper):
    def reset(self):
        return self.venv.reset().clip(-1, 1)

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen.clip(-1, 1), *rest


def trained(venv, algorithm=PPO, seed=10**9):
    options = (
        {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
        if algorithm is PPO
        else {"buffer_size": 200, "learning_starts": 999}
    )
    return algorithm("MlpPolicy", venv, seed=seed, **options).learn(8 * venv.num_envs)


def rooms(env_id, **keys):
    return SecureVLCVecEnv(env_id, 1, **SHORT | keys)


def board(agent, **keys):
    return evaluate({"mine": agent}, episodes=1, **SHORT | keys)


def score(agent, **keys):
    return board(agent, **keys).rows[0]["mean_esr_bps"]


def by_hand(model, venv):
    venv.seed(500_000)
    seen = venv.reset()
    for _ in range(6):
        seen, _, _, infos = venv.step(model.predict(seen, deterministic=True)[0])
    return pytest.approx(infos[0]["mean_esr_bps"], rel=1e-5)


def frozen(venv):
    (venv := VecNormalize.load("statistics", venv)).training = False
    return venv


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("inner", STACKS)
def test_a_zip_without_its_normaliser_is_told_its_whole_stack(scratch, algorithm, inner):
    env_id, stack = STACKS[inner]
    model = trained(VecNormalize(stack(rooms(env_id))), algorithm)
    model.save("model"), model.env.save("statistics")
    expected = by_hand(model, frozen(stack(rooms(env_id))))
    for told_less in ("model.zip", Policy("model.zip", env_id, vec_wrap=stack), Policy(model, env_id, vec_wrap=stack)):
        with pytest.raises(
            InputError, match=re.escape(f"Policy(model, '{env_id}', vec_wrap=lambda venv: Wrapper({inner}))")
        ):
            score(told_less)
    with pytest.warns(UserWarning, match="may have been trained under VecNormalize"):
        score(algorithm.load("model", env=stack(rooms(env_id))))
    assert score(model) == expected == score(Policy("model.zip", env_id, vec_wrap=lambda venv: frozen(stack(venv))))
    (plain := trained(stack(rooms(env_id)), algorithm)).save("plain")
    assert score("plain.zip") == by_hand(plain, stack(rooms(env_id)))


@pytest.mark.parametrize("inner", list(STACKS)[1:])
def test_vec_wrap_is_the_whole_stack_and_the_board_and_folder_say_what_was_played(scratch, inner):
    env_id, stack = STACKS[inner]
    model = trained(Clipped(stack(rooms(env_id))))
    with pytest.raises(InputError, match=re.escape(f"put your wrappers around {inner}")):
        score(Policy(model, env_id, vec_wrap=Clipped))
    result = board(Policy(model, env_id, vec_wrap=lambda venv: Clipped(stack(venv))), out="out")
    assert result.rows[0]["mean_esr_bps"] == by_hand(model, Clipped(stack(rooms(env_id))))
    said = f"{env_id} under PerUserVecEnv, Clipped"
    assert json.loads(Path("out/run.json").read_text())["played_in"] == {"mine": said}
    assert all(
        f"mine was played in {said}." in text
        for text in (load_results("out").board().to_text(200), Path("out/report.html").read_text())
    )


@pytest.mark.parametrize(
    ("make", "scored", "advice"),
    [
        (lambda: rooms(IDS[0]), {"fov_deg": 80}, {"max_cell_aps": 6}),
        (lambda: PerUserVecEnv(rooms(IDS[0])), {"fov_deg": 120}, {"max_cell_aps": 6}),
        (lambda: rooms(FEATURES, n_users=4), {}, {"n_users": 4}),
    ],
)
def test_a_model_of_another_size_is_told_the_key_that_helps(make, scored, advice):
    model = trained(make())
    with pytest.raises(InputError, match="set {}={},".format(*next(iter(advice.items())))):
        score(model, **scored)
    assert score(model, **scored | advice) > 0


def test_a_model_of_features_plays_formed_cells_with_threshold_ones_whatever_it_comes_in():
    model = trained(PerUserVecEnv(rooms(FEATURES)))
    expected = by_hand(model, PerUserVecEnv(rooms(FEATURES, leftover_interference=True)))
    assert [score(each, scenario="cells") for each in (model, Policy(model), Policy(model, FEATURES))] == [expected] * 3
    with pytest.raises(InputError, match="the wrapper TransformObservation"):
        score(Policy(model, FEATURES, lambda env: gym.wrappers.TransformObservation(env, abs, None)))


def test_a_model_that_was_trained_on_the_scored_seeds_is_told_so(scratch):
    (model := trained(PerUserVecEnv(gym.make_vec(FEATURES, 3)), seed=0)).save("model")
    for agent in (model, "model.zip"):
        with pytest.warns(UserWarning, match="trained on 2 of the scored episodes, from seed 1"):
            assert "Warning: mine: the model's seed" in evaluate({"mine": agent}, episodes=4, seed=1, **SHORT).to_text()
    assert score(trained(PerUserVecEnv(gym.make_vec(FEATURES, 3)), seed=2_000_000_000)) > 0


def test_a_wrapper_that_edits_info_changes_nothing_that_is_stored():
    class InMegabits(gym.Wrapper):
        def step(self, action):
            *outcome, info = self.env.step(action)
            for key in ("esr_bps", "secrecy_rate_bps"):
                info[key] /= 1e6
            return *outcome, info

    edited, plain = (board(Policy(lambda seen: np.ones(10), IDS[1], wrap)).results for wrap in (InMegabits, None))
    assert list(edited.user_rows()) == list(plain.user_rows())


@pytest.mark.slow
def test_a_closed_subproc_vec_env_is_said_to_hide_its_wrappers():
    model = trained(venv := SubprocVecEnv([functools.partial(gym.make, "vlc_env:" + IDS[1])]))
    venv.close()
    with pytest.warns(UserWarning, match="SubprocVecEnv that is closed"):
        score(Policy(model, IDS[1], vec_wrap=lambda venv: venv))

"""A model's score is what its user's own loop gives, or it is refused."""

import functools
import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from support import IDS, PICK
from vlc_agents import Policy
from vlc_env import InputError
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate

ROOM = {"episode_slots": 8, "n_users": 5, "room_m": (8, 8, 2.5), "ap_grid": (4, 4)}
SEEDS = range(3, 5)


class Halving(gym.Wrapper):
    """It changes observations, and nothing about it says so."""

    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation / 2, *rest


class Reversing(gym.Wrapper):
    def step(self, action):
        return self.env.step(action[::-1].copy() if np.ndim(action) else action)


class Counting(gym.Wrapper):
    def step(self, action):
        self.steps = getattr(self, "steps", 0) + 1
        return self.env.step(action)


def stacked(env):
    return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))


def only_odd_users(env):
    return ActionMasker(env, lambda env: env.unwrapped.action_masks() & (np.arange(6) % 2 == 1))


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(-2), np.float32(2))


def doubled_reward(env):
    return wrappers.TransformReward(env, lambda reward: 2 * reward)


ANYWHERE = [Monitor, Halving, Counting, stacked, doubled_reward, lambda env: wrappers.DelayObservation(env, 1)]
KINDS = [
    *((algorithm, env_id) for algorithm in (PPO, A2C, SAC, TD3, RecurrentPPO) for env_id in IDS),
    *((algorithm, PICK) for algorithm in (PPO, DQN, QRDQN, MaskablePPO, MaskablePPO)),
]


def in_turn(layers, inner):
    return functools.reduce(lambda wrapped, layer: layer(wrapped), layers, inner)


def frozen(path, venv):
    (venv := VecNormalize.load(path, venv)).training = False
    return venv


def new_model(algorithm, venv, seed=0):
    options = {"n_steps": 16} if algorithm in (PPO, A2C, RecurrentPPO, MaskablePPO) else {"buffer_size": 200}
    options |= {"batch_size": 16, "n_epochs": 1} if "PPO" in algorithm.__name__ else {}
    design = {"net_arch": [16]} | ({"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {})
    policy = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    return algorithm(policy, venv, seed=seed, policy_kwargs=design, **options).learn(16)


def by_hand(model, venv):
    scores = []
    for seed in SEEDS:
        venv.seed(seed)
        (seen, memory), over = (venv.reset(), None), [False]
        while not over[0]:
            masks = {"action_masks": get_action_masks(venv)} if isinstance(model, MaskablePPO) else {}
            action, memory = model.predict(seen, state=memory, deterministic=True, **masks)
            seen, _, over, infos = venv.step(action)
        scores.append(infos[0]["mean_esr_bps"])
    return scores


def scored(agents, **options):
    results = evaluate(agents, episodes=len(SEEDS), seed=SEEDS[0], **ROOM, **options).results
    return {name: results.column(0, name, "mean_esr_bps").tolist() for name in agents}


def scored_or_refused(agent):
    try:
        return scored({"it": agent})["it"]
    except InputError as error:
        assert "wrap" in str(error)
        return None


def random_case(number):
    """A model trained under a random stack, the two functions that build that again, and its scores by hand."""
    rng, (algorithm, env_id) = np.random.default_rng(number), KINDS[number % len(KINDS)]
    choices = ANYWHERE + ([] if env_id == PICK else [Reversing, rescaled])
    layers = [choices[index] for index in rng.permutation(len(choices))[: rng.integers(4)]]
    wrap = functools.partial(in_turn, layers + [only_odd_users] * (algorithm is MaskablePPO and number % 2))
    vec_layers = [
        layer for layer in (VecMonitor, VecNormalize, functools.partial(VecFrameStack, n_stack=2)) if rng.random() < 0.4
    ]
    rng.shuffle(vec_layers)
    if algorithm in (SAC, TD3, DQN, QRDQN):  # a replay buffer needs the normaliser outermost
        vec_layers.sort(key=lambda layer: layer is VecNormalize)
    vec_layers = [PerUserVecEnv] * (
        env_id != PICK and set(layers) <= {Monitor, Counting} and rng.random() < 0.6
    ) + vec_layers

    def rooms(count):
        return DummyVecEnv([lambda: wrap(gym.make(env_id, **ROOM))] * count)

    model = new_model(algorithm, in_turn(vec_layers, rooms(2)), number)
    model.save(f"{number}.zip")
    if VecNormalize in vec_layers:
        model.get_vec_normalize_env().save(f"{number}.pkl")
        vec_layers[vec_layers.index(VecNormalize)] = functools.partial(frozen, f"{number}.pkl")
    vec_wrap = functools.partial(in_turn, vec_layers)
    return model, env_id, wrap, vec_wrap, by_hand(model, vec_wrap(rooms(1)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_random_stacks_score_as_by_hand_from_memory_and_from_a_file_in_one_job_and_in_two(scratch):
    agents, expected, outcomes = {}, {}, []
    for number in range(2 * len(KINDS)):
        model, env_id, wrap, vec_wrap, scores = random_case(number)
        for name, act in ((f"{number} in memory", model), (f"{number} from a file", f"{number}.zip")):
            agents[name], expected[name] = Policy(act, env_id, wrap, vec_wrap), pytest.approx(scores, rel=1e-5)
        for told_less in (model, Policy(model, env_id, wrap)):
            outcomes.append(got := scored_or_refused(told_less))
            assert got is None or got == pytest.approx(scores, rel=1e-5), number
    assert 10 < outcomes.count(None) < len(outcomes) - 10
    assert scored(agents, jobs=1) == expected
    assert scored(agents, jobs=2) == expected


def default_mask(env):
    return ActionMasker(env, lambda env: env.unwrapped.action_masks())


@pytest.mark.parametrize(
    ("algorithm", "env_id", "wrap"),
    [(PPO, IDS[1], Counting), (SAC, IDS[0], doubled_reward), (MaskablePPO, PICK, default_mask)],
)
def test_a_model_needs_no_word_of_a_wrapper_that_changes_nothing_for_it(algorithm, env_id, wrap):
    model = new_model(algorithm, VecNormalize(DummyVecEnv([lambda: wrap(gym.make(env_id, **ROOM))]), norm_obs=False))
    assert scored_or_refused(model) == pytest.approx(by_hand(model, DummyVecEnv([lambda: gym.make(env_id, **ROOM)])))


def test_a_normaliser_is_applied_once_whether_or_not_wrap_stands_in_for_it(scratch):
    model = new_model(PPO, VecNormalize(DummyVecEnv([lambda: gym.make(IDS[1], **ROOM)] * 2)))
    model.save("model"), model.env.save("statistics")
    expected = pytest.approx(by_hand(model, frozen("statistics", DummyVecEnv([lambda: gym.make(IDS[1], **ROOM)]))))

    def normalising(env):
        return wrappers.TransformObservation(env, model.env.normalize_obs, env.observation_space)

    for act, wrap in ((model, normalising), (model, Counting), ("model.zip", normalising)):
        assert scored_or_refused(Policy(act, IDS[1], wrap)) == expected
    assert scored_or_refused(Policy("model.zip", IDS[1], Counting)) is scored_or_refused(PPO.load("model")) is None


@pytest.mark.slow
def test_wrappers_in_other_processes_are_asked_for():
    for wrap, refused in ((Monitor, False), (wrappers.ClipAction, True)):
        venv = SubprocVecEnv(
            [functools.partial(in_turn, [functools.partial(gym.make, **ROOM), wrap], "vlc_env:" + IDS[1])]
        )
        venv.action_space = gym.make(IDS[1], **ROOM).action_space
        assert (scored_or_refused(new_model(PPO, venv)) is None) == refused
        venv.close()


class EasesAtOnce(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        env.unwrapped.set_scenario(unblocked_probability=1.0)


class EasesAtReset(gym.Wrapper):
    def reset(self, **options):
        self.set_wrapper_attr("unblocked_probability", 1.0)
        return self.env.reset(**options)


class RestartsBeneath(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.env.reset(seed=seed)
        return self.unwrapped.reset(seed=seed, options={"unblocked": np.ones((8, 5))})


def eases_the_batch(venv):
    venv.env_method("set_wrapper_attr", "unblocked_probability", 1.0)
    return venv


@pytest.mark.parametrize(
    "wraps", [(EasesAtOnce, None), (EasesAtReset, None), (RestartsBeneath, None), (None, eases_the_batch)]
)
def test_no_wrapper_can_change_the_scenario_that_is_scored(wraps):
    with pytest.raises(InputError, match="changed the episode's seed, layout, scenario"):
        scored({"it": Policy(lambda seen: np.ones(5), IDS[1], *wraps)})


def test_a_zip_needs_only_its_policy_and_another_librarys_is_named(scratch):
    model = new_model(SAC, gym.make(IDS[1], **ROOM))
    model.save("model")

    def rewritten(name, change):
        with zipfile.ZipFile("model.zip") as old, zipfile.ZipFile(name, "w") as new:
            change(data := json.loads(old.read("data")))
            new.writestr("data", json.dumps(data))
            new.writestr("policy.pth", old.read("policy.pth"))
        return {"it": name}

    lost = {":serialized:": "Y25vX3N1Y2hfbW9kdWxlCkJ1ZmZlcgou"}  # the pickle of no_such_module.Buffer
    only_policy = rewritten("lost.zip", lambda data: data.update(replay_buffer_class=lost, lr_schedule=lost))
    assert scored(only_policy) == scored({"it": model})
    with pytest.raises(InputError, match=r"another library \(SBX\).*Policy\(model"):
        scored(rewritten("sbx.zip", lambda data: data["policy_class"].update(__module__="sbx.sac.policies")))

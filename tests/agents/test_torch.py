import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import TQC, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from support import CELLS, FEATURES, IDS, theorem_1
from vlc_agents import Policy
from vlc_agents.torch import GraphPPOPolicy, GraphSACPolicy, secrecy_rate
from vlc_env import InputError, decode_observation
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate

SHORT = {"episode_slots": 8}


def features(count=1, **keys):
    return PerUserVecEnv(gym.make_vec(FEATURES, count, **SHORT | keys))


def by_hand(model, venv):
    venv.seed(500_000)
    (seen, memory), over = (venv.reset(), None), [False]
    while not over[0]:
        action, memory = model.predict(seen, state=memory, deterministic=True)
        seen, _, over, infos = venv.step(action)
    return pytest.approx(infos[0]["mean_esr_bps"], rel=1e-5)


def scored(agent, **keys):
    return evaluate({"it": agent}, episodes=1, **SHORT | keys).rows[0]["mean_esr_bps"]


def test_the_rate_is_theorem_1_and_its_gradient_is_the_rates_slope():
    rng = np.random.default_rng(0)
    for cell in CELLS:
        h, others, w = np.array(cell["h"]), np.array(cell["eavesdroppers"]), rng.uniform(-0.2, 0.9, len(cell["h"]))
        assert secrecy_rate(h, others, 0.6, w).item() == pytest.approx(theorem_1(h, others, 0.6, w), rel=1e-9, abs=1e-3)
    inputs = [
        torch.tensor(each, dtype=torch.float64, requires_grad=True)
        for each in ([6, 9, 3.0], [[4, 1, 5.0]], 0.6, [0.2, 0.9, -0.1])
    ]
    assert torch.autograd.gradcheck(lambda h, e, *rest: secrecy_rate(h * 1e-5, e * 1e-5, *rest) / 1e7, inputs)
    assert secrecy_rate(h, [], 1, w).item() == pytest.approx(theorem_1(h, [], 1, w))


def test_the_rate_of_a_batch_of_padded_cells_is_the_environments():
    envs = gym.make_vec(IDS[0], 4, scenario="dense")
    view = decode_observation(envs.reset(seed=0)[0], envs.scenario)
    rows = torch.rand(4, 21, 8, generator=torch.Generator().manual_seed(0)).requires_grad_()
    arguments = view.channel, view.eavesdroppers, (rows[..., 1] + 1) / 2, rows[..., 2:], "dense"
    rates = secrecy_rate(*arguments)
    assert torch.allclose(rates, secrecy_rate(*arguments, cell_size=view.cell_size))
    info = envs.step(rows.detach().reshape(4, -1).numpy())[4]
    np.testing.assert_allclose(
        rates.detach() * torch.tensor(info["scheduled"]), info["secrecy_rate_bps"], rtol=1e-3, atol=2e3
    )
    assert torch.autograd.grad(rates.sum(), rows)[0].isfinite().all()
    with pytest.raises(InputError, match=r"alpha must lie in \[0, 1\]"):
        secrecy_rate([1e-5], [], 2, [1])


@pytest.mark.parametrize(
    ("algorithm", "policy", "options"),
    [
        (PPO, "MlpPolicy", {"n_steps": 8, "batch_size": 80}),
        (TQC, "MlpPolicy", {"buffer_size": 200, "batch_size": 8}),
        (RecurrentPPO, "MlpLstmPolicy", {"n_steps": 8, "batch_size": 80, "n_epochs": 1}),
    ],
)
def test_a_model_of_one_user_scores_as_by_hand_from_its_file_and_at_any_number_of_users(
    scratch, algorithm, policy, options
):
    model = algorithm(policy, features(2), seed=0, **options).learn(160)
    model.save("model")
    assert scored(model) == by_hand(model, features())
    for keys in ({"n_users": 1}, {"scenario": "deadline", "delay_bound_slots": 3}, {"fov_deg": 120, "n_users": 4}):
        assert scored("model.zip", **keys) == by_hand(algorithm.load("model"), features(**keys))


def test_a_normaliser_over_the_features_is_applied_or_asked_for(scratch):
    model = PPO("MlpPolicy", VecNormalize(features(2)), n_steps=8, batch_size=80, seed=0).learn(160)
    model.save("model"), model.env.save("statistics")

    def frozen(venv):
        (venv := VecNormalize.load("statistics", venv)).training = False
        return venv

    told = Policy("model.zip", FEATURES, vec_wrap=lambda venv: frozen(PerUserVecEnv(venv)))
    assert scored(model) == by_hand(model, frozen(features())) == scored(told)
    with pytest.raises(InputError, match="normalised"):
        scored("model.zip")


def test_a_user_is_paid_its_own_reward_and_its_rivals():
    shared = PerUserVecEnv(gym.make(IDS[0]), 0.5)
    shared.seed(0), shared.reset()
    _, paid, _, infos = shared.step(np.zeros((10, 8), np.float32))
    own, conflicts = np.array([info["user_reward"] for info in infos]), shared.get_attr("network", 0)[0].conflicts
    assert conflicts.any() and paid == pytest.approx(own + 0.5 * conflicts @ own, rel=1e-5)


@pytest.mark.slow
def test_ppo_learns_from_reward_alone_within_seconds():
    envs = PerUserVecEnv(gym.make_vec(FEATURES, 16))
    model = PPO("MlpPolicy", envs, gamma=0, n_steps=25, batch_size=1_000, n_epochs=3, learning_rate=3e-3, seed=0)
    untrained = evaluate([model], episodes=5, seed=10**6).rows[0]
    trained = evaluate([model.learn(96_000)], episodes=5, seed=10**6).rows[0]
    assert trained["mean_esr_bps"] > 1.15 * untrained["mean_esr_bps"] and trained["guarantees_met"] > 0.95


@pytest.mark.parametrize(("algorithm", "policy"), [(PPO, GraphPPOPolicy), (SAC, GraphSACPolicy)])
def test_a_graph_policy_goes_through_a_file_to_the_board(scratch, algorithm, policy):
    env = gym.make(IDS[1], n_users=4, **SHORT)
    small = {"n_steps": 64} if algorithm is PPO else {"buffer_size": 200, "learning_starts": 60, "batch_size": 8}
    model = algorithm(policy, env, seed=0, **small).learn(64)
    model.save("model")
    assert scored("model.zip", n_users=4) == by_hand(algorithm.load("model"), model.env)
    assert scored(model, scenario="dense") == pytest.approx(scored("model.zip", scenario="dense"))
    assert scored(model, scenario="cells") == pytest.approx(scored(model, leftover_interference=True))
    with pytest.raises(InputError, match="is not that of the environment"):
        algorithm(policy, env, policy_kwargs={"scenario": "dense"}, **small)
    with pytest.raises(InputError, match="is not from the scenario"):
        model.predict(gym.make(IDS[1], n_users=4, qos_exponent=1e-8).reset(seed=0)[0])

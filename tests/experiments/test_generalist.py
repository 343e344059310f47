from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import vlc_agents
from support import python, read_csv, rollout
from vlc_agents.learned.agent import SHIPPED
from vlc_agents.learned.generalist.cell_features import assess_cells, describe_cells
from vlc_agents.learned.generalist.layers import STEPS_ALONE, STEPS_TOGETHER
from vlc_agents.learned.generalist.network import Network
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import InputError, load_scenario
from vlc_experiments.training import trainer
from vlc_experiments.training.generalist.model import CellState, Model, shape_precoders, store_choices
from vlc_experiments.training.recipe import load_recipe

TINY = {"tasks": "paper", "random_rooms": 0, "eval_episodes": 2, "batch_share": 0.05, "precoder_updates": 60}
TINY |= {"imitation_rounds": 1, "imitation_updates": 10}


@pytest.mark.parametrize("name", ["diffuse", "exposed", "deadline"])
def test_the_kernels_act_as_the_torch_model_does(name):
    scenario, weights, model = (
        load_scenario(name, episode_slots=12),
        StoredPolicy.read(SHIPPED / "generalist.npz").weights,
        Model(),
    )
    model.load_state_dict({key: torch.from_numpy(array) for key, array in weights.items()})
    played, twin = Network(weights, scenario, 12), Network(weights, scenario, 12)
    for network in (played, twin):
        network.load(rollout("pf-an", scenario=scenario)["observation"])
    played.act_on(played.rank_users())
    cells, state = np.flatnonzero(twin.has_channel), None
    for step in range(STEPS_ALONE + STEPS_TOGETHER):
        if step == STEPS_ALONE:
            twin.active[:], staying = played.active, played.active.ravel()[cells]
            cells, state = cells[staying], CellState._make(part[staying] for part in state)
        assess_cells(twin)
        describe_cells(twin, step >= STEPS_ALONE)
        state = model.refine(twin, cells, step, state)
        store_choices(twin, cells, *shape_precoders(twin, cells, state)[:2])
    np.testing.assert_allclose(played.choices, twin.choices, atol=2e-3)
    inputs = (torch.from_numpy(array).float() for array in (played.user_features, played.conflicts, played.coupling))
    np.testing.assert_allclose(played.logits, model.logits(*inputs).detach(), rtol=1e-4, atol=1e-3)


SOLVERS = """
import sys, gymnasium as gym, vlc_agents
called = set()
sys.setprofile(lambda frame, event, _: called.add(frame.f_code.co_name))
for name in ("generalist", "ppo-reward", "cell-learner", "esr"):
    env = gym.make("SecureVLC-v0", scenario="cells", room_m=(2, 2, 2.5), ap_grid=(2, 1), n_users=2, wall_patch_m=(1, 1))
    vlc_agents.make(name, env).act(env.reset(seed=0)[0])
    print(name, sorted(called & {"solve_cell", "run_swarm", "improve", "secrecy_factor"}))
"""


def test_the_learned_agents_call_no_solver_under_any_name(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # so that a call from inside a kernel is seen too
    *learned, control = python(SOLVERS).splitlines()
    assert learned == ["generalist []", "ppo-reward []", "cell-learner []"] and "solve_cell" in control


def test_it_nears_the_planner():
    def mean(agent):
        return np.mean([rollout(agent, 2_000_000 + seed, scenario="diffuse")["mean_esr_bps"] for seed in range(4)])

    assert mean("generalist") > 0.95 * mean("planner")
    with pytest.raises(InputError, match="its own precoders"):
        vlc_agents.make("generalist", gym.make("SecureVLCSchedule-v0"))


@pytest.mark.slow
def test_a_short_run_resumes_to_the_same_curve_and_bench_repeats_its_best(cli):
    def train(folder, report=lambda row: None):
        return trainer.train(load_recipe("generalist", **TINY), Path(folder), lambda *_: lambda count: None, report)

    def interrupt(row):
        if row["stage"] == "precoders":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("broken", interrupt)
    curves = train("broken")
    assert (
        cli("train", "generalist", *(f"--set={key}={value}" for key, value in TINY.items()), "--out", "whole")[0] == 0
    )
    assert read_csv("broken/curves.csv") == read_csv("whole/curves.csv") and len(curves) == 2
    cli("bench", "--agents", "whole", "--episodes", 2, "--seed", 10**6, "--out", "out")
    scores = {row["agent"]: float(row["mean_esr_bps"]) for row in read_csv("out/leaderboard.csv")}
    assert scores == pytest.approx({"whole": trainer.best_row(curves)["mean_esr_bps"]})
    Path("whole/checkpoint.pt").write_bytes(b"")
    assert (
        "is damaged"
        in cli("train", "generalist", *(f"--set={key}={value}" for key, value in TINY.items()), "--out", "whole")[1]
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tasks": "paper,hall"}, "tasks"),
        ({"policy": "Generalist"}, "did you mean 'generalist'"),
        ({"policy": "graph", "random_rooms": 1}, 'is only for a recipe with policy = "generalist"'),
    ],
)
def test_a_wrong_recipe_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_recipe("generalist", **keys)

"""Speed, as ratios to peers measured in the same run.

    python experiments/measure/speed.py [environments] [scoring] [solvers] [training]

The peers come from `pip install -r experiments/measure/requirements.txt`. A peer that is missing is skipped.
That of `training` is release 0.6, from this clone's history.
"""

import contextlib
import logging
import statistics
import tempfile
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import vlc_agents
import vlc_env
from against_release import trees
from cell_objective import secrecy_rates_bps
from sizes import parts, size
from stepping import CELLS, Timer, scorer, solver, stepper

ROUNDS = 15
RELEASE = "fb23fd7"


def compare(peer_name: str, peer: Timer, ours: dict[str, Timer], rounds: int = ROUNDS) -> None:
    """Rounds alternate between the peer and ours, so that both meet the same load on the machine."""
    rounds = size(rounds, 1)
    timers = [peer, *ours.values()]
    speeds = np.array([[timer() for timer in timers] for _ in range(rounds + 1)])[1:]  # round 0 compiles
    for index, name in enumerate(ours, 1):
        ratios = speeds[:, index] / speeds[:, 0]
        low, high = np.percentile(ratios, [25, 75])
        own = statistics.median(speeds[:, index])
        theirs = statistics.median(speeds[:, 0])
        print(
            f"| {name} | {own:,.0f} | {peer_name} | {theirs:,.0f} | {np.median(ratios):.2f} ({low:.2f} to {high:.2f}) |"
        )


def pyswarms_rate(h: Any, eavesdroppers: Any) -> float:
    from pyswarms.single import GlobalBestPSO

    objective = secrecy_rates_bps(h, eavesdroppers)
    bounds = np.append(-np.ones(len(h)), 0.0), np.ones(len(h) + 1)
    swarm = GlobalBestPSO(40, len(h) + 1, {"c1": 1, "c2": 1, "w": 0.7}, bounds, bh_strategy="nearest")
    return max(-float(swarm.optimize(lambda points: -objective(points), 100, verbose=False)[0]), 0.0)


def compare_environments() -> None:
    ours = {f"`{name}`": stepper(gym.make(name), 6_000) for name in ("SecureVLC-v0", "SecureVLCSchedule-v0")}
    compare("`CartPole-v1`", stepper(gym.make("CartPole-v1"), 6_000), ours)
    batches = {
        "`SecureVLC-v0`, 256": stepper(gym.make_vec("SecureVLC-v0", 256), 302),
        "`SecureVLC-v0`, 256, one thread": stepper(gym.make_vec("SecureVLC-v0", 256, threads=1), 302),
        "`SecureVLCSchedule-v0`, 256": stepper(gym.make_vec("SecureVLCSchedule-v0", 256), 151),
    }
    compare("`CartPole-v1`, 256", stepper(gym.make_vec("CartPole-v1", 256), 2_000), batches)
    harder = {
        f"`{name}`, 256": stepper(gym.make_vec("SecureVLC-v0", 256, scenario=name), steps)
        for name, steps in (("diffuse", 302), ("exposed", 302), ("deadline", 501), ("cells", 302))
    }
    compare("`paper`, 256", batches["`SecureVLC-v0`, 256"], harder)
    mobile = {
        "`mobile`": stepper(gym.make("SecureVLC-v0", scenario="mobile"), 500),
        "`mobile`, 64": stepper(gym.make_vec("SecureVLC-v0", 64, scenario="mobile"), 20),
        "`eavesdropper_error = 0.2`, 64": stepper(gym.make_vec("SecureVLC-v0", 64, eavesdropper_error=0.2), 75),
    }
    compare("`CartPole-v1`", stepper(gym.make("CartPole-v1"), 6_000), mobile)
    if find_spec("mobile_env"):
        peer = stepper(gym.make("mobile_env:mobile-small-central-v0"), 200)
        compare("mobile-env, small", peer, {"`SecureVLC-v0`": stepper(gym.make("SecureVLC-v0"), 6_000)}, rounds=5)


def compare_training() -> None:
    with trees(RELEASE) as (ours, release):
        own = {"PPO with `GraphPPOPolicy`": ours.timer("learner()")}
        compare("Release 0.6", release.timer("learner()"), own, rounds=7)


def compare_scoring() -> None:
    """A stock policy of Stable-Baselines3, with two layers of 64, that all users share."""
    import torch
    from stable_baselines3 import PPO

    from vlc_env.sb3 import PerUserVecEnv

    torch.set_num_threads(1)
    model = PPO("MlpPolicy", PerUserVecEnv(gym.make_vec("SecureVLCFeatures-v0", 1)), seed=2**30)
    for scenario, episodes in (("paper", 100),):
        alone, batched = (
            scorer(vlc_agents.Policy(model, "SecureVLCFeatures-v0", batched=each), scenario, episodes)
            for each in (False, True)
        )
        compare("One episode at a time", alone, {f"Scoring `{scenario}`, `batched=True`": batched}, rounds=5)


def compare_solvers() -> None:
    if not find_spec("pyswarms"):
        return
    rates: dict[str, list[float]] = {"pyswarms": [], "`pso_precoder`": [], "`best_precoder`": []}
    ours = {
        "`pso_precoder`": solver(lambda *cell: vlc_agents.pso_precoder(*cell)[2], 10, rates["`pso_precoder`"]),
        "`best_precoder`": solver(lambda *cell: vlc_env.best_precoder(*cell)[2], 50, rates["`best_precoder`"]),
    }
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # pyswarms writes a log where it runs
        compare("pyswarms, 40 x 100", solver(pyswarms_rate, 1, rates["pyswarms"]), ours, rounds=7)
    known = np.array([cell["best_known_bps"] for cell in CELLS])
    for name, found in rates.items():
        worst = (np.array(found)[known > 0] / known[known > 0]).min()
        print(f"\n{name}: {sum(found) / known.sum():.2%} of the best known total, {worst:.3%} in its worst cell")


if __name__ == "__main__":
    print("| Ours | A second | Peer | A second | Ratio (quartiles) |\n|---|---|---|---|---|")
    for part in parts(
        {
            "environments": compare_environments,
            "training": compare_training,
            "scoring": compare_scoring,
            "solvers": compare_solvers,
        }
    ):
        part()

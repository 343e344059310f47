"""The manual's picture of the score on `walk` against the reports' delay, and its table. It takes about 20 minutes."""

from typing import Any

import gymnasium as gym
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from sizes import IMAGES, size
from vlc_env import Scenario, load_scenario
from vlc_env.sb3 import PerUserVecEnv
from vlc_experiments import evaluate
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.style import house_style
from vlc_experiments.training.recipe import TRAINING_SEED

DELAYS_SLOTS, EPISODES = size((0, 2, 10, 20, 50), (20,)), size(30, 2)
LEARNER = "PPO, trained at that delay"
SCORE_AND_INTERVAL = (SCORE, "guaranteed_low_bps", "guaranteed_high_bps")
STYLES = {"tracker": "o-", "planner": "s-", LEARNER: "D--", "lyapunov": "^-"}


def readmes_learner(scenario: Scenario) -> PPO:
    torch.set_num_threads(1)
    envs = PerUserVecEnv(gym.make_vec("SecureVLCFeatures-v0", 32, scenario=scenario, threads=1))
    settings: dict[str, Any] = {"gamma": 0, "n_steps": 25, "batch_size": 2_000, "n_epochs": 3, "learning_rate": 2e-3}
    model = PPO("MlpPolicy", envs, seed=0, **settings)
    envs.seed(TRAINING_SEED)
    return model.learn(size(2_000_000, 0))


def scores_at(delay_slots: int) -> dict[str, dict[str, Any]]:
    scenario = load_scenario("walk", report_delay_slots=delay_slots, episode_slots=size(300, 3))
    agents: dict[str, Any] = {name: name for name in STYLES} | {LEARNER: readmes_learner(scenario)}
    if scenario == load_scenario("walk"):
        agents["lyapunov-tuned"] = "lyapunov-tuned"
    board = evaluate(agents, scenario, EPISODES, jobs=1)
    for row in board.rows:
        ratio = "{:.2f} [{:.2f}, {:.2f}]".format(*board.compare(row["agent"], "planner"))
        figures = f"{row[SCORE] / 1e6:.1f} | {ratio} | {row['guarantees_met']:.1%} | {row['decision_time_s'] * 1e3:.2f}"
        print(f"| {delay_slots} | {row['agent']} | {figures} |", flush=True)
    return {row["agent"]: row for row in board.rows}


def draw(scores: list[dict[str, dict[str, Any]]]) -> None:
    delays_ms = [1e3 * slots * load_scenario("walk").slot_duration_s for slots in DELAYS_SLOTS]
    with house_style():
        figure = Figure((6.4, 3.8), layout="constrained")
        axes = figure.subplots()
        for name, style in STYLES.items():
            middle, low, high = ([rows[name][key] / 1e6 for rows in scores] for key in SCORE_AND_INTERVAL)
            (line,) = axes.plot(delays_ms, middle, style, label=f"{name} (the paper's)" if name == "lyapunov" else name)
            axes.fill_between(delays_ms, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        axes.set(xlabel="Delay of the reports, ms", ylabel="Guaranteed ESR, Mbit/s", ylim=(0, None))
        axes.legend(loc="lower left")
        figure.savefig(IMAGES / "late-reports.png", dpi=130)


if __name__ == "__main__":
    print("| Delay, slots | Agent | Mbit/s | Over `planner` [95%] | Met | ms a decision |\n|---|---|---|---|---|---|")
    draw([scores_at(delay) for delay in DELAYS_SLOTS])

"""Tests the paper's two simplifications: one bounce of the light, and no interference between cells."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

import vlc_agents
from vlc_agents.interface import FULL, Env, scenario_of
from vlc_agents.own_rows import BuiltInAgent
from vlc_env import load_scenario
from vlc_env.arrays import Floats, Floats32
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.statistics import ratio_interval
from vlc_experiments.reproduction.experiment import PAPER_AGENTS, Budget, Claim, Output
from vlc_experiments.style import MBPS, agent_legend, look, new_figure

_SWEEP: dict[str, list[Any]] = {"leftover_interference": [False, True], "bounces": [1, "all"]}
_WORLDS = ("neither", "all bounces", "interference", "both")
_COMPARED = ("lyapunov", "planner")
_NEGLIGIBLE = 0.05


class Unaware:
    """Plays the actions that an agent chooses in the same episode under the paper's model."""

    def __init__(self, name: str, env: Env) -> None:
        self._model = gym.make(FULL, scenario=load_scenario(scenario_of(env), bounces=1, leftover_interference=False))
        self._agent = vlc_agents.make(name, self._model)

    def reset(self, seed: int | None = None) -> None:
        self._believed, _ = self._model.reset(seed=seed)
        self._agent.reset(seed=seed)

    def act(self, observation: Floats32) -> Floats32:
        action = self._agent.act(self._believed)
        self._believed, *_ = self._model.step(action)
        return action


def _light_over_direct(bounces: int | str, layouts: int) -> float:
    env: Any = gym.make(FULL, bounces=bounces).unwrapped
    networks = []
    for seed in range(layouts):
        env.reset(seed=seed)
        networks.append(env.network)
    return sum(each.nlos_gain.sum() for each in networks) / sum(each.los_gain.sum() for each in networks)


def assumptions(budget: Budget) -> Output:
    agents: dict[str, Any] = {name: name for name in (*PAPER_AGENTS, "planner")}
    # `BuiltInAgent` marks an agent as ours, so it is told the episode's own seed.
    agents |= {
        f"{name}, unaware": functools.partial(BuiltInAgent, name, functools.partial(Unaware, name))
        for name in _COMPARED
    }
    results = budget.play(methods_of(agents), share=0.5, sweep=_SWEEP)

    def column(world: int, agent: str, score: str = "mean_rate_bps") -> Floats:
        return results.column(world, agent, score)

    def kept(world: int) -> tuple[str, bool]:
        share, low, high = ratio_interval(column(world, "lyapunov, unaware"), column(0, "lyapunov"))
        return (
            f"lyapunov's actions keep {share:.1%} [{low:.1%}, {high:.1%}] of their secrecy rate",
            low > 1 - _NEGLIGIBLE,
        )

    first, every = (_light_over_direct(bounces, results.study.episodes) for bounces in (1, "all"))
    light = f"they carry {every - first:.0%} of the direct light, and the first {first:.0%}; "
    claims = [
        Claim("Bounces after the first are negligible", light + kept(1)[0], kept(1)[1]),
        Claim("Leftover interference is negligible, with one bounce", *kept(2)),
    ]
    share, low, high = ratio_interval(column(3, "lyapunov"), column(1, "lyapunov"))
    measured = f"lyapunov, seeing the true gains, keeps {share:.1%} [{low:.1%}, {high:.1%}] of its secrecy rate"
    claims.append(Claim("Leftover interference is negligible, with all bounces", measured, low > 1 - _NEGLIGIBLE))
    orders = [
        sorted(PAPER_AGENTS, key=lambda agent: -column(world, agent, "mean_esr_bps").mean()) for world in range(4)
    ]
    claims += [
        Claim(
            f"The five methods' order by ESR survives {_WORLDS[world]}",
            ", ".join(orders[world]),
            orders[world] == orders[0],
        )
        for world in (1, 2, 3)
    ]

    figure, (left, right) = new_figure(1, 2, size=(4.3, 3.6))
    table = []
    for name, shift in zip(_COMPARED, (-0.2, 0.2), strict=True):
        aware, unaware = (
            np.array([column(world, agent).mean() * MBPS for world in range(4)]) for agent in (name, f"{name}, unaware")
        )
        left.bar(np.arange(4) + shift, aware, 0.36, color=look(name)["color"], zorder=2)
        left.plot(np.arange(4) + shift, unaware, "D", markerfacecolor="white", markeredgecolor="black", zorder=3)
        table += [
            {"Agent": name, "With": _WORLDS[world], "Secrecy rate under the paper's model, Mbit/s": f"{aware[0]:.1f}"}
            | {"Lost even when it knows": f"{aware[0] - aware[world]:.1f}"}
            | {"Lost by not knowing": f"{aware[world] - unaware[world]:.1f}", "Left": f"{unaware[world]:.1f}"}
            for world in (1, 2, 3)
        ]
    for agent in PAPER_AGENTS:
        right.plot(
            _WORLDS,
            [column(world, agent, "mean_esr_bps").mean() * MBPS for world in range(4)],
            linewidth=0.6,
            **look(agent),
        )
    left.set_xticks(range(4), _WORLDS)
    left.set(ylabel="Mean secrecy rate per user (Mbit/s)", title="Knowing (bars) and not knowing (diamonds)")
    right.set(ylabel="Mean ESR per user (Mbit/s)", title="The paper's methods, seeing the true gains", ylim=(0, None))
    for axes in (left, right):
        axes.set(xlabel="Added to the paper's model", xlim=(-0.6, 3.6))
    agent_legend(figure, (*PAPER_AGENTS, "planner"), linestyle="-")
    data = [
        {"world": _WORLDS[world], "agent": agent}
        | {
            score: column(world, agent, score).mean()
            for score in ("mean_rate_bps", "mean_esr_bps", "guaranteed_esr_bps")
        }
        for world in range(4)
        for agent in agents
    ]
    return Output(figure, data, claims, table)

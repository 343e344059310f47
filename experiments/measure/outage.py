"""The fixed margins of the built-in agents, and the manual's table of listeners.

    python experiments/measure/outage.py [margins] [listeners]

`margins` searches on validation seeds, and prints the table of `fixed_margins.py`. `knobs.py` tunes `lyapunov-tuned`.
"""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sizes import parts, size
from vlc_agents.registry import AGENTS
from vlc_env import Scenario, load_scenario
from vlc_env.arrays import Floats
from vlc_env.physics.delay import backlogs, promises_kept
from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments import Episode, evaluate, record
from vlc_experiments.benchmark.ranking import SCORE, merit
from vlc_experiments.style import MBPS
from vlc_experiments.training.recipe import VALIDATION_SEED

Margins = tuple[float, float]
LEADERS = {"outage": "planner", "outage-walk": "tracker"}  # the agent that chooses its own margins in each
FIRST_GUESS = {"outage": (0.0, 18.0), "outage-walk": (4.5, 6.0)}
GRID = {"outage": (np.zeros(1), np.arange(0.0, 45)), "outage-walk": (np.arange(0, 21, 0.5), np.arange(0, 36, 0.5))}
TUNING_EPISODES = {"outage": 12, "outage-walk": 6}


def scenario_for(task: str, **keys: Any) -> Scenario:
    return load_scenario(task, episode_slots=size(load_scenario(task).episode_slots, 4), **keys)


def rescored(episode: Episode, margins_db: Margins) -> tuple[float, float]:
    """The score with other margins and the same decisions; and the same if only the leak limit counted."""
    scenario = episode.scenario
    theta = episode.scenario.user_qos_exponents
    assert episode.codeword_rate_bps is not None and episode.redundancy_rate_bps is not None
    more_below, more_above = np.subtract(margins_db, scenario.margins_db) * scenario.bandwidth_hz * np.log2(10) / 20  # type: ignore[arg-type]
    codeword = episode.codeword_rate_bps - more_below
    redundancy = episode.redundancy_rate_bps + more_above
    sent = np.where(episode.scheduled, codeword - redundancy, 0).clip(0)
    leaked = episode.overheard_rate_bps > redundancy + 1
    undecoded = episode.receiver_rate_bps < codeword - 1
    rates_bps = np.where(leaked | undecoded, 0, sent)
    esr_bps = -logsumexp(-theta * rates_bps, axis=0, b=1 / len(sent)) / theta
    kept = promises_kept(backlogs(rates_bps, scenario.user_bandwidths_bps), theta, scenario.user_bandwidths_bps)
    received = sent[leaked | ~undecoded].sum()
    within_limit = esr_bps.mean() if sent[leaked].sum() <= scenario.leak_limit * received else 0.0
    return within_limit if guarantees_met(scenario, esr_bps, delay_kept=kept).all() else 0.0, within_limit


@cache
def best_margins(agent: str, task: str) -> Margins:
    """Recorded decisions rank the whole grid. The best few are then really played, since decisions follow them."""
    is_rival = agent == LEADERS[task]  # a ratio is taken to this one, so it gets the longest search
    count = size(TUNING_EPISODES[task] * (4 if is_rival else 1), 1)
    shortlist = size(8 if is_rival else 2, 1)
    first = scenario_for(task, margins_db=FIRST_GUESS[task])
    episodes = [record(agent, first, VALIDATION_SEED + index) for index in range(count)]
    grid = [(float(below), float(above)) for below, above in itertools.product(*GRID[task])][:: size(1, 500)]
    scores = {pair: np.mean([rescored(each, pair) for each in episodes], axis=0) for pair in grid}
    by_score = sorted(grid, key=lambda pair: tuple(-scores[pair]))[:shortlist]
    by_limit = sorted(grid, key=lambda pair: -scores[pair][1])[: shortlist // 2]
    sweep = {"margins_db": list(dict.fromkeys(by_score + by_limit))}
    board = evaluate([agent], first, count, VALIDATION_SEED, sweep=sweep, jobs=1)
    best = max(board.rows, key=merit)
    print(f"# {agent} on {task}: {best[SCORE] * MBPS:.2f} Mbit/s, {best['leaked_share']:.1%} leaked", flush=True)
    return best["margins_db"][0], best["margins_db"][1]


def margins() -> None:
    agents = [
        name for name, entry in AGENTS.items() if not entry.forms_cells and name not in ("random", "lyapunov-tuned")
    ]
    for agent in sorted(agents, key=lambda name: name not in LEADERS.values())[: size(len(agents), 1)]:
        fresh = best_margins("planner" if agent == "tracker" else agent, "outage")  # with fresh reports they are twins
        print(f'    "{agent}": ({fresh}, {best_margins(agent, "outage-walk")}),', flush=True)


def leaked_share(episode: Episode, overheard_bps: Floats) -> float:
    """Against listeners who overhear that much, (slots, users, points), in place of the hidden ones."""
    assert episode.sent_bps is not None and episode.redundancy_rate_bps is not None
    leaked = overheard_bps.max(axis=-1) > episode.redundancy_rate_bps + 1
    return float(episode.sent_bps[leaked].sum() / episode.sent_bps.sum())  # on `outage`, planner's codes all decode


def seated_at(distance_m: float, episode: Episode) -> Floats:
    """What is overheard from one seat for each user, that far from it towards the middle of the room."""
    users_m = episode.positions_m[0]
    inwards = np.divide(episode.scenario.room_m[:2], 2) - users_m
    return episode.overheard_at(users_m + distance_m * inwards / np.linalg.norm(inwards, axis=1, keepdims=True))


def listeners() -> None:
    episodes = [record("planner", scenario_for("outage"), seed) for seed in range(size(20, 1))]
    others: dict[str, Callable[[Episode], Floats]] = {
        "As in the task": lambda each: each.overheard_at(each.hidden_positions_m),
        "A view of 140 degrees": lambda each: each.overheard_at(each.hidden_positions_m, fov_deg=140),
        "Ten times the area": lambda each: each.overheard_at(each.hidden_positions_m, detector_area_m2=1e-3),
    }
    for distance_m in (1, 0.5, 0.3):
        others[f"Seated {distance_m} m from each user"] = partial(seated_at, distance_m)
    print("| Listener | Leaked |\n|---|---|")
    for name, overheard in others.items():
        print(f"| {name} | {np.mean([leaked_share(each, overheard(each)) for each in episodes]):.1%} |")


if __name__ == "__main__":
    for part in parts({"margins": margins, "listeners": listeners}):
        part()

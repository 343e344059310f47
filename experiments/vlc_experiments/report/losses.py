"""Where each method lost its score, and how to replay those episodes."""

import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vlc_env.simulation.guarantees import guarantees_met
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.stored_runs import MARK
from vlc_experiments.files import write_text
from vlc_experiments.report.notes import counted
from vlc_experiments.scenario_text import can_be_imported, names_its_functions, scenario_arguments, scenario_toml

_WORST_EPISODES, _MOST_USERS_LISTED = 3, 12


class Loss(NamedTuple):
    """One method's, in one scenario."""

    method: str
    zeros: str
    missed: str
    worst: list[tuple[str, str]]  # what happened, and the command that replays it


def losses(results: Results, point: int, methods: list[str], folder: Path) -> list[Loss]:
    """A scenario that no short command gives is written to the folder, for the commands to name."""
    scenario = results.study.points[point].scenario
    where = None
    if names_its_functions(scenario) and not (where := scenario_arguments(scenario)):
        write_text(path := folder / f"scenario-{point}.toml", scenario_toml(scenario))
        where = ["--scenario", str(path)]
    return [_loss(results, point, method, where) for method in methods]


def _loss(results: Results, point: int, method: str, where: list[str] | None) -> Loss:
    study, scenario = results.study, results.study.points[point].scenario
    scores, means = (results.by_run(point, method, name) for name in (SCORE, "mean_esr_bps"))
    late = results.by_user(point, method, "delay_violation") if scenario.traffic != "none" else None
    missed = ~guarantees_met(scenario, results.by_user(point, method, "esr_bps"), late)
    zeros = f"{np.count_nonzero(scores == 0)} of {counted(scores.size, 'episode')} scored 0"
    over_limit = np.zeros(scores.shape, bool)
    if scenario.margins_db is not None:
        over_limit = results.by_run(point, method, "leaked_share") > scenario.leak_limit
        zeros += f", and {np.count_nonzero(over_limit)} passed the leak limit"
    worst = []
    for place in np.lexsort((means.ravel(), -missed.sum(axis=-1).ravel(), scores.ravel()))[:_WORST_EPISODES]:
        run, episode = divmod(int(place), study.episodes)
        happened = f"Seed {study.seeds[episode]} scored {scores[run, episode] / 1e6:.1f} Mbit/s"
        if missed[run, episode].any():
            happened += f"; missed: {_users(np.flatnonzero(missed[run, episode]).tolist())}"
        if over_limit[run, episode]:
            happened += "; too many bits leaked"
        worst.append((happened, _command(results, study.methods[method][run], where, study.seeds[episode])))
    return Loss(method, zeros, _missed_by_user(missed.sum(axis=(0, 1))), worst)


def _users(users: list[int]) -> str:
    listed = ", ".join(map(str, users[:_MOST_USERS_LISTED]))
    if len(users) > _MOST_USERS_LISTED:
        listed += f" and {len(users) - _MOST_USERS_LISTED} more"
    return f"user {listed}" if len(users) == 1 else f"users {listed}"


def _missed_by_user(counts: np.ndarray) -> str:
    users = [user for user in np.argsort(-counts, kind="stable") if counts[user]]
    if not users:
        return "No user missed its guarantee"
    listed = [f"user {user} in {counts[user]}" for user in users[:_MOST_USERS_LISTED]]
    if len(users) > _MOST_USERS_LISTED:
        listed.append(f"and {len(users) - _MOST_USERS_LISTED} more users")
    return f"Episodes with a missed guarantee: {', '.join(listed)}"


def _command(results: Results, agent: str, where: list[str] | None, seed: int) -> str:
    source = results.header["sources"].get(agent)
    if source and source.startswith(MARK):
        return f"# Only its scores are stored. To play it, first run: securevlc train {source.removeprefix(MARK)}"
    if where and source and all(map(can_be_imported, source.split("="))):  # any option may be a function
        return shlex.join(
            ["securevlc", "replay", *where, "--agents", source, "--seed", str(seed), "--out", "replay.html"]
        )
    return f"vlc_experiments.replay([agent], scenario, seed={seed})  # in Python, with the objects of this run"

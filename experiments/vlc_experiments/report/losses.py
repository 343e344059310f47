"""Where each method lost its score, and how to replay those episodes."""

import re
import shlex
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Bools
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results, users_met
from vlc_experiments.benchmark.stored_runs import MARK
from vlc_experiments.report.notes import counted
from vlc_experiments.scenario_text import can_be_imported

_WORST_EPISODES, _MOST_USERS_LISTED = 3, 12


class Loss(NamedTuple):
    """One method's, in one scenario."""

    method: str
    zeros: str
    missed: str
    worst: list[tuple[str, str]]  # what happened, and the command that replays it
    zero_share: float
    is_unfolded: bool = False


def losses(results: Results, point: int, methods: list[str], where: list[str] | None) -> list[Loss]:
    """`where` gives the scenario in a command. The method with the largest share of zeros is unfolded."""
    found = [_loss(results, point, method, where) for method in methods]
    most = max(found, key=lambda loss: loss.zero_share, default=None)
    return [loss._replace(is_unfolded=loss is most and loss.zero_share > 0) for loss in found]


def _loss(results: Results, point: int, method: str, where: list[str] | None) -> Loss:
    study = results.study
    scenario = results.study.points[point].scenario
    scores, means = (results.by_run(point, method, name) for name in (SCORE, "mean_esr_bps"))
    users = {name: results.by_user(point, method, name) for name in ("esr_bps", "delay_violation", "delay_kept")}
    missed = ~users_met(scenario, users)
    zeros = f"{np.count_nonzero(scores == 0)} of {counted(scores.size, 'episode')} scored 0"
    over_limit = np.zeros(scores.shape, bool)
    if scenario.margins_db is not None:
        over_limit = results.by_run(point, method, "leaked_share") > scenario.leak_limit
        zeros += f", and {np.count_nonzero(over_limit)} broke the leak limit"
    worst = []
    for place in np.lexsort((means.ravel(), -missed.sum(axis=-1).ravel(), scores.ravel()))[:_WORST_EPISODES]:
        run, episode = divmod(int(place), study.episodes)
        happened = f"Seed {study.seeds[episode]} scored {scores[run, episode] / 1e6:.1f} Mbit/s"
        if missed[run, episode].any():
            happened += f"; missed: {_users(np.flatnonzero(missed[run, episode]).tolist())}"
        broken = np.flatnonzero(users["delay_kept"][run, episode] == 0).tolist()
        if broken:
            happened += f"; delay promise broken: {_users(broken)}"
        if over_limit[run, episode]:
            happened += "; too many bits leaked"
        worst.append((happened, _command(results, point, study.methods[method][run], where, study.seeds[episode])))
    summary = _by_user("Missed guarantees", missed) or "No user missed its guarantee"
    if scenario.guarantee == "esr" and (promises := _by_user("Broken delay promises", users["delay_kept"] == 0)):
        summary = f"{summary if missed.any() else 'Every user had its least ESR'}. {promises}, which this score ignores"
    return Loss(method, zeros, summary, worst, float(np.mean(scores == 0)))


def _users(users: list[int]) -> str:
    listed = ", ".join(map(str, users[:_MOST_USERS_LISTED]))
    if len(users) > _MOST_USERS_LISTED:
        listed += f" and {len(users) - _MOST_USERS_LISTED} more"
    return f"user {listed}" if len(users) == 1 else f"users {listed}"


def _by_user(what: str, happened: Bools) -> str:
    """`happened` is (runs, episodes, users). The text is empty if it never did."""
    counts = happened.sum(axis=(0, 1))
    users = [user for user in np.argsort(-counts, kind="stable") if counts[user]]
    if not users:
        return ""
    listed = [f"user {user} in {counted(counts[user], 'episode')}" for user in users[:_MOST_USERS_LISTED]]
    if len(users) > _MOST_USERS_LISTED:
        listed.append(f"and {len(users) - _MOST_USERS_LISTED} more users")
    return f"{what}: {', '.join(listed)}"


def _command(results: Results, point: int, agent: str, where: list[str] | None, seed: int) -> str:
    study = results.study
    source = study.sources.get(agent)
    if isinstance(source, dict):
        source = source[study.points[point].name]
    if source and source.startswith(MARK):
        return f"# Only its scores are stored. To play it, first run: securevlc train {source.removeprefix(MARK)}"
    # Names that differ only in their punctuation still get a file each.
    name = re.sub(r"[^a-z0-9]+", "-", agent.lower()).strip("-")[:40]
    page = f"replay-{point}-{study.agents.index(agent)}-{name}-seed-{seed}.html"
    if where and source and all(map(can_be_imported, source.split("="))):  # any option may be a function
        return shlex.join(["securevlc", "replay", *where, "--agents", source, "--seed", str(seed), "--out", page])
    return f'vlc_experiments.replay([agent], scenario, seed={seed}, out="{page}")  # with the objects of this run'

"""The notes under a leaderboard: who failed, what was played, and any doubt about a score."""

import math

import numpy as np

from vlc_env import Scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.scenario import users_functions
from vlc_env.plugins import name_of
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.metrics import GAPS
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.study import TUNED_AGENT
from vlc_experiments.bound.validity import why_no_bound
from vlc_experiments.files import Row

_MOST_SEEDS_LISTED = 10
_LONGEST_NAMES = 60


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count} {thing}s"


def _listed(seeds: list[int]) -> str:
    shown = ", ".join(map(str, seeds[:_MOST_SEEDS_LISTED]))
    if len(seeds) > _MOST_SEEDS_LISTED:
        shown += ", ..."
    return f"seed {shown}" if len(seeds) == 1 else f"seeds {shown}"


def failure_notes(results: Results, point: int) -> list[str]:
    study = results.study
    notes = []
    for agent in (*study.agents, None):
        if seeds := [seed for seed in study.seeds if (point, agent, seed) in results.failures]:
            failure = results.failures[point, agent, seeds[0]]
            task = study.points[point].label
            what = f"failed on {_listed(seeds)} and is not ranked"
            if study.suite:
                what = f"cannot play {task}" if failure.refused else f"failed on {task}, {_listed(seeds)}"
                what += ", and scores 0 there"
            notes.append(f"{agent or 'The bound'} {what}: {failure.cause}")
    return notes


def agent_notes(results: Results) -> list[str]:
    """What each of the user's agents was played in."""
    played_in = results.header["played_in"]
    methods = results.study.methods
    notes = (
        f"{name} was played in {played_in[run]}." for name, runs in methods.items() for run in runs if run in played_in
    )
    return list(dict.fromkeys(notes))


def cautions(results: Results) -> list[str]:
    by_run = results.header["cautions"]
    methods = results.study.methods
    of_agents = (f"{name}: {each}" for name, runs in methods.items() for run in runs for each in by_run.get(run, ()))
    return [*dict.fromkeys(of_agents), *_unpaired_episodes(results), *_metric_gaps(results), *_diluted_leaks(results)]


def bound_notes(results: Results, point: int) -> list[str]:
    study = results.study
    if study.bound and (reason := why_no_bound(study.points[point].scenario)):
        return [f"There is no bound for this scenario: {reason}."]
    if not (study.bound and results.is_complete(point, None)):
        return []
    verdicts = {seed: results.scores[point, None, seed]["feasible"] for seed in study.seeds}
    impossible = [seed for seed, feasible in verdicts.items() if feasible is False]
    undecided = [seed for seed, feasible in verdicts.items() if feasible is None]
    notes = [f"Episodes where no schedule can meet every guarantee: {len(impossible)} of {study.episodes}"]
    notes[0] += f" ({_listed(impossible)}), left out of the share of bound." if impossible else "."
    if study.points[point].scenario.guarantee == "statistical":
        notes.append("The bound ignores the order of the slots, so it is loose by what the delay promise costs.")
    if undecided:
        notes.append(f"The search could not tell whether every guarantee can be met on {_listed(undecided)}.")
    upper, attained = (results.column(point, None, name) for name in ("upper_bps", "attained_bps"))
    if (found := np.isfinite(attained)).any():
        notes.append(
            f"Bound on mean ESR, given the solver's precoders: {upper[found].mean() / 1e6:.2f} Mbit/s. "
            f"Real schedules reach {attained[found].mean() / 1e6:.2f}."
        )
    return notes


def scenario_notes(results: Results, point: int) -> list[str]:
    """What a reader must know of this scenario, and of the constants that the built-in agents had in it."""
    scenario = results.study.points[point].scenario
    header = results.header
    notes = []
    if scenario.margins_db is not None:
        notes.append(f"An episode in which over {100 * scenario.leak_limit:g}% of the received bits leak scores 0 too.")
    for margins in header["fixed_margins_db"][point : point + 1]:
        if margins:
            listed = ", ".join(f"{name} ({below:g}, {above:g})" for name, (below, above) in margins.items())
            notes.append(f"These play with fixed margins, in dB: {listed}.")
    if scenario.secrecy_rate is not None:
        notes.append(
            f"Rates are those of {name_of(scenario.secrecy_rate)}. The built-in agents still plan with Theorem 1."
        )
    for tuning in header["tunings"][point : point + 1]:
        notes.append(f"{results.study.name_of(TUNED_AGENT) or TUNED_AGENT} has {tuning}.")
    return notes


def matrix_notes(scenario: Scenario) -> list[str]:
    matrices = {key: matrix for key in MATRIX_KEYS if (matrix := getattr(scenario, key))}
    aps = counted(scenario.n_aps, "AP")
    return [f"{key} was read as {counted(len(matrix), 'spot')} x {aps}." for key, matrix in matrices.items()]


def promise_notes(rows: list[Row]) -> list[str]:
    """For a score that leaves the delay promise out: what Kept means, and who broke it."""
    notes = ["Kept is the share of episodes in which every user's delay promise held."]
    if broke := [row["agent"] for row in rows if row.get("delay_kept", math.nan) < 1]:
        who = " and ".join(broke)
        if len(broke) > 2 or len(who) > _LONGEST_NAMES:
            who = f"{len(broke)} of these agents"
        notes.append(f'This score does not count that promise, which {who} broke; guarantee="statistical" counts it.')
    return notes


def _diluted_leaks(results: Results) -> list[str]:
    if not old_formats.has_diluted_leaks(results):
        return []
    return [
        "an earlier release stored these scores, and took the leaked share over bits that nobody decoded too, so it is "
        "too low and the scores may be too high; run the same command again to correct them"
    ]


def _unpaired_episodes(results: Results) -> list[str]:
    """A function that keeps state, or has a generator of its own, gives each agent other episodes for one seed."""
    first_draws: dict[tuple[int, int], str] = {}
    for key, scores in results.scores.items():
        if "draws" in scores and first_draws.setdefault((key.point, key.seed), scores["draws"]) != scores["draws"]:
            functions = users_functions(results.study.points[key.point].scenario).items()
            names = " or ".join(f"{name} ({name_of(given)})" for name, given in functions if name != "secrecy_rate")
            return [
                f"{names} gave the agents different episodes for seed {key.seed}, so their scores are not paired and "
                "the ratios' intervals are too narrow; keep no state in it, and draw only from the rng that it is given"
            ]
    return []


def _metric_gaps(results: Results) -> list[str]:
    gaps = []
    for metric in results.metrics:
        missing = [
            (key, scores)
            for key, scores in results.scores.items()
            if key.agent and np.isnan(scores.get(metric, np.nan))
        ]
        if missing:
            key, scores = missing[0]
            cause = scores.get(GAPS, {}).get(metric, "it was not computed")
            gaps.append(
                f"the metric {metric!r} is missing for {counted(len(missing), 'episode')}, so the means that need them "
                f"are n/a. For {key.agent} on seed {key.seed}, {cause}"
            )
    return gaps

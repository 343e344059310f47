"""The leaderboard of one scenario, or of several pooled: a row for each method, and the ranking rule."""

from collections.abc import Sequence

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.simulation.effects.committed import SHARE_KEYS
from vlc_env.simulation.effects.traffic import promised_violation
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY
from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import (
    Comparison,
    Draws,
    comparison,
    interquartile_mean,
    interval,
    resampled_means,
)
from vlc_experiments.files import Row

SCORE = "guaranteed_esr_bps"
WHO_PAYS = ("dpp_return", "worst_user_esr_bps", "longest_wait_slots")
_MEANS = ("guarantees_met", "worst_esr_over_need", "mean_rate_bps", "jain_index")
_SCORES = (SCORE, "guaranteed_low_bps", "guaranteed_high_bps")
_RATIO = ("guaranteed_ratio", "guaranteed_ratio_low", "guaranteed_ratio_high", "probability_of_improvement")


def merit(row: Row) -> tuple[float, float, float]:
    """Higher is better: guaranteed ESR, then the share of guarantees met, then mean ESR."""
    return row[SCORE], round(row["guarantees_met"], 12), row["mean_esr_bps"]


def leaderboard(results: Results, point: int = 0) -> list[Row]:
    """Best first. A method that did not finish every episode of every run cannot be compared, and is left out."""
    rows = [_summary(results, point, name) for name in results.study.methods if results.is_complete(point, name)]
    rows.sort(key=merit, reverse=True)
    label, swept, _ = results.study.points[point]
    return [
        {"scenario": label, "rank": rank, "agent": row["agent"], **swept, **row} for rank, row in enumerate(rows, 1)
    ]


def best_episode_bps(results: Results, point: int, method: str) -> float:
    """What an episode could score if it missed no guarantee. A method that sent nothing gets a lone user's rate."""
    best_bps = np.nan_to_num(results.by_run(point, method, "mean_esr_bps")).max()
    return float(best_bps or TYPICAL_EFFICIENCY * results.study.points[point].scenario.bandwidth_hz)


def resampled(results: Results, points: Sequence[int], method: str, name: str) -> Draws:
    """A column's mean in one scenario, or over several that are pooled."""
    values = np.stack([results.by_run(point, method, name) for point in points], axis=1)
    best = np.mean([best_episode_bps(results, point, method) for point in points]) if name == SCORE else None
    return resampled_means(values, results.study.stream_of(method), best, pools_scenarios=True)


def _run_scores(results: Results, points: Sequence[int], method: str, name: str = SCORE) -> Floats:
    """Each run's mean, (runs, scenarios)."""
    return np.stack([results.by_run(point, method, name).mean(axis=1) for point in points], axis=1)


def compare(results: Results, points: Sequence[int], method: str, rival: str, name: str = SCORE) -> Comparison:
    draws = {each: resampled(results, points, each, name) for each in (method, rival)}
    our_runs, their_runs = (_run_scores(results, points, each, name) for each in (method, rival))
    return comparison(draws[method], draws[rival], our_runs, their_runs)


def means_over(results: Results, points: Sequence[int], method: str, names: Sequence[str]) -> Row:
    """These columns and Kept, as means over the scenarios. A deadline takes the place of the delay promise."""
    with_promise = [point for point in points if results.study.points[point].scenario.guarantee != "delay"]
    over = dict.fromkeys(names, points) | {"delay_kept": with_promise}
    return {name: float(_run_scores(results, own, method, name).mean()) for name, own in over.items() if own}


def pooled_leaderboard(results: Results) -> list[Row]:
    """Over all the scenarios, for the methods that finished each."""
    study = results.study
    points = range(len(results.study.points))
    methods = [name for name in study.methods if all(results.is_complete(point, name) for point in points)]
    rows = []
    for method in methods:
        row: Row = {"agent": method}
        row |= dict(zip(_SCORES, interval(resampled(results, points, method, SCORE)), strict=True))
        if study.reference in methods:
            row |= dict(zip(_RATIO, compare(results, points, method, str(study.reference)), strict=True))
        rows.append(row | means_over(results, points, method, ("guarantees_met", "mean_esr_bps", *WHO_PAYS)))
    return sorted(rows, key=merit, reverse=True)


def _summary(results: Results, point: int, method: str) -> Row:
    esr = resampled(results, [point], method, "mean_esr_bps")
    reference = results.study.reference
    if reference and not results.is_complete(point, reference):
        reference = None
    row: Row = {"agent": method}
    row["mean_esr_bps"], row["esr_low_bps"], row["esr_high_bps"] = interval(esr)
    if reference:
        row["ratio"], row["ratio_low"], row["ratio_high"], _ = compare(
            results, [point], method, reference, "mean_esr_bps"
        )
    row |= {name: float(results.column(point, method, name).mean()) for name in _MEANS}
    # The median, because a process's first episode also loads the compiled kernels.
    row["decision_time_s"] = float(np.median(results.by_run(point, method, "decision_time_s")))
    scenario = results.study.points[point].scenario
    if scenario.traffic != "none":
        row["delay_violation"] = float(results.column(point, method, "delay_violation").mean())
        row["promised_violation"] = float(promised_violation(scenario).mean())
    if results.study.bound and results.is_complete(point, None):
        bounded = np.isfinite(upper := results.column(point, None, "upper_bps"))
        for share, name in (("share_of_bound", "mean_esr_bps"), ("guaranteed_share_of_bound", SCORE)):
            total = results.column(point, method, name)[bounded].sum()
            row[share] = float(total / upper[bounded].sum()) if bounded.any() else np.nan
    row |= dict(zip(_SCORES, interval(resampled(results, [point], method, SCORE)), strict=True))
    if reference:
        row |= dict(zip(_RATIO, compare(results, [point], method, reference), strict=True))
    scores = _run_scores(results, [point], method)
    row |= {"runs": len(scores), "guaranteed_iqm_bps": interquartile_mean(scores)}
    if scenario.margins_db is not None:
        row |= {name: float(results.column(point, method, name).mean()) for name in SHARE_KEYS}
        row["worst_user_leaked_share"] = float(results.column(point, method, "worst_user_leaked_share").mean())
    row |= means_over(results, [point], method, WHO_PAYS)
    for name in results.metrics:
        row |= dict(zip(columns_of(name), interval(resampled(results, [point], method, name)), strict=True))
    return row

"""The leaderboard of one scenario, or of several pooled: a row for each method, and the ranking rule."""

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.simulation.effects.committed import SHARE_KEYS
from vlc_env.simulation.effects.traffic import promised_violation
from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import (
    Comparison,
    interquartile_mean,
    interval,
    over_resampled_tasks,
    probability_of_improvement,
    resampled_means,
)
from vlc_experiments.files import Row

SCORE = "guaranteed_esr_bps"
_MEANS = ("guarantees_met", "worst_esr_over_need", "mean_rate_bps", "jain_index")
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


def resampled(results: Results, point: int, method: str, name: str) -> Floats:
    return resampled_means(results.by_run(point, method, name), results.study.stream_of(method))


def _run_scores(results: Results, point: int, method: str) -> Floats:
    """Each run's mean score, as (runs, tasks), where the scenario is the one task."""
    return results.by_run(point, method, SCORE).mean(axis=1, keepdims=True)


def compare(results: Results, point: int, method: str, rival: str) -> Comparison:
    ratio = interval(*(resampled(results, point, each, SCORE) for each in (method, rival)))
    return Comparison(
        *ratio, probability_of_improvement(*(_run_scores(results, point, each) for each in (method, rival)))
    )


def _pooled(results: Results, method: str) -> tuple[Floats, Floats]:
    """The mean score over the scenarios, with its resamples; and each run's mean in each, (runs, scenarios)."""
    by_scenario = [results.by_run(point, method, SCORE) for point in range(len(results.study.points))]
    scores = np.stack(by_scenario, axis=1)
    return over_resampled_tasks(resampled_means(scores, results.study.stream_of(method))), scores.mean(axis=-1)


def compare_pooled(results: Results, method: str, rival: str) -> Comparison:
    ours, our_runs = _pooled(results, method)
    theirs, their_runs = _pooled(results, rival)
    return Comparison(*interval(ours, theirs), probability_of_improvement(our_runs, their_runs))


def pooled_leaderboard(results: Results) -> list[Row]:
    """Over all the scenarios, for the methods that finished each."""
    study = results.study
    points = range(len(results.study.points))
    methods = [name for name in study.methods if all(results.is_complete(point, name) for point in points)]
    with_promise = [point for point in points if study.points[point].scenario.guarantee != "delay"]
    rows = []
    for method in methods:
        means, _ = _pooled(results, method)
        row: Row = {"agent": method}
        row[SCORE], row["guaranteed_low_bps"], row["guaranteed_high_bps"] = interval(means)
        if study.reference in methods:
            row |= dict(zip(_RATIO, compare_pooled(results, method, str(study.reference)), strict=True))
        for name, over in (("guarantees_met", points), ("mean_esr_bps", points), ("delay_kept", with_promise)):
            if over:
                row[name] = float(np.mean([results.column(point, method, name) for point in over]))
        rows.append(row)
    return sorted(rows, key=merit, reverse=True)


def _summary(results: Results, point: int, method: str) -> Row:
    esr = resampled(results, point, method, "mean_esr_bps")
    reference = results.study.reference
    if reference and not results.is_complete(point, reference):
        reference = None
    row: Row = {"agent": method}
    row["mean_esr_bps"], row["esr_low_bps"], row["esr_high_bps"] = interval(esr)
    if reference:
        theirs = resampled(results, point, reference, "mean_esr_bps")
        row["ratio"], row["ratio_low"], row["ratio_high"] = interval(esr, theirs)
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
    row[SCORE], row["guaranteed_low_bps"], row["guaranteed_high_bps"] = interval(
        resampled(results, point, method, SCORE)
    )
    if reference:
        row |= dict(zip(_RATIO, compare(results, point, method, reference), strict=True))
    scores = _run_scores(results, point, method)
    row |= {"runs": len(scores), "guaranteed_iqm_bps": interquartile_mean(scores)}
    if scenario.margins_db is not None:
        row |= {name: float(results.column(point, method, name).mean()) for name in SHARE_KEYS}
        row["worst_user_leaked_share"] = float(results.column(point, method, "worst_user_leaked_share").mean())
    if scenario.guarantee != "delay":
        row["delay_kept"] = float(results.column(point, method, "delay_kept").mean())
    for name in results.metrics:
        row |= dict(zip(columns_of(name), interval(resampled(results, point, method, name)), strict=True))
    return row

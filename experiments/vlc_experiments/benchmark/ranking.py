"""The leaderboard: means, bootstrap intervals and the ranking rule."""

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.simulation.effects.traffic import promised_violation
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row

SCORE = "guaranteed_esr_bps"
_RESAMPLES = 2_000
_MEANS = ("guarantees_met", "worst_esr_over_need", "mean_rate_bps", "jain_index")


def merit(row: Row) -> tuple[float, float, float]:
    """Higher is better: guaranteed ESR, then the share of guarantees met, then mean ESR."""
    return row[SCORE], round(row["guarantees_met"], 12), row["mean_esr_bps"]


def ratio_interval(values: Floats, reference: Floats) -> tuple[float, float, float]:
    """mean(values) / mean(reference), and its 95% percentile interval from resampling episodes in pairs.

    What does not exist is NaN: all three if the reference scores 0, and the upper end if it does in many resamples.
    """
    if not reference.any():
        return np.nan, np.nan, np.nan
    ratio, count = float(values.mean() / reference.mean()), len(values)
    if count < 2:
        return ratio, np.nan, np.nan
    rng, batch = np.random.default_rng(0), max(200_000 // count, 1)
    draws = (rng.integers(count, size=(min(batch, _RESAMPLES - done), count)) for done in range(0, _RESAMPLES, batch))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.concatenate([values[draw].mean(axis=1) / reference[draw].mean(axis=1) for draw in draws])
        low, high = np.nanpercentile(ratios, [2.5, 97.5])
    return ratio, float(low), float(high) if np.isfinite(high) else np.nan


def mean_interval(values: Floats) -> tuple[float, float, float]:
    return ratio_interval(values, np.ones_like(values))


def leaderboard(results: Results, point: int = 0) -> list[Row]:
    """One row an agent, best first. An agent that did not finish every episode cannot be compared, and is left out."""
    rows = [_summary(results, point, agent) for agent in results.study.agents if results.is_complete(point, agent)]
    rows.sort(key=merit, reverse=True)
    return [{"scenario": results.study.points[point].label, "rank": rank, **row} for rank, row in enumerate(rows, 1)]


def _summary(results: Results, point: int, agent: str) -> Row:
    esr, score = (results.column(point, agent, name) for name in ("mean_esr_bps", SCORE))
    reference = results.study.reference
    has_reference = reference is not None and results.is_complete(point, reference)
    row: Row = {"agent": agent}
    row["mean_esr_bps"], row["esr_low_bps"], row["esr_high_bps"] = mean_interval(esr)
    if has_reference:
        row["ratio"], row["ratio_low"], row["ratio_high"] = ratio_interval(
            esr, results.column(point, reference, "mean_esr_bps")
        )
    row |= {name: float(results.column(point, agent, name).mean()) for name in _MEANS}
    # The median, because a process's first episode also loads the compiled kernels.
    row["decision_time_s"] = float(np.median(results.column(point, agent, "decision_time_s")))
    scenario = results.study.points[point].scenario
    if scenario.traffic != "none":
        row["delay_violation"] = float(results.column(point, agent, "delay_violation").mean())
        row["promised_violation"] = float(promised_violation(scenario).mean())
    if results.is_complete(point, None):
        upper = results.column(point, None, "upper_bps")
        bounded = np.isfinite(upper)
        for name, values in (("share_of_bound", esr), ("guaranteed_share_of_bound", score)):
            row[name] = float(values[bounded].sum() / upper[bounded].sum()) if bounded.any() else np.nan
    row[SCORE], row["guaranteed_low_bps"], row["guaranteed_high_bps"] = mean_interval(score)
    if has_reference:
        names = "guaranteed_ratio", "guaranteed_ratio_low", "guaranteed_ratio_high"
        row |= dict(zip(names, ratio_interval(score, results.column(point, reference, SCORE)), strict=True))
    return row

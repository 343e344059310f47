"""Intervals over episodes and training runs, and the aggregates of Agarwal et al. (2021), as rliable has them."""

from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats

RESAMPLES = 2_000
Interval = tuple[float, float, float]


class Comparison(NamedTuple):
    """One method's guaranteed ESR over another's, with its 95% interval; and how often a run of it beats theirs."""

    ratio: float
    low: float
    high: float
    probability_of_improvement: float


def resampled_means(values: Floats, stream: int = 0) -> Floats:
    """The mean of `values` (runs, ..., episodes), and then its means over resamples of both, (1 + RESAMPLES, ...).

    Every call draws the same episodes, so they stay paired across methods, tasks and ceilings. Runs are not paired:
    each method has its own `stream` of draws.
    """
    runs = len(values)
    count = values.shape[-1]
    means = [values.mean(axis=(0, -1))[None]]
    if count == 1:
        return means[0]
    rng = np.random.default_rng(0)
    batch = max(200_000 // count, 1)
    run_weights = np.random.default_rng([1, stream]).multinomial(runs, np.full(runs, 1 / runs), RESAMPLES) / runs
    for done in range(0, RESAMPLES, batch):
        draws = rng.integers(count, size=(min(batch, RESAMPLES - done), count))
        by_run = values[..., draws].mean(axis=-1)
        means.append(np.einsum("r...d,dr->d...", by_run, run_weights[done : done + batch]))
    return np.concatenate(means)


def over_resampled_tasks(means: Floats) -> Floats:
    """The mean over tasks of `resampled_means` (resamples, tasks). Every call draws the same tasks."""
    tasks = means.shape[1]
    counts = np.random.default_rng(2).multinomial(tasks, np.full(tasks, 1 / tasks), RESAMPLES)
    return (means * np.vstack([np.ones(tasks), counts])).mean(axis=1)


def interval(means: Floats, reference: Floats | float = 1.0) -> Interval:
    """A ratio of two `resampled_means`, and its 95% percentile interval.

    What does not exist is NaN: all three if a value is missing or the reference scores 0, and the upper end if the
    reference does so in many resamples.
    """
    if not np.ravel(reference)[0] or np.isnan(means[0]):
        return np.nan, np.nan, np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = means / reference
        low, high = np.nanpercentile(ratios[1:], [2.5, 97.5]) if len(ratios) > 1 else (np.nan, np.nan)
    return float(ratios[0]), float(low), float(high) if np.isfinite(high) else np.nan


def ratio_interval(values: Floats, reference: Floats) -> Interval:
    """For one run each: `values` and `reference` are (episodes,)."""
    return interval(resampled_means(values[None]), resampled_means(reference[None]))


def interquartile_mean(scores: Floats) -> float:
    """The mean of the middle half of `scores` (runs, tasks)."""
    ordered = np.sort(scores, axis=None)
    cut = scores.size // 4
    return float(ordered[cut : scores.size - cut].mean())


def probability_of_improvement(scores: Floats, rival: Floats) -> float:
    """The chance that a run beats one of `rival`, averaged over tasks. A tie is a half. Both are (runs, tasks)."""
    return float((np.sign(scores[:, None] - rival[None]).mean() + 1) / 2)

"""Intervals over episodes, training runs and scenarios; and the aggregates of Agarwal et al. (2021), as in rliable."""

import functools
from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Floats

RESAMPLES = 2_000
Interval = tuple[float, float, float]
_WEIGHTS_AT_ONCE = 1_000_000


class Comparison(NamedTuple):
    """One method's guaranteed ESR over another's, with its 95% interval; and how often a run of it beats theirs."""

    ratio: float
    low: float
    high: float
    probability_of_improvement: float


class Draws(NamedTuple):
    """A mean, (...), and two sets of draws of its true value, (RESAMPLES, ...).

    A few episodes may all have missed a rare failure, or a rare success. So each end of an interval comes from draws
    that have half an episode more: one that scored 0 for `low`, and the best that there is for `high`.
    """

    estimate: Any
    low: Floats
    high: Floats

    def over(self, other: "Draws") -> "Draws":
        with np.errstate(divide="ignore", invalid="ignore"):
            return Draws(self.estimate / other.estimate, self.low / other.high, self.high / other.low)


@functools.lru_cache(maxsize=2)
def _episode_weights(episodes: int, first: int, count: int) -> Floats:
    """Those of the Bayesian bootstrap. A shape below 1 widens a small sample's interval, as Student's t would."""
    weights = np.random.default_rng([0, first]).gamma(max(1 - 5 / episodes, 0.5), size=(count, episodes))
    return weights / weights.sum(axis=1, keepdims=True)


def _reweighed(by_episode: Floats) -> Floats:
    """(RESAMPLES, ...). Every call draws the same weights, so episodes stay paired across methods and tasks."""
    episodes = by_episode.shape[-1]
    batch = max(_WEIGHTS_AT_ONCE // episodes, 1)
    weights = (_episode_weights(episodes, first, min(batch, RESAMPLES - first)) for first in range(0, RESAMPLES, batch))
    return np.concatenate([np.tensordot(each, by_episode, (1, -1)) for each in weights])


def _with_students_error(draws: Floats, samples: Floats, rng: np.random.Generator) -> Floats:
    """Add s t / sqrt(n), for n `samples` (n, ...) with the deviation s. What cannot be negative stays above 0."""
    count = len(samples)
    if count == 1:
        return draws
    mean = samples.mean(axis=0)
    weights = rng.normal(size=(RESAMPLES, count)) / np.sqrt(count * rng.chisquare(count - 1, (RESAMPLES, 1)))
    error = np.tensordot(weights, samples - mean, 1)
    if (samples < 0).any():
        return draws + error
    share = error / np.where(mean > 0, mean, 1)
    return draws * (np.exp(share.clip(-50, 0)) + share.clip(0))


def resampled_means(values: Floats, stream: int = 0, best: Any = None, pools_scenarios: bool = False) -> Draws:
    """The mean of `values`, (runs, ..., episodes), over its runs and episodes.

    Args:
        values: To pool scenarios, they are (runs, scenarios, episodes), and the scenarios are a sample of more.
        stream: Seeds the draws that are a method's own.
        best: What the best episode that could have come is worth, (...). By default, the best that did.
        pools_scenarios: Whether the mean is over the scenarios too.
    """
    own_rng = np.random.default_rng([1, stream])
    pooled = values.mean(axis=1) if pools_scenarios else values
    estimate = pooled.mean(axis=(0, -1))
    count = values[0].size if pools_scenarios else values.shape[-1]
    if count == 1:
        unknown = np.full((RESAMPLES, *estimate.shape), np.nan)
        return Draws(estimate, unknown, unknown)
    draws = _with_students_error(_reweighed(pooled.mean(axis=0)), pooled.mean(axis=-1), own_rng)
    if pools_scenarios:
        draws = _with_students_error(draws, values.mean(axis=(0, -1)), np.random.default_rng(2))
    share = own_rng.beta(0.5, count, RESAMPLES).reshape(-1, *[1] * estimate.ndim)
    best = pooled.max(axis=(0, -1)) if best is None else best
    return Draws(estimate, draws - share * np.abs(draws), draws + share * (best - draws).clip(0))


def interval(draws: Draws) -> Interval:
    """The estimate and its 95% interval. What does not exist is NaN, as is a ratio to a score of 0."""
    if not np.isfinite(draws.estimate):
        return np.nan, np.nan, np.nan
    low, high = bounds(draws)
    return float(draws.estimate), float(low), float(high)


def bounds(draws: Draws) -> tuple[Any, Any]:
    return np.percentile(draws.low, 2.5, axis=0), np.percentile(draws.high, 97.5, axis=0)


def ratio_interval(values: Floats, reference: Floats) -> Interval:
    """Of two paired samples, (episodes,), of a rate that has no rare failures."""
    ours, theirs = (Draws(each.mean(), *[_reweighed(each)] * 2) for each in (values, reference))
    return interval(ours.over(theirs))


def comparison(ours: Draws, theirs: Draws, our_runs: Floats, their_runs: Floats) -> Comparison:
    """A method's ratio to itself, which is given as the same `Draws` twice, is exactly 1."""
    ratio, low, high = interval(ours.over(theirs))
    if ours is theirs and np.isfinite(low):
        low = high = ratio
    return Comparison(ratio, low, high, probability_of_improvement(our_runs, their_runs))


def interquartile_mean(scores: Floats) -> float:
    """The mean of the middle half of `scores` (runs, tasks)."""
    ordered = np.sort(scores, axis=None)
    cut = scores.size // 4
    return np.nan if np.isnan(ordered[-1]) else float(ordered[cut : scores.size - cut].mean())


def probability_of_improvement(scores: Floats, rival: Floats) -> float:
    """The chance that a run beats one of `rival`, averaged over tasks. A tie is a half. Both are (runs, tasks)."""
    return float((np.sign(scores[:, None] - rival[None]).mean() + 1) / 2)

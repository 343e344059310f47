"""A method's score on the suite: the mean over tasks of its guaranteed ESR over the task's ceiling."""

import json
from pathlib import Path

import numpy as np

from vlc_env.arrays import Floats
from vlc_experiments.benchmark import old_formats
from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.ranking import SCORE
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import (
    Comparison,
    Interval,
    interquartile_mean,
    interval,
    probability_of_improvement,
    resampled_means,
)
from vlc_experiments.files import Row


def is_official(results: Results) -> bool:
    study = results.study
    return study.suite is not None and (study.episodes, study.seed) == (study.suite["episodes"], study.suite["seed"])


def has_own_ceilings(results: Results) -> bool:
    return is_official(results) or old_formats.has_own_ceilings(results.header)


def ceilings_bps(results: Results) -> Floats:
    """Each episode's ceiling, (tasks, episodes). It is NaN where the run has not found it yet."""
    study = results.study
    assert study.suite is not None
    official = np.array([[study.suite["ceilings_bps"][point.label]] for point in study.points], float)
    if not has_own_ceilings(results):
        return np.tile(official, study.episodes)
    if study.finds_ceilings:  # an episode in which no schedule meets every guarantee has a ceiling of 0
        found = [results.is_complete(index, None) for index in range(len(study.points))]
        blank = np.full(study.episodes, np.nan)
        return np.array(
            [np.nan_to_num(results.column(at, None, "upper_bps")) if ok else blank for at, ok in enumerate(found)]
        )
    stored = json.loads((Path(__file__).parent / "v1_ceilings.json").read_text("utf-8"))  # of both versions
    each = np.array([stored["ceilings_bps"][point.label] for point in study.points], float)
    each *= official / each.mean(axis=1, keepdims=True)  # both were rounded to whole bit/s
    return each[:, np.array(study.seeds) - study.suite["seed"]]


def _by_run_bps(results: Results, method: str) -> Floats:
    """(runs, tasks, episodes). A run scores 0 on a task that it did not finish."""
    study = results.study
    scores = np.zeros((len(study.methods[method]), len(study.points), study.episodes))
    for run, task in np.ndindex(scores.shape[:2]):
        if results.is_complete(task, agent := study.methods[method][run]):
            scores[run, task] = results.column(task, agent, SCORE)
    return scores


def _over(scores: Floats, ceilings: Floats) -> Floats:
    return np.divide(scores, ceilings, out=np.zeros_like(scores), where=ceilings != 0)


def shares(results: Results, method: str) -> Floats:
    """Of each ceiling, (runs, tasks)."""
    return _over(_by_run_bps(results, method), ceilings_bps(results).mean(axis=-1, keepdims=True)).mean(axis=-1)


def _resampled(results: Results, method: str) -> Floats:
    """Tasks share their seeds, and so their layouts, so one draw of episodes serves them all and their ceilings."""
    scores = _by_run_bps(results, method)
    ceilings = ceilings_bps(results)
    stream = results.study.stream_of(method)
    if not has_own_ceilings(results):
        return resampled_means(_over(scores, ceilings).mean(axis=1), stream)
    return _over(resampled_means(scores, stream), resampled_means(ceilings[None])).mean(axis=1)


def compare_on_suite(results: Results, method: str, rival: str) -> Comparison:
    ratio = interval(_resampled(results, method), _resampled(results, rival))
    return Comparison(*ratio, probability_of_improvement(shares(results, method), shares(results, rival)))


def _metric_over_tasks(results: Results, method: str, metric: str) -> Interval:
    """Its mean over the tasks, with its interval. It has none for a method that did not finish them all."""
    tasks = range(len(results.study.points))
    if not all(results.is_complete(task, method) for task in tasks):
        return np.nan, np.nan, np.nan
    values = np.mean([results.by_run(task, method, metric) for task in tasks], axis=0)
    return interval(resampled_means(values, results.study.stream_of(method)))


def _promises_kept(results: Results, method: str) -> float:
    """The share of episodes, over the tasks that it finished and that have no deadline in the promise's place."""
    points = enumerate(results.study.points)
    tasks = [
        task for task, point in points if point.scenario.guarantee != "delay" and results.is_complete(task, method)
    ]
    return float(np.mean([results.column(task, method, "delay_kept") for task in tasks])) if tasks else np.nan


def suite_rows(results: Results) -> list[Row]:
    """One row a method, best first."""
    study = results.study
    rows = []
    for method in study.methods:
        own = shares(results, method)
        row: Row = {"agent": method}
        row |= dict(zip(("score", "score_low", "score_high"), interval(_resampled(results, method)), strict=True))
        row |= {point.label: share for point, share in zip(study.points, own.mean(axis=0).tolist(), strict=True)}
        row |= {"runs": len(own), "iqm": interquartile_mean(own)}
        if study.reference:
            row["probability_of_improvement"] = probability_of_improvement(own, shares(results, study.reference))
        row["delay_kept"] = _promises_kept(results, method)
        for metric in results.metrics:
            row |= dict(zip(columns_of(metric), _metric_over_tasks(results, method, metric), strict=True))
        rows.append(row)
    return sorted(rows, key=lambda row: -row["score"])

"""A method's score on a suite: the mean over tasks of its guaranteed ESR over the reference's."""

import numpy as np

from vlc_env.arrays import Floats
from vlc_experiments.benchmark.metrics import columns_of
from vlc_experiments.benchmark.ranking import SCORE, WHO_PAYS, best_episode_bps, means_over
from vlc_experiments.benchmark.results import Results
from vlc_experiments.benchmark.statistics import (
    Comparison,
    Draws,
    Interval,
    comparison,
    interquartile_mean,
    interval,
    probability_of_improvement,
    resampled_means,
)
from vlc_experiments.files import Row
from vlc_experiments.suite.definition import suite_file


def is_official(results: Results) -> bool:
    study = results.study
    return study.suite is not None and (study.episodes, study.seed) == (study.suite["episodes"], study.suite["seed"])


def references_bps(results: Results) -> Floats:
    """The reference's score in each episode, (tasks, episodes). Where the file has none, its mean stands in."""
    study = results.study
    assert study.suite is not None
    suite = suite_file(study.suite["version"])
    first = study.seed - suite["seed"]
    # A folder of version 2 took the mean for any episodes but the official ones.
    takes_own = first >= 0 and (results.header["format_version"] > 2 or is_official(results))
    rows = []
    for task, point in enumerate(study.points):
        stored = np.array(suite["tasks"][point.label]["reference_bps"], float)
        own = stored[first : first + study.episodes] if takes_own else stored[:0]
        if results.is_complete(task, None):  # older folders hold the upper bounds of their own episodes
            own = np.nan_to_num(results.column(task, None, "upper_bps"))
        rows.append(own if len(own) == study.episodes and own.any() else np.full(study.episodes, stored.mean()))
    return np.array(rows)


def _by_run_bps(results: Results, method: str) -> Floats:
    """(runs, tasks, episodes). A run scores 0 on a task in which it failed, and NaN on one that is unfinished."""
    study = results.study
    failed = {(key.point, key.agent) for key in results.failures}
    scores = np.full((len(study.methods[method]), len(study.points), study.episodes), np.nan)
    for run, task in np.ndindex(scores.shape[:2]):
        if results.is_complete(task, agent := study.methods[method][run]):
            scores[run, task] = results.column(task, agent, SCORE)
        elif (task, agent) in failed:
            scores[run, task] = 0
    return scores


def shares(results: Results, method: str) -> Floats:
    """Of each reference's score, (runs, tasks)."""
    return _by_run_bps(results, method).mean(axis=-1) / references_bps(results).mean(axis=-1)


def _resampled(results: Results, method: str, references: Draws) -> Draws:
    """Tasks share their seeds, and so their layouts, so one draw of episodes serves them all and their references."""
    tasks = range(len(results.study.points))
    best = [best_episode_bps(results, task, method) if results.is_complete(task, method) else 0.0 for task in tasks]
    by_task = resampled_means(_by_run_bps(results, method), results.study.stream_of(method), np.array(best))
    return Draws._make(part.mean(axis=-1) for part in by_task.over(references))


def compare_on_suite(results: Results, method: str, rival: str) -> Comparison:
    """Both are divided by the same references, so what is unsure about those cancels."""
    references = resampled_means(references_bps(results)[None])
    references = references._replace(low=references.high)
    draws = {each: _resampled(results, each, references) for each in (method, rival)}
    return comparison(draws[method], draws[rival], shares(results, method), shares(results, rival))


def _metric_over_tasks(results: Results, method: str, metric: str) -> Interval:
    """Its mean over the tasks, with its interval. It has none for a method that did not finish them all."""
    tasks = range(len(results.study.points))
    if not all(results.is_complete(task, method) for task in tasks):
        return np.nan, np.nan, np.nan
    values = np.mean([results.by_run(task, method, metric) for task in tasks], axis=0)
    return interval(resampled_means(values, results.study.stream_of(method)))


def suite_rows(results: Results) -> list[Row]:
    """One row a method, best first. Those that have no score yet come last."""
    study = results.study
    references = resampled_means(references_bps(results)[None])
    rows = []
    for method in study.methods:
        own = shares(results, method)
        score = interval(_resampled(results, method, references))
        row: Row = {"agent": method} | dict(zip(("score", "score_low", "score_high"), score, strict=True))
        row |= {point.label: share for point, share in zip(study.points, own.mean(axis=0).tolist(), strict=True)}
        row |= {"runs": len(own), "iqm": interquartile_mean(own)}
        if study.reference:
            row["probability_of_improvement"] = probability_of_improvement(own, shares(results, study.reference))
        finished = [task for task in range(len(study.points)) if results.is_complete(task, method)]
        row |= dict.fromkeys(("delay_kept", *WHO_PAYS), np.nan)
        row |= means_over(results, finished, method, WHO_PAYS if len(finished) == len(study.points) else ())
        for metric in results.metrics:
            row |= dict(zip(columns_of(metric), _metric_over_tasks(results, method, metric), strict=True))
        rows.append(row)
    return sorted(rows, key=lambda row: -np.nan_to_num(row["score"], nan=-1))

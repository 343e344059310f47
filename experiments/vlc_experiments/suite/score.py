"""An agent's score on the suite: the mean over tasks of its guaranteed ESR over the task's ceiling."""

import numpy as np

from vlc_experiments.benchmark.ranking import SCORE, mean_interval
from vlc_experiments.benchmark.results import Results
from vlc_experiments.files import Row


def suite_rows(results: Results) -> list[Row]:
    """One row an agent, best first. A task that it did not finish scores 0.

    The bootstrap is stratified: every resample holds each task's episodes in full number. Tasks share their seeds,
    and so their layouts, so one draw of seeds serves them all. Separate draws would make the interval too narrow.
    """
    study, rows = results.study, []
    assert study.suite is not None
    for agent in study.agents:
        shares = np.zeros((len(study.points), study.episodes))
        for index, point in enumerate(study.points):
            if results.is_complete(index, agent):
                shares[index] = results.column(index, agent, SCORE) / study.suite["ceilings_bps"][point.label]
        score = dict(zip(("score", "score_low", "score_high"), mean_interval(shares.mean(axis=0)), strict=True))
        tasks = {point.label: float(row.mean()) for point, row in zip(study.points, shares, strict=True)}
        rows.append({"agent": agent, **score, **tasks})
    return sorted(rows, key=lambda row: -row["score"])


def is_official(results: Results) -> bool:
    study = results.study
    return study.suite is not None and (study.episodes, study.seed) == (study.suite["episodes"], study.suite["seed"])

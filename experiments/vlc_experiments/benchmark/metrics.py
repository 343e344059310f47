"""A user's metrics: functions from an `Episode` to a number, each of which becomes a column."""

import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vlc_env import InputError
from vlc_env.config.loading import SCENARIO_KEYS
from vlc_env.plugins import resolve
from vlc_env.values import as_numpy
from vlc_experiments.episode.record import Episode
from vlc_experiments.files import Row

Metrics = dict[str, Callable[[Episode], Any]]
GAPS = "metric_gaps"  # in an episode's scores: why each of its missing metrics is missing
_BUILT_IN_COLUMNS = {
    *("scenario", "rank", "agent", "run", "runs", "seed", "user", "users", "episode", "draws", "arrays", GAPS),
    *("mean_esr_bps", "esr_low_bps", "esr_high_bps", "ratio", "ratio_low", "ratio_high", "guarantees_met"),
    *("worst_esr_over_need", "mean_rate_bps", "jain_index", "backlog_slots", "decision_time_s", "delay_violation"),
    *("promised_violation", "share_of_bound", "guaranteed_share_of_bound", "guaranteed_esr_bps", "guaranteed_low_bps"),
    *("guaranteed_high_bps", "guaranteed_ratio", "guaranteed_ratio_low", "guaranteed_ratio_high", "guaranteed_iqm_bps"),
    *("probability_of_improvement", "leaked_share", "undecoded_share", "score", "score_low", "score_high", "iqm"),
    *("esr_bps", "scheduled_share", "guarantee_met", "delay_kept", "worst_user_leaked_share", "frames"),
    *("dpp_return", "worst_user_esr_bps", "longest_wait_slots", "fingerprint"),
    *SCENARIO_KEYS,
}


def columns_of(metric: str) -> tuple[str, str, str]:
    """On a leaderboard: its mean, and the ends of its 95% interval."""
    return metric, f"{metric}_low", f"{metric}_high"


def checked_metrics(metrics: Any, tasks: Any = ()) -> Metrics:
    """The functions by name. `tasks` are the names of a suite's tasks, which are columns too."""
    if not isinstance(metrics, Mapping):
        raise InputError(f'metrics: must be a dict by name, such as {{"outage": function}}, not {metrics!r}')
    taken = _BUILT_IN_COLUMNS | set(tasks)
    functions = {}
    for name, given in metrics.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"metrics: a name must be text that is not empty (got {name!r})")
        if in_use := taken.intersection(columns_of(name)):
            raise InputError(
                f"metrics: {name!r} would take the column {min(in_use)!r}, which is in use; choose another name"
            )
        if not (isinstance(given, str) or callable(given)):
            raise InputError(f"metrics: {name!r} must be a function or module:function (got {given!r})")
        functions[name] = resolve("metric", given, {})
        taken.update(columns_of(name))
    return functions


def measure(metrics: Metrics, episode: Episode) -> Row:
    """Each metric's value. One that fails is NaN, with its cause under `GAPS`, so that the episode's scores stand."""
    values = dict.fromkeys(metrics, math.nan)
    gaps = {}
    for name, function in metrics.items():
        try:
            result = function(episode)
            value = as_numpy(result)
        except (Exception, SystemExit) as error:
            gaps[name] = f"it raised {traceback.format_exception_only(error)[0].strip()}"
            continue
        if value.ndim:
            gaps[name] = f"it returned an array of shape {value.shape}, and not one number"
        elif value.dtype.kind not in "biuf" or not np.isfinite(value):
            gaps[name] = f"it returned {value.item()!r}, and not a finite number"
        else:
            values[name] = float(value)
    return values | {GAPS: gaps} if gaps else dict(values)

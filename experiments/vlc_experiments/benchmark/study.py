"""What a benchmark run is: scenarios, agents and seeds."""

import itertools
import json
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config import limits
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.errors import whole_number
from vlc_env.plugins import name_of
from vlc_env.values import plain
from vlc_experiments.benchmark.identity import OUR_CODE, digest
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.loaded_agents import LoadedAgent, load_agent, users_functions
from vlc_experiments.benchmark.names import methods_of
from vlc_experiments.benchmark.preflight import Findings, check_agents
from vlc_experiments.benchmark.stored_runs import StoredRun
from vlc_experiments.bound.validity import require_within_reach, why_no_bound
from vlc_experiments.files import Row

REFERENCE_AGENT, TUNED_AGENT = "lyapunov", "lyapunov-tuned"
POINT_LIMIT = 1_000
TASK_LIMIT = 2_000_000


class Point(NamedTuple):
    """One scenario of a study."""

    label: str
    swept: Row
    scenario: Scenario


def sweep_points(name: str, scenario: Scenario, sweep: Mapping[str, list[Any]]) -> list[Point]:
    grid = list(itertools.islice(itertools.product(*sweep.values()), POINT_LIMIT + 1))
    if len(grid) > POINT_LIMIT:
        raise InputError(f"--sweep: the grid is above the limit of {POINT_LIMIT:,} points")
    labels = (dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep_labels(sweep).values()))
    scenarios = (load_scenario(scenario, **dict(zip(sweep, values, strict=True))) for values in grid)
    return [Point(point_label(name, swept), swept, each) for swept, each in zip(labels, scenarios, strict=True)]


def sweep_labels(sweep: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """The swept values as tables show them. A function or a matrix is named, with its place in the list."""

    def label(key: str, index: int, value: Any) -> Any:
        if callable(value):
            return f"{name_of(value)} #{index}"
        return f"matrix #{index}" if key in MATRIX_KEYS and isinstance(value, list | tuple) else value

    return {key: [label(key, *each) for each in enumerate(values)] for key, values in sweep.items()}


def point_label(name: str, swept: Row) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in swept.items())])


@dataclass(frozen=True)
class Study:
    """Every agent plays seeds `seed` to `seed + episodes - 1` at each point. A stored study has no `loaded_agents`."""

    name: str
    scenario: Scenario
    methods: dict[str, tuple[str, ...]]  # the agents of each row: one for each training run
    episodes: int
    seed: int
    sweep: dict[str, list[Any]]
    bound: bool
    points: list[Point]
    reference: str | None  # the name that `lyapunov` plays under
    suite: Row | None = None  # its version, its own episodes and seed, and each task's ceiling
    loaded_agents: dict[str, LoadedAgent] = field(default_factory=dict)
    run: str = ""  # tells this run's tasks from an earlier one's in a worker
    findings: Findings = field(default_factory=Findings)

    @property
    def agents(self) -> tuple[str, ...]:
        return tuple(agent for runs in self.methods.values() for agent in runs)

    @property
    def has_several_runs(self) -> bool:
        return any(len(runs) > 1 for runs in self.methods.values())

    def stream_of(self, method: str) -> int:
        """For resampling its runs. It does not depend on who else is in the study."""
        return zlib.crc32(method.encode(errors="replace"))

    @property
    def finds_ceilings(self) -> bool:
        """Whether it plays the suite on other episodes than those whose ceilings are stored."""
        first, count = (self.suite["seed"], self.suite["episodes"]) if self.suite else (0, 0)
        return bool(self.suite) and not first <= self.seed <= first + count - self.episodes

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    def names_at(self, point: Point) -> tuple[str | None, ...]:
        """The agents, and None for the bound where it is wanted and valid."""
        bounded = self.finds_ceilings or (self.bound and not why_no_bound(point.scenario))
        return (*self.agents, None) if bounded else self.agents

    @property
    def n_tasks(self) -> int:
        return self.episodes * sum(len(self.names_at(point)) for point in self.points)

    def is_reusable(self, point: int, agent: str | None) -> bool:
        return not users_functions(self.points[point].scenario) and (
            agent is None or self.loaded_agents[agent].reusable
        )

    def settings(self) -> Row:
        """Everything that decides the scores, apart from code, as JSON values."""
        values = {
            name: getattr(self, name) for name in ("agents", "methods", "episodes", "seed", "sweep", "bound", "suite")
        }
        points = [point._asdict() | {"scenario": point.scenario.model_dump(mode="json")} for point in self.points]
        return dict(
            json.loads(json.dumps({"scenario": self.scenario.model_dump(mode="json"), **values, "points": points}))
        )

    def default_folder(self) -> Path:
        """The same command finds the same folder, and one with other settings or fingerprints never does."""
        return (
            Path("results")
            / f"{self.name}-{digest(json.dumps([self.settings(), self.findings.digests, OUR_CODE]).encode())[:8]}"
        )


def new_study(
    name: str,
    scenario: Scenario,
    agents: Any,
    episodes: int,
    seed: int = 0,
    sweep: Mapping[str, list[Any]] | None = None,
    bound: bool = False,
    suite: tuple[list[Point], Row] | None = None,
) -> Study:
    """`agents` is as `methods_of` takes it. The user's mistakes are found now, before any file is written."""
    by_method, sweep = methods_of(agents), plain(sweep or {})
    methods = {
        name: tuple(f"{name} #{run}" for run in range(len(runs))) if len(runs) > 1 else (name,)
        for name, runs in by_method.items()
    }
    named = {label: run for name, runs in by_method.items() for label, run in zip(methods[name], runs, strict=True)}
    if len(named) < sum(map(len, methods.values())):
        raise InputError("agents: a name such as 'PPO #0' is taken by a run of the method 'PPO'; choose another")
    points, stored = suite or (sweep_points(name, scenario, sweep), None)
    counts = whole_number("episodes", episodes, 1), whole_number("seed", seed, 0, 2**62)
    limits.require_at_most("episodes x agents x sweep points", counts[0] * len(named) * len(points), TASK_LIMIT)
    for point in points:
        if bound and not why_no_bound(point.scenario):
            require_within_reach(point.scenario)
        for run in named.values():
            if isinstance(run, StoredRun):
                run.scores(point.scenario, sum(counts) - 1)
    with isolated(0):
        loaded_agents = {
            label: LoadedAgent(run.name, reusable=True, made=run) if isinstance(run, StoredRun) else load_agent(run)
            for label, run in named.items()
        }
    seeds = range(counts[1], sum(counts))
    findings = check_agents(loaded_agents, [point.scenario for point in points], seeds, in_suite=suite is not None)
    reference = next(
        (label for label in methods if label in loaded_agents and loaded_agents[label].source == REFERENCE_AGENT), None
    )
    asked = name, scenario, methods, *counts, sweep_labels(sweep), bool(bound)
    return Study(*asked, points, reference, stored, loaded_agents, uuid.uuid4().hex, findings)

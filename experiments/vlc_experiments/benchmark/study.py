"""What a benchmark run is: scenarios, agents and seeds."""

import json
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vlc_env import InputError, Scenario
from vlc_env.config import limits
from vlc_env.config.scenario import users_functions
from vlc_env.errors import whole_number
from vlc_env.values import digest
from vlc_experiments.benchmark.entrants import Entrant, Kind, Methods
from vlc_experiments.benchmark.identity import OUR_CODE, package_versions
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.metrics import Metrics, checked_metrics
from vlc_experiments.benchmark.play import Recording, needs_signals
from vlc_experiments.benchmark.points import Grid, Point
from vlc_experiments.bound.validity import require_within_reach, why_no_bound
from vlc_experiments.episode.record import require_recordable
from vlc_experiments.files import Row

REFERENCE_AGENT, TUNED_AGENT = "lyapunov", "lyapunov-tuned"
DEFAULT_SEED = 500_000  # far from the seeds that people train with by habit
EPISODE_LIMIT = 2_000_000
_SETTINGS = ("agents", "methods", "episodes", "seed", "sweep", "bound", "suite")


@dataclass
class Findings:
    """What `checked_study` learnt of the user's code."""

    digests: dict[str, str] = field(default_factory=dict)  # of each agent's file, and each `module:name`'s module
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each that a worker has imported from disk
    played_in: dict[str, str] = field(default_factory=dict)  # each of the user's agents' environment and wrappers
    cautions: dict[str, list[str]] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)  # of the learning libraries that the user's agents loaded
    batch_sizes: dict[tuple[int, str], int] = field(default_factory=dict)  # by point and agent, for those that batch


@dataclass(frozen=True)
class Study:
    """Every agent plays seeds `seed` to `seed + episodes - 1` at each point. A stored study has no `entrants`."""

    name: str
    scenario: Scenario
    methods: dict[str, tuple[str, ...]]  # the agents of each row: one for each training run
    episodes: int
    seed: int
    sweep: dict[str, list[Any]]
    bound: bool
    points: list[Point]
    sources: dict[str, Any] = field(default_factory=dict)  # each agent's `Entrant.source`
    suite: Row | None = None  # its version, and its own episodes and seed
    entrants: dict[str, Entrant] = field(default_factory=dict)
    recording: Recording = field(default_factory=Recording)
    findings: Findings = field(default_factory=Findings)
    metrics: Metrics = field(default_factory=dict)  # to compute; they decide no score, so they are not among `settings`

    @property
    def agents(self) -> tuple[str, ...]:
        return tuple(agent for runs in self.methods.values() for agent in runs)

    def name_of(self, built_in: str) -> str | None:
        """The name that a built-in agent plays under, with no options and as a method of its own."""
        return next((name for name in self.methods if self.sources.get(name) == built_in), None)

    @property
    def reference(self) -> str | None:
        """The name of the paper's agent, which ratios are taken to."""
        return self.name_of(REFERENCE_AGENT)

    @property
    def pools_scenarios(self) -> bool:
        """Whether it plays several scenarios whose scores may be summed."""
        return len(self.points) > 1 and not (self.sweep or self.suite)

    @property
    def has_several_runs(self) -> bool:
        return any(len(runs) > 1 for runs in self.methods.values())

    def stream_of(self, method: str) -> int:
        """The seed with which a method's runs are resampled. It does not depend on who else is in the study."""
        return zlib.crc32(method.encode(errors="replace"))

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    def names_at(self, point: Point) -> tuple[str | None, ...]:
        """The agents, and None for the bound where it is wanted and valid."""
        bounded = self.bound and not why_no_bound(point.scenario)
        return (*self.agents, None) if bounded else self.agents

    @property
    def n_episodes(self) -> int:
        return self.episodes * sum(len(self.names_at(point)) for point in self.points)

    def entrant_at(self, point: int, agent: str) -> Entrant:
        return self.entrants[agent].at(self.points[point].name)

    def fingerprint(self, point: int, agent: str | None) -> str | None:
        """Of all that decides these scores beside the settings. A user's code can read anything, and so has none."""
        entrant = None if agent is None else self.entrant_at(point, agent)
        is_users = entrant is not None and entrant.kind in (Kind.OWN_CODE, Kind.OWN_MODULE)
        if is_users or users_functions(self.points[point].scenario):
            return None
        return digest(repr([OUR_CODE, package_versions(), entrant and (entrant.source, entrant.digest)]).encode())

    def settings(self) -> Row:
        """Everything that decides the scores, apart from code, as JSON values."""
        values = {name: getattr(self, name) for name in _SETTINGS}
        values["scenario"] = self.scenario.model_dump(mode="json")
        values["points"] = [
            each._asdict() | {"scenario": each.scenario.model_dump(mode="json")} for each in self.points
        ]
        return dict(json.loads(json.dumps(values)))

    def default_folder(self) -> Path:
        """The same command finds the same folder, and one with other settings or fingerprints never does."""
        identity = json.dumps([self.settings(), self.sources, self.findings.digests, OUR_CODE])
        return Path("results") / f"{self.name}-{digest(identity.encode())[:8]}"


def new_study(
    grid: Grid,
    by_method: Methods,
    episodes: int,
    seed: int,
    bound: bool = False,
    suite: Row | None = None,
    metrics: Any = None,
    recording: Recording | None = None,
) -> Study:
    """It refuses bad numbers and names. Whether the agents can play is for `checked_study` to find."""
    methods, entrants = _labelled_runs(by_method)
    episodes = whole_number("episodes", episodes, 1)
    seed = whole_number("seed", seed, 0, 2**62)
    scenarios = [point.scenario for point in grid.points]
    limits.require_at_most("episodes x agents x sweep points", episodes * len(entrants) * len(scenarios), EPISODE_LIMIT)
    functions: Metrics = {}
    if metrics is not None:
        with isolated(0):
            functions = checked_metrics(metrics, [point.label for point in grid.points] if suite else ())
    recording = recording or Recording()
    with_signals = needs_signals(recording, functions)
    for scenario in scenarios:
        if bound:
            _require_bound(scenario)
        if with_signals and not recording.slots:
            require_recordable(scenario)
    return Study(
        name=grid.name,
        scenario=grid.scenario,
        methods=methods,
        episodes=episodes,
        seed=seed,
        sweep=grid.sweep,
        bound=bool(bound),
        points=grid.points,
        sources={label: entrant.source for label, entrant in entrants.items()},
        suite=suite,
        entrants=entrants,
        recording=recording,
        metrics=functions,
    )


def _labelled_runs(by_method: Methods) -> tuple[dict[str, tuple[str, ...]], dict[str, Entrant]]:
    """The labels of each method's runs, and each run by its label."""
    methods: dict[str, tuple[str, ...]] = {}
    runs: dict[str, Entrant] = {}
    for name, own in by_method.items():
        methods[name] = tuple(f"{name} #{run}" for run in range(len(own))) if len(own) > 1 else (name,)
        if runs.keys() & methods[name]:
            raise InputError("agents: a name such as 'PPO #0' is taken by a run of the method 'PPO'; choose another")
        runs.update(zip(methods[name], own, strict=True))
    return methods, runs


def _require_bound(scenario: Scenario) -> None:
    if scenario.secrecy_rate is not None:
        raise InputError(f"bound: is not valid for this scenario, since {why_no_bound(scenario)}; leave it out")
    if not why_no_bound(scenario):
        require_within_reach(scenario)

"""What a benchmark run is: scenarios, agents and seeds."""

import itertools
import json
import uuid
from collections.abc import Iterator, KeysView, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config import limits
from vlc_env.dynamics.episode import EpisodeSource
from vlc_env.errors import plain, whole_number
from vlc_experiments.benchmark.episode import Task, set_up
from vlc_experiments.benchmark.identity import OUR_CODE, begin_run, digest, module_digest, watching
from vlc_experiments.benchmark.players import Player, player_of
from vlc_experiments.bound.validity import require_within_reach, why_no_bound
from vlc_experiments.files import Row

REFERENCE_AGENT = "lyapunov"
POINT_LIMIT = 1_000
TASK_LIMIT = 2_000_000


class Point(NamedTuple):
    """One scenario of a study."""

    label: str
    swept: Row
    scenario: Scenario

    @property
    def users_models(self) -> list[str]:
        return [name for name in (self.scenario.blockage, self.scenario.movement) if ":" in name]


def sweep_points(name: str, scenario: Scenario, sweep: Mapping[str, list[Any]]) -> list[Point]:
    grid = list(itertools.islice(itertools.product(*sweep.values()), POINT_LIMIT + 1))
    if len(grid) > POINT_LIMIT:
        raise InputError(f"--sweep: the grid is above the limit of {POINT_LIMIT:,} points")
    settings = [dict(zip(sweep, values, strict=True)) for values in grid]
    return [Point(point_label(name, swept), swept, load_scenario(scenario, **swept)) for swept in settings]


def point_label(name: str, swept: Row) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in swept.items())])


@dataclass(frozen=True)
class Study:
    """Every agent plays seeds `seed` to `seed + episodes - 1` at each point. A stored study has no `players`."""

    name: str
    scenario: Scenario
    agents: tuple[str, ...]
    episodes: int
    seed: int
    sweep: dict[str, list[Any]]
    bound: bool
    points: list[Point]
    reference: str | None  # the name that `lyapunov` plays under
    suite: Row | None = None  # its version, its own episodes and seed, and each task's ceiling
    players: dict[str, Player] = field(default_factory=dict)
    run: str = ""  # tells this run's tasks from an earlier one's in a worker
    digests: dict[str, str] = field(default_factory=dict)  # of each user's agent and model
    read: dict[str, str] = field(default_factory=dict)  # the digest of each file that a user's code has read

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    def names_at(self, point: Point) -> tuple[str | None, ...]:
        """The agents, and None for the bound where it is wanted and valid."""
        return (*self.agents, None) if self.bound and not why_no_bound(point.scenario) else self.agents

    @property
    def n_tasks(self) -> int:
        return self.episodes * sum(len(self.names_at(point)) for point in self.points)

    def is_sealed(self, point: int, agent: str | None) -> bool:
        return not self.points[point].users_models and (agent is None or self.players[agent].sealed)

    def tasks(self, for_workers: bool, keep: tuple[str, ...] = ()) -> Iterator[Task]:
        players = {name: player.for_workers(name) if for_workers else player for name, player in self.players.items()}
        return (
            Task((index, name, seed), point.scenario, players.get(name), self.run, self.is_sealed(index, name), keep)  # type: ignore[arg-type]
            for index, point in enumerate(self.points)
            for seed, name in itertools.product(self.seeds, self.names_at(point))
        )

    def settings(self) -> Row:
        """Everything that decides the scores, apart from code, as JSON values."""
        values = {name: getattr(self, name) for name in ("agents", "episodes", "seed", "sweep", "bound", "suite")}
        points = [point._asdict() | {"scenario": point.scenario.model_dump()} for point in self.points]
        return dict(json.loads(json.dumps({"scenario": self.scenario.model_dump(), **values, "points": points})))

    def default_folder(self) -> Path:
        """The same command finds the same folder, and one with other settings or fingerprints never does."""
        return (
            Path("results")
            / f"{self.name}-{digest(json.dumps([self.settings(), self.digests, OUR_CODE]).encode())[:8]}"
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
    """`agents` is a list, or a dict by name. The user's mistakes are found now, before any file is written."""
    named, sweep, run = _named(agents), plain(sweep or {}), uuid.uuid4().hex
    points, stored = suite or (sweep_points(name, scenario, sweep), None)
    counts = whole_number("episodes", episodes, 1), whole_number("seed", seed, 0, 2**62)
    limits.require_at_most("episodes x agents x sweep points", counts[0] * len(named) * len(points), TASK_LIMIT)
    for point in points:
        if bound and not why_no_bound(point.scenario):
            require_within_reach(point.scenario)
    models = [model for point in points for model in point.users_models]
    begin_run(run, Path.cwd(), in_worker=False)
    with watching((*models, *(agent for agent in named.values() if isinstance(agent, str)))) as read:
        players = {label: player_of(agent) for label, agent in named.items()}
        for point in points:
            EpisodeSource(point.scenario).draw(np.random.default_rng(counts[1]), {})
        for label, player in players.items():
            _require_playable(label, player, points, run, everywhere=suite is None)
    digests = {label: player.digest for label, player in players.items() if player.digest}
    reference = next((label for label, player in players.items() if player.source == REFERENCE_AGENT), None)
    for player in players.values():
        read.pop(str(player.file and player.file.absolute()), None)
    digests |= {model: module_digest(model) for model in models}
    asked = name, scenario, tuple(named), *counts, dict(sweep or {}), bool(bound)
    return Study(*asked, points, reference, stored, players, run, digests, read)


def _named(agents: Any) -> dict[str, Any]:
    if isinstance(agents, str):
        agents = list(filter(None, map(str.strip, agents.split(","))))
    if isinstance(agents, Mapping):
        pairs = list(agents.items())
    else:
        listed = list(agents) if isinstance(agents, list | tuple | set | Iterator | KeysView) else [agents]
        pairs = [(_label(agent), agent) for agent in listed]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("agents: give at least one agent, and each only once; a dict can give them names")
    for label, _ in pairs:
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"agents: a name must be text that is not empty (got {label!r})")
    return dict(pairs)


def _label(agent: Any) -> str:
    return str(agent) if isinstance(agent, str | Path) else getattr(agent, "__name__", type(agent).__name__)


def _require_playable(name: str, player: Player, points: list[Point], run: str, everywhere: bool) -> None:
    """In a suite, an agent need only be able to play one task."""
    for point in points:
        try:
            set_up(player.factory(run), point.scenario, name)
        except InputError:
            if everywhere or point is points[-1]:
                raise
            continue
        except Exception:  # a fault in the agent's own code is reported with its seeds, like any other
            pass
        if not everywhere:
            return

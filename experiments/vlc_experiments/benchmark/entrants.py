"""The one parser of agents. Whatever a user passes becomes an `Entrant`, which knows what kind of agent it is."""

import ast
import enum
import functools
import glob
import os
import re
from collections.abc import Collection, Iterator, KeysView, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import vlc_agents
from vlc_agents.interface import Factory
from vlc_agents.learned.policy import POLICY_FILE
from vlc_agents.registry import AGENTS, built_in_factory, checked_options, factory_in_file, factory_of, file_of
from vlc_agents.sb3.loading import read_agent_file
from vlc_env import InputError
from vlc_env.errors import require_known
from vlc_env.plugins import name_of, resolve
from vlc_env.values import digest
from vlc_experiments.benchmark.identity import file_digest, is_imported
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.stored_runs import MARK, StoredRun, stored_runs

TASK_MARK = "{task}"
_WITH_OPTIONS = re.compile(r"([\w-]+)(?:\((.*)\))?")
_LISTS = Sequence, set, Iterator, KeysView, ValuesView, np.ndarray


class Kind(enum.Enum):
    BUILT_IN = enum.auto()
    POLICY_FILE = enum.auto()  # a run folder
    STORED = enum.auto()  # scores that the package holds; it is never played
    OWN_CODE = enum.auto()  # in this process's memory
    OWN_MODULE = enum.auto()  # a `module:name` that is not imported here. It is played from disk, in a new process.
    BY_TASK = enum.auto()  # one of the others for each scenario


@dataclass(frozen=True)
class Entrant:
    """One agent of a study. A file is read once, when it is parsed, so that retraining cannot change a run."""

    kind: Kind
    source: Any  # as `--agents` would name it; None for an object; a dict of those for one by task
    factory: Factory | None = field(default=None, repr=False)  # of the kinds that are played from memory
    stored: StoredRun | None = field(default=None, repr=False)
    digest: str | None = None  # of its file or its module
    built_in: tuple[str, dict[str, Any]] | None = None  # its name and constants, even with a precoder of the user's
    by_task: dict[str, "Entrant"] = field(default_factory=dict)

    def at(self, task: str) -> "Entrant":
        return self.by_task.get(task, self)

    def loaded_factory(self) -> Factory:
        """Call it in the process that plays: it imports a module of the user's."""
        return factory_of(self.source) if self.factory is None else self.factory


Methods = dict[str, list[Entrant]]  # each row of a board, with an entrant for each of its training runs


def methods_of(agents: Any, tasks: Collection[str] = ()) -> Methods:
    """From a dict by name, a list, or the text of `--agents`. A method may have other agents for each of `tasks`."""
    with isolated(0):  # loading a model draws from the global generators
        if isinstance(agents, Mapping):
            pairs = [(name, _entrants(agent, tasks)) for name, agent in agents.items()]
        elif isinstance(agents, str):
            pairs = _in_text(agents, tasks)
        else:
            pairs = [_named(agent, tasks) for agent in (agents if isinstance(agents, _LISTS) else [agents])]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("agents: give at least one agent, and each only once; a dict can give them names")
    for name, runs in pairs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"agents: a name must be text that is not empty (got {name!r})")
        if not runs:
            raise InputError(f"agents: {name!r} is an empty list")
    return dict(pairs)


def reusable_entrants(source: Any) -> list[Entrant]:
    """What a stored `source` stands for, if that takes none of the user's code; and else nothing."""
    if not isinstance(source, str):
        return []
    is_run_folder = Path(source, POLICY_FILE).is_file()
    is_ours = ":" not in source and (source.startswith(MARK) or source.partition("(")[0] in AGENTS)
    return _entrants(source) if is_run_folder or is_ours else []


def _named(agent: Any, tasks: Collection[str]) -> tuple[str, list[Entrant]]:
    """An agent in a list is named after itself, and a method after its first run."""
    runs = _entrants(agent, tasks)
    while _is_list(agent) and agent:
        agent = agent[0]
    if isinstance(agent, str | Path):
        return str(agent), runs
    if runs and runs[0].built_in:
        return str(runs[0].source), runs
    return getattr(agent, "__name__", type(agent).__name__), runs


def _in_text(text: str, tasks: Collection[str]) -> list[tuple[str, list[Entrant]]]:
    """`NAME=AGENT` names an agent, and a name that comes again adds to its runs."""
    pairs: list[tuple[str, list[Entrant]]] = []
    named: dict[str, list[Entrant]] = {}
    for item in filter(None, map(str.strip, split_at_commas(text))):
        name, _, agent = (part.strip() for part in item.partition("="))
        # Options and paths may hold an equals sign too.
        is_unnamed = not (name and agent) or _WITH_OPTIONS.fullmatch(item) or Path(item).exists() or _matches(item)
        if is_unnamed:
            pairs.append((item, _entrants(item, tasks)))
        elif name in named:
            named[name] += _entrants(agent, tasks)
        else:
            named[name] = _entrants(agent, tasks)
            pairs.append((name, named[name]))
    return pairs


def split_at_commas(text: str) -> list[str]:
    """Split a list at its commas, except for those inside brackets."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and len(re.findall(r"[\[(]", parts[-1])) > len(re.findall(r"[\])]", parts[-1])):
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def paths_in(pattern: str) -> list[str]:
    """The paths that a pattern such as runs/ppo-* stands for. Any other text stands for itself."""
    if Path(pattern).exists() or not any(wildcard in pattern for wildcard in "*?["):
        return [pattern]
    if not (found := _matches(pattern)):
        raise InputError(f"agents: no run folder or model matches {pattern}")
    return found


def _matches(pattern: str) -> list[str]:
    return sorted(glob.glob(pattern))  # noqa: PTH207 (the pattern may be absolute)


def _is_list(agent: Any) -> bool:
    return isinstance(agent, Sequence) and not (isinstance(agent, str) or callable(agent))


def paths_of_task(pattern: str, task: str, tasks: Collection[str]) -> list[str]:
    """Those of `outage-walk` would match the pattern for `outage` too, and are left out of it."""
    longer = (other for other in tasks if task in other and other != task)
    taken = {path for other in longer for path in _matches(pattern.replace(TASK_MARK, other))}
    return [path for path in paths_in(pattern.replace(TASK_MARK, task)) if path not in taken]


def _by_task(agents: Mapping[str, Any], tasks: Collection[str]) -> list[Entrant]:
    """Run i has the i-th run of each task. A task with one agent gives that to every run."""
    if not tasks:
        raise InputError("agents: one for each task is for evaluate, bench and suite; give a single agent here")
    require_known("task", agents, tasks)
    runs = {task: _entrants(agents.get(task, [])) for task in tasks}
    if missing := [task for task, own in runs.items() if not own]:
        raise InputError(f"agents: a method by task needs an agent for each, and has none for {', '.join(missing)}")
    count = max(map(len, runs.values()))
    if uneven := [task for task, own in runs.items() if len(own) not in (1, count)]:
        raise InputError(f"agents: {uneven[0]} has {len(runs[uneven[0]])} runs and another task {count}; give as many")
    entrants = []
    for run in range(count):
        own = {task: runs[task][run % len(runs[task])] for task in tasks}
        sources = {task: each.source for task, each in own.items()}
        digests = digest(repr([each.digest for each in own.values()]).encode())
        entrants.append(Entrant(Kind.BY_TASK, sources, digest=digests, by_task=own))
    return entrants


def _entrants(agent: Any, tasks: Collection[str] = ()) -> list[Entrant]:
    """One for each training run."""
    if _is_list(agent):
        return [run for each in agent for run in _entrants(each, tasks)]
    if isinstance(agent, Mapping):
        return _by_task(agent, tasks)
    if isinstance(agent, str) and TASK_MARK in agent:
        return _by_task({task: paths_of_task(agent, task, tasks) for task in tasks}, tasks)
    if built_in := _built_in_of(agent):
        return [_built_in_entrant(*built_in)]
    if isinstance(agent, os.PathLike):
        return [_named_entrant(agent)]
    if not isinstance(agent, str):
        return [Entrant(Kind.OWN_CODE, None, factory_of(agent))]
    if agent.startswith(MARK) and not Path(agent).exists():
        return [Entrant(Kind.STORED, agent, stored=run) for run in stored_runs(agent)]
    return [_named_entrant(path) for path in paths_in(agent)]


def _named_entrant(agent: str | os.PathLike[str]) -> Entrant:
    """A run folder, a model's file or a `module:name`."""
    name = str(agent)
    if path := file_of(agent):
        data = read_agent_file(path)
        kind = Kind.POLICY_FILE if path.name == POLICY_FILE else Kind.OWN_CODE
        source = f".{os.sep}{name}" if name in AGENTS else name  # a folder with a built-in agent's name
        return Entrant(kind, source, factory_in_file(path, data), digest=digest(data))
    if ":" in name and not is_imported(name):
        return Entrant(Kind.OWN_MODULE, name)
    return Entrant(Kind.OWN_CODE, name, factory_of(name), digest=file_digest(name))


def _built_in_entrant(name: str, options: dict[str, Any]) -> Entrant:
    precoder = options.get("precoder", "")
    if not (callable(precoder) or ":" in precoder):
        factory = built_in_factory(name, options)
        return Entrant(Kind.BUILT_IN, _source_of(name, options), factory, built_in=(name, options))
    constants = {option: value for option, value in options.items() if option != "precoder"}
    options = options | {"precoder": resolve("precoder", precoder, {})}
    of_file = file_digest(precoder) if isinstance(precoder, str) else None
    factory = built_in_factory(name, options)
    return Entrant(Kind.OWN_CODE, _source_of(name, options), factory, digest=of_file, built_in=(name, constants))


def _built_in_of(agent: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and checked options of `partial(vlc_agents.make, "mr-an", alpha=0.5)` or of `mr-an(alpha=0.5)`."""
    options: Any
    if type(agent) is functools.partial and agent.func is vlc_agents.make and len(agent.args) == 1:
        name = agent.args[0]
        options = agent.keywords
    elif isinstance(agent, str) and (written := _WITH_OPTIONS.fullmatch(agent)):
        name = written[1]
        if written[2] is not None and not Path(agent).exists():
            require_known("agent", [name], AGENTS)
        options = written[2] or ""
    else:
        return None
    if not isinstance(name, str) or name not in AGENTS:
        return None
    return name, checked_options(name, _options_in(options) if isinstance(options, str) else options)


def _options_in(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(str.strip, split_at_commas(text)):
        option, equals, value = (part.strip() for part in item.partition("="))
        if not equals or option in options:
            raise InputError(f"agents: give each option once, as in mr-an(alpha=0.5); not {text!r}")
        try:
            options[option] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            options[option] = value
    return options


def _source_of(name: str, options: dict[str, Any]) -> str:
    """As `--agents` takes it."""
    shown = (f"{option}={name_of(value) if callable(value) else value}" for option, value in options.items())
    return f"{name}({', '.join(shown)})" if options else name

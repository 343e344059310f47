"""The one parser of agents. Whatever a user passes becomes an `Entrant`, which knows what kind of agent it is."""

import ast
import enum
import functools
import glob
import os
import re
import sys
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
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
from vlc_env.plugins import name_of, resolve
from vlc_env.sources import digest
from vlc_experiments.benchmark.identity import digests_of, module_of
from vlc_experiments.benchmark.isolation import isolated
from vlc_experiments.benchmark.stored_runs import MARK, StoredRun, stored_runs

_LISTS = Sequence, set, Iterator, KeysView, ValuesView, np.ndarray


class Kind(enum.Enum):
    BUILT_IN = enum.auto()
    POLICY_FILE = enum.auto()  # a run folder
    STORED = enum.auto()  # scores that the package holds; it is never played
    OWN_CODE = enum.auto()  # in this process's memory. It is played as it is there, and goes to workers by value.
    OWN_MODULE = enum.auto()  # a `module:name` that is not imported here. It is played from disk, in a new process.


@dataclass(frozen=True)
class Entrant:
    """One agent of a study. A file is read once, when it is parsed, so that retraining cannot change a run."""

    kind: Kind
    source: str | None  # as `--agents` would name it; None for an object
    factory: Factory | None = field(default=None, repr=False)  # of the kinds that are played from memory
    stored: StoredRun | None = field(default=None, repr=False)
    digests: dict[str, str] = field(default_factory=dict)  # of its file or module under "", and of that one's imports
    built_in: tuple[str, dict[str, Any]] | None = None  # its name and constants, even with a precoder of the user's

    @property
    def is_reusable(self) -> bool:
        """Whether its fingerprint covers all that decides its scores. A `.zip` may import any code."""
        return self.kind not in (Kind.OWN_CODE, Kind.OWN_MODULE)

    @property
    def is_object(self) -> bool:
        """Whether it may hold anything, and so is sent to other processes only when that is asked for."""
        return self.kind is Kind.OWN_CODE and (self.source is None or self.built_in is not None)

    def digests_under(self, label: str) -> dict[str, str]:
        return {name or label: value for name, value in self.digests.items()}

    def loaded_factory(self) -> Factory:
        """Call it in the process that plays: it imports a module of the user's."""
        return factory_of(self.source) if self.factory is None else self.factory


Methods = dict[str, list[Entrant]]  # each row of a board, with an entrant for each of its training runs


def methods_of(agents: Any) -> Methods:
    """From a dict by name, a list, or the text of `--agents`."""
    with isolated(0):  # loading a model draws from the global generators
        if isinstance(agents, Mapping):
            pairs = [(name, _entrants(agent)) for name, agent in agents.items()]
        elif isinstance(agents, str):
            pairs = _in_text(agents)
        else:
            pairs = list(map(_named, agents if isinstance(agents, _LISTS) else [agents]))
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("agents: give at least one agent, and each only once; a dict can give them names")
    for name, runs in pairs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"agents: a name must be text that is not empty (got {name!r})")
        if not runs:
            raise InputError(f"agents: {name!r} is an empty list")
    return dict(pairs)


def reusable_entrants(source: str | None) -> list[Entrant]:
    """What a stored `source` stands for, if that takes none of the user's code; and else nothing."""
    if source is None:
        return []
    is_run_folder = Path(source, POLICY_FILE).is_file()
    is_ours = ":" not in source and (source.startswith(MARK) or _built_in_of(source) is not None)
    return _entrants(source) if is_run_folder or is_ours else []


def _named(agent: Any) -> tuple[str, list[Entrant]]:
    """An agent in a list is named after itself, and a method after its first run."""
    runs = _entrants(agent)
    while _is_list(agent) and agent:
        agent = agent[0]
    if isinstance(agent, str | Path):
        return str(agent), runs
    if runs and runs[0].built_in:
        return str(runs[0].source), runs
    return getattr(agent, "__name__", type(agent).__name__), runs


def _in_text(text: str) -> list[tuple[str, list[Entrant]]]:
    """`NAME=AGENT` names an agent, and a name that comes again adds to its runs."""
    pairs: list[tuple[str, list[Entrant]]] = []
    named: dict[str, list[Entrant]] = {}
    for item in filter(None, map(str.strip, split_at_commas(text))):
        name, _, agent = (part.strip() for part in item.partition("="))
        # Options and paths may hold an equals sign too.
        is_unnamed = not (name and agent) or _built_in_of(item) or Path(item).exists() or _matches(item)
        if is_unnamed:
            pairs.append((item, _entrants(item)))
        elif name in named:
            named[name] += _entrants(agent)
        else:
            named[name] = _entrants(agent)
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


def _entrants(agent: Any) -> list[Entrant]:
    """One for each training run."""
    if _is_list(agent):
        return [run for each in agent for run in _entrants(each)]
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
        return Entrant(kind, source, factory_in_file(path, data), digests={"": digest(data)})
    if ":" in name and module_of(name) not in sys.modules:
        return Entrant(Kind.OWN_MODULE, name)
    return Entrant(Kind.OWN_CODE, name, factory_of(name), digests=digests_of("", name))


def _built_in_entrant(name: str, options: dict[str, Any]) -> Entrant:
    precoder = options.get("precoder", "")
    if not (callable(precoder) or ":" in precoder):
        factory = built_in_factory(name, options)
        return Entrant(Kind.BUILT_IN, _source_of(name, options), factory, built_in=(name, options))
    constants = {option: value for option, value in options.items() if option != "precoder"}
    options = options | {"precoder": resolve("precoder", precoder, {})}
    digests = digests_of("", precoder) if isinstance(precoder, str) else {}
    factory = built_in_factory(name, options)
    return Entrant(Kind.OWN_CODE, _source_of(name, options), factory, digests=digests, built_in=(name, constants))


def _built_in_of(agent: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and checked options of `partial(vlc_agents.make, "mr-an", alpha=0.5)` or of `mr-an(alpha=0.5)`."""
    options: Any
    if type(agent) is functools.partial and agent.func is vlc_agents.make and len(agent.args) == 1:
        name = agent.args[0]
        options = agent.keywords
    elif isinstance(agent, str) and (written := re.fullmatch(r"([\w-]+)(?:\((.*)\))?", agent)):
        name = written[1]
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

"""Reads the `agents` of a run as methods: each has a name, and one agent for each training run."""

import glob
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import InputError
from vlc_experiments.benchmark.options import options_in, source_of, split_at_commas
from vlc_experiments.benchmark.stored_runs import MARK, StoredRun, stored_runs

_LISTS = Sequence, set, Iterator, KeysView, ValuesView, np.ndarray


def methods_of(agents: Any) -> dict[str, list[Any]]:
    """From a dict by name, a list, or the text of `--agents`."""
    if isinstance(agents, Mapping):
        pairs = [(name, _runs(agent)) for name, agent in agents.items()]
    elif isinstance(agents, str):
        pairs = _in_text(agents)
    else:
        listed = list(agents) if isinstance(agents, _LISTS) else [agents]
        pairs = [(_label(agent), _runs(agent)) for agent in listed]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("agents: give at least one agent, and each only once; a dict can give them names")
    for name, runs in pairs:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"agents: a name must be text that is not empty (got {name!r})")
        if not runs:
            raise InputError(f"agents: {name!r} is an empty list")
    return dict(pairs)


def _in_text(text: str) -> list[tuple[str, list[Any]]]:
    """`NAME=AGENT` names an agent, and a name that comes again adds to its runs."""
    pairs: list[tuple[str, list[Any]]] = []
    named: dict[str, list[Any]] = {}
    for item in filter(None, map(str.strip, split_at_commas(text))):
        name, _, agent = (part.strip() for part in item.partition("="))
        is_unnamed = not (name and agent) or options_in(item) or Path(item).exists() or _matches(item)
        if is_unnamed:  # options and paths may hold an equals sign too
            pairs.append((item, _runs(item)))
        elif name in named:
            named[name] += _runs(agent)
        else:
            named[name] = _runs(agent)
            pairs.append((name, named[name]))
    return pairs


def _matches(pattern: str) -> list[str]:
    return sorted(glob.glob(pattern))  # noqa: PTH207 (the pattern may be absolute)


def _is_list(agent: Any) -> bool:
    return isinstance(agent, Sequence) and not (isinstance(agent, str | StoredRun) or callable(agent))


def _runs(agent: Any) -> list[Any]:
    if _is_list(agent):
        return [run for each in agent for run in _runs(each)]
    if not isinstance(agent, str) or options_in(agent) or Path(agent).exists():
        return [agent]
    if agent.startswith(MARK):
        return stored_runs(agent)
    if not any(wildcard in agent for wildcard in "*?["):
        return [agent]
    if not (found := _matches(agent)):
        raise InputError(f"agents: no run folder or model matches {agent}")
    return found


def _label(agent: Any) -> str:
    if _is_list(agent) and agent:
        return _label(agent[0])
    if not isinstance(agent, str) and (built_in := options_in(agent)):
        return source_of(*built_in)
    return str(agent) if isinstance(agent, str | Path) else getattr(agent, "__name__", type(agent).__name__)

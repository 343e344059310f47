"""Anything that stands for an agent, in a form that a run can fingerprint and send to a worker."""

import io
import os
import pickle
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

from vlc_agents.interface import Factory
from vlc_agents.learned.agent import POLICY_FILE
from vlc_agents.registry import AGENTS, factory_in_file, factory_of, file_of, read_agent_file
from vlc_agents.sb3 import is_model, training_wrappers
from vlc_env import InputError
from vlc_experiments.benchmark.identity import digest, module_digest, users_modules

_loaded: dict[str, Factory] = {}


@dataclass(frozen=True)
class Player:
    """A file is read once, when the run begins, so that retraining cannot change a run that is under way."""

    source: str | None  # as `--agents` would name it; None for an object
    digest: str | None = None  # of its file; None for a built-in agent or an object
    file: Path | None = None
    data: bytes | None = field(default=None, repr=False)  # the file's, or the object's pickle
    agent: Any = None  # the object, in the process that owns it

    @property
    def sealed(self) -> bool:
        """Whether the fingerprint covers all that decides its scores. A model's `.zip` may import any code."""
        return self.source in AGENTS or (self.file is not None and self.file.name == POLICY_FILE)

    def factory(self, run: str) -> Factory:
        if self.data is None:
            factory = factory_of(self.agent if self.source is None else self.source)
            if self.digest and module_digest(str(self.source)) != self.digest:
                raise InputError(f"agent {self.source!r}: its module is not the one that the run began with")
            return factory
        if (key := f"{run} {self.digest}") not in _loaded:
            for old in [name for name in _loaded if not name.startswith(run)]:
                _loaded.pop(old, None)
            _loaded[key] = factory_in_file(self.file, self.data) if self.file else factory_of(pickle.loads(self.data))
        return _loaded[key]

    def for_workers(self, name: str) -> "Player":
        if self.source is not None:
            return self
        data = _pickled(name, self.agent)
        return replace(self, data=data, digest=digest(data), agent=None)


def player_of(agent: Any) -> Player:
    """Whatever is wrong with the name or the file is found here."""
    if not isinstance(agent, str | os.PathLike):
        factory_of(agent)
        return Player(None, agent=agent)
    if path := file_of(agent):
        factory_in_file(path, data := read_agent_file(path))
        return Player(f".{os.sep}" * (str(agent) in AGENTS) + str(agent), digest(data), path, data)
    factory_of(agent)
    return Player(str(agent), None if agent in AGENTS else module_digest(str(agent)))


def _blank(kind: type) -> object:
    return object.__new__(kind)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not (hasattr(type(value), "_excluded_save_params") and is_model(value)):
            return super().reducer_override(value)
        # A Stable-Baselines3 model goes without its environments, open log files and buffers.
        heavy = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
        state = vars(value) | dict.fromkeys(heavy) | {"trained_under": training_wrappers(value)}
        return _blank, (type(value),), state


def _pickled(name: str, agent: Any) -> bytes:
    """The user's own classes go by value where they can, so that a worker plays the very code that is in memory."""
    already = cloudpickle.list_registry_pickle_by_value()
    for modules in ([module for module in users_modules() if module.__name__ not in already], []):
        try:
            for module in modules:
                with suppress(ValueError):
                    cloudpickle.register_pickle_by_value(module)
            _Pickler(file := io.BytesIO()).dump(agent)
            return file.getvalue()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
        finally:
            for module in modules:
                with suppress(ValueError):
                    cloudpickle.unregister_pickle_by_value(module)
    raise InputError(f"agent {name!r}: cannot be sent to other processes ({cause}); use jobs=1")

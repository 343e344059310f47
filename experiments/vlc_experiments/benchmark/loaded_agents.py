"""Anything that stands for an agent, in a form that a run can fingerprint and send to a worker.

What is in this process's memory is played as it is there, and goes to workers by value. A `module:name` that has not
been imported here is played as it is on disk, in a new process.
"""

import functools
import io
import os
import pickle
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import cloudpickle

from vlc_agents.interface import Factory
from vlc_agents.learned.policy import POLICY_FILE
from vlc_agents.registry import AGENTS, built_in_factory, factory_in_file, factory_of, file_of
from vlc_agents.sb3.loading import read_agent_file
from vlc_agents.sb3.playing import is_model
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import users_functions
from vlc_env.plugins import resolve
from vlc_env.sources import digest
from vlc_experiments.benchmark.identity import digests_of, module_of, users_modules
from vlc_experiments.benchmark.isolation import PROCESS_STATE
from vlc_experiments.benchmark.options import has_own_function, options_in, source_of


@dataclass(frozen=True)
class LoadedAgent:
    """A file is read once, when the run begins, so that retraining cannot change a run that is under way."""

    source: str | None  # as `--agents` would name it; None for an object
    digests: dict[str, str] = field(default_factory=dict)  # of its file, and of any modules that it imports
    reusable: bool = False  # whether the fingerprint covers all that decides its scores; a `.zip` may import any code
    made: Any = field(default=None, repr=False)  # its factory, or `packed` of that; None to go by `source`
    built_in: tuple[str, dict[str, Any]] | None = None  # its name, and those of its options that are no functions

    @property
    def on_disk(self) -> bool:
        """Whether it is a `module:name` that this process has not imported."""
        return self.made is None and not self.reusable

    @property
    def is_object(self) -> bool:
        """Whether it lives only in this process's memory."""
        return self.source is None or bool(self.built_in and not self.reusable)

    def factory(self) -> Factory:
        if isinstance(self.made, bytes):
            return unpacked(self.made)
        if self.made is not None:
            return self.made
        return built_in_factory(*self.built_in) if self.built_in else factory_of(self.source)


def load_agent(label: str, agent: Any) -> LoadedAgent:
    if built_in := options_in(agent):
        name, options = built_in
        if not has_own_function(options):
            return LoadedAgent(source_of(name, options), reusable=True, built_in=built_in)
        options["precoder"] = resolve("precoder", options["precoder"], {})
        others = {option: value for option, value in options.items() if option != "precoder"}
        return LoadedAgent(source_of(name, options), made=built_in_factory(name, options), built_in=(name, others))
    if not isinstance(agent, str | os.PathLike):
        return LoadedAgent(None, made=factory_of(agent))
    if path := file_of(agent):
        data = read_agent_file(path)
        source = f".{os.sep}{agent}" if str(agent) in AGENTS else str(agent)  # a folder with a built-in agent's name
        return LoadedAgent(source, {label: digest(data)}, path.name == POLICY_FILE, factory_in_file(path, data))
    if ":" in (name := str(agent)) and module_of(name) not in sys.modules:
        return LoadedAgent(name)
    factory = factory_of(name)
    return LoadedAgent(name, digests_of(label, name), made=factory)


class CannotBeSent(Exception):
    """A worker would not play the very code and weights that are in memory."""


def packed_scenario(scenario: Scenario) -> Scenario | bytes:
    """The scenario, `packed` with any of its functions that are in this process's memory."""
    loaded = {
        key: resolve(key, given, {})
        for key, given in users_functions(scenario).items()
        if callable(given) or module_of(given) in sys.modules
    }
    return packed(scenario.model_copy(update=loaded)) if loaded else scenario


def packed(value: Any) -> bytes:
    """`value` with the user's code that it needs."""
    with PROCESS_STATE, ExitStack() as stack:
        own = users_modules()
        for name in own.keys() - cloudpickle.list_registry_pickle_by_value():
            if own[name].__name__ == name:
                cloudpickle.register_pickle_by_value(own[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        pickler = _Pickler(file := io.BytesIO())
        pickler.own, pickler.wanted = own, []
        try:
            pickler.dump(value)
            for name in pickler.wanted:  # it grows as modules are read
                pickler.dump(own[name])
        except Exception as error:
            raise CannotBeSent(f"{type(error).__name__}: {error}") from None
    return file.getvalue()


def require_picklable(name: str, value: Any) -> None:
    try:
        _Pickler(io.BytesIO()).dump(value)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"agent {name!r}: cannot be sent to other processes ({cause}); use jobs=1") from None


sent_modules: set[str] = set()  # in a worker, those that came by value


@functools.lru_cache(maxsize=64)
def unpacked(data: bytes) -> Any:
    reader = pickle.Unpickler(file := io.BytesIO(data))
    try:
        value = reader.load()
        while file.tell() < len(data):
            module = reader.load()
            sys.modules[module.__name__] = module
            sent_modules.add(module.__name__)
    except Exception as error:
        raise CannotBeSent(f"{type(error).__name__}: {error}") from None
    return value


class _Pickler(cloudpickle.Pickler):
    """cloudpickle, which also sends the modules that a function imports, cached functions, and models made light."""

    own: Any = None  # the user's modules, if they go by value
    wanted: list[str]  # those of them that a function imports

    def reducer_override(self, value: Any) -> Any:
        if self.own is not None and isinstance(value, FunctionType):  # for imports inside a function
            self.wanted += [name for name in value.__code__.co_names if name in self.own and name not in self.wanted]
        is_cached_function = type(value) is type(unpacked)  # cloudpickle would send it by name
        if is_cached_function and value.__module__ in ("__main__", *(self.own or ())):
            if self.own is not None and value.cache_info().currsize:
                raise CannotBeSent(f"the cache of {value.__name__} holds what this process loaded")
            return _cached, (value.__wrapped__,)
        if hasattr(type(value), "_excluded_save_params") and is_model(value):
            from vlc_agents.sb3.stack import training_stack

            # A Stable-Baselines3 model goes without its environments, open log files and buffers.
            heavy = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
            state = vars(value) | dict.fromkeys(heavy) | {"training_stack": training_stack(value)}
            return _blank, (type(value),), state
        return super().reducer_override(value)


def _blank(kind: type) -> object:
    return object.__new__(kind)


def _cached(function: Any) -> Any:
    return functools.cache(function)

"""Sends what is in this process's memory to a worker by value, with the user's code that it needs."""

import functools
import io
import pickle
import sys
from contextlib import ExitStack
from types import FunctionType
from typing import Any

import cloudpickle

from vlc_agents.sb3.playing import is_model
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import users_functions
from vlc_env.plugins import resolve
from vlc_experiments.benchmark.identity import module_of, users_modules
from vlc_experiments.benchmark.isolation import PROCESS_STATE


class CannotBeSent(Exception):
    """A worker would not play the very code and weights that are in memory."""


def packed_scenario(scenario: Scenario) -> bytes:
    """The scenario, `packed` with any of its functions that are in this process's memory."""
    loaded = {
        key: resolve(key, given, {})
        for key, given in users_functions(scenario).items()
        if callable(given) or module_of(given) in sys.modules
    }
    return packed(scenario.model_copy(update=loaded))


def packed(value: Any) -> bytes:
    """`value` with the user's code that it needs."""
    with PROCESS_STATE, ExitStack() as stack:
        own = users_modules()
        for name in own.keys() - cloudpickle.list_registry_pickle_by_value():
            if own[name].__name__ == name:
                cloudpickle.register_pickle_by_value(own[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, own[name])
        file = io.BytesIO()
        pickler = _Pickler(file)
        pickler.own = own
        pickler.wanted = []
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

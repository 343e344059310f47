"""Named arrays for a batch of rooms, and `stage`, which runs a kernel on them."""

import copy
import functools
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config import limits
from vlc_env.config.scenario import Scenario
from vlc_env.jit import Kernel
from vlc_env.physics.queues import services

Flat = Annotated[Floats, "flat"]  # asks `stage` for an array as one row, over the users of one room after another


class BatchState:
    """Arrays for `count` rooms of one scenario. Every attribute that is an array has the room as its first axis.

    Attributes:
        constants: What all rooms share, by name: at first each user's `theta`, `demand_bps` (its effective
            bandwidth) and `need` (the service of that bandwidth), and whether guarantees are `on_delay` in real
            queues, or `on_promise`, which is the statistical one.
    """

    def __init__(self, scenario: Scenario, count: int) -> None:
        self.scenario = scenario
        self.count = count
        self.room_bytes = 0
        theta = scenario.user_qos_exponents
        demand_bps = scenario.user_bandwidths_bps
        self.constants: dict[str, Any] = {
            "theta": theta,
            "demand_bps": demand_bps,
            "need": services(theta, demand_bps),
            "on_delay": scenario.guarantee == "delay",
            "on_promise": scenario.guarantee == "statistical",
        }
        self.bound_kernels: dict[object, Callable[..., Any]] = {}  # calls with this state's arrays filled in
        self.info_readers: dict[int | None, Any] = {}  # the same for `info`, by room

    def new_array(self, *shape: int, dtype: Any = float) -> Any:
        """Zeros of that shape for each room, or an error if a room would be too large."""
        self.room_bytes += math.prod(shape) * np.dtype(dtype).itemsize
        limits.require_at_most("bytes for one environment", 2 * self.room_bytes, limits.BATCH_BYTES)
        return np.zeros((self.count, *shape), dtype)

    def part(self, start: int, stop: int) -> Self:
        """Some of the rooms, on the same memory. Two names for one array remain so."""
        part = object.__new__(type(self))
        views = {id(value): value[start:stop] for value in vars(self).values() if isinstance(value, np.ndarray)}
        vars(part).update({name: views.get(id(value), value) for name, value in vars(self).items()})
        part.count = stop - start
        part.bound_kernels = {}
        part.info_readers = {}
        return part

    def look_up(self, name: str, flat: bool) -> Any:
        """The value for a stage's parameter of that name."""
        if name in self.constants:
            return np.tile(self.constants[name], self.count) if flat else self.constants[name]
        value = getattr(self if hasattr(self, name) else self.scenario, name)
        return value.reshape(-1) if flat else value

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"bound_kernels": {}, "info_readers": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive on read-only buffers, so each is copied. A user's function must stay the same object.
        kept = {id(value): value for name, value in state.items() if name == "scenario" or callable(value)}
        vars(self).update(copy.deepcopy(state, kept))


def stage(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel, to be called with a `BatchState` in place of its first arguments.

    Each parameter is filled by name, once: with that constant or array of the state, or that key of the scenario.
    Further arguments of the call fill the last parameters, and must have the same types in every call.
    """
    compiled = function if isinstance(function, Kernel) else Kernel(function, _nrt=False)
    parameters = list(inspect.signature(compiled.function).parameters.values())

    def run(state: BatchState, *given: Any) -> Any:
        try:
            call = state.bound_kernels[run]
        except KeyError:
            wanted = parameters[: len(parameters) - len(given)]
            own = [state.look_up(each.name, flat=each.annotation == Flat) for each in wanted]
            call = state.bound_kernels[run] = functools.partial(compiled.unchecked(*own, *given), *own)
        return call(*given)

    return functools.update_wrapper(run, compiled.function)

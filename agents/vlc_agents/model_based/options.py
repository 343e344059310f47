"""Builds a model-based agent from a scheduler, a precoder and their constants."""

from collections.abc import Callable
from typing import Any, NamedTuple

from vlc_agents.model_based.precoders import (
    BestPrecoders,
    FullPower,
    MatchedPrecoders,
    OwnPrecoders,
    Precoders,
    Reweighed,
    SwarmPrecoders,
    ZeroForcing,
)
from vlc_agents.model_based.scheduler import Scheduler
from vlc_agents.model_based.swarm import ITERATIONS, PARTICLES
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import MARGIN_LIMIT_DB
from vlc_env.errors import finite_array, require_within, unknown_name, whole_number
from vlc_env.plugins import resolve
from vlc_env.values import plain

# Each precoder by name, with its options and their defaults.
PRECODERS: dict[str, tuple[Callable[..., Precoders], dict[str, Any]]] = {
    "mrt": (MatchedPrecoders, {"alpha": 0.7}),
    "zf": (ZeroForcing, {"alpha": 1.0}),
    "pso": (SwarmPrecoders, {"particles": PARTICLES, "iterations": ITERATIONS}),
    "best": (BestPrecoders, {}),
    "ones": (FullPower, {"alpha": 0.3}),
}
_RANGES = {"alpha": (0, 1), "window_slots": (1, 1e9), "penalty_weight": (0, 1e15)}
_MOST_PARTICLES_OR_ITERATIONS = 10_000


def checked_option(name: str, value: Any) -> Any:
    """An option's value in Python's own types, or an error."""
    if name in ("particles", "iterations"):
        return whole_number(name, value, 1, _MOST_PARTICLES_OR_ITERATIONS)
    if name == "margins_db":
        require_within(name, margins_db := finite_array(name, value, (2,)), -MARGIN_LIMIT_DB, MARGIN_LIMIT_DB)
        return tuple(margins_db.tolist())
    if name in _RANGES:
        if isinstance(plain(value), bool):
            raise InputError(f"{name}: must be a number (got {value!r})")
        require_within(name, number := finite_array(name, value, ()), *_RANGES[name])
        return float(number)
    if not (callable(value) or isinstance(value, str)):
        raise InputError(f"precoder: must be {', '.join(PRECODERS)}, a function or module:function (got {value!r})")
    if isinstance(value, str) and ":" not in value and value not in PRECODERS:
        raise unknown_name("precoder", value, PRECODERS)
    return value


class Design(NamedTuple):
    """A scheduler, with the precoder and the power split that it has unless others are asked for."""

    scheduler: type[Scheduler]
    precoder: str = "best"
    alpha: float | None = None

    def precoder_defaults(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options of the precoder in use."""
        precoder = options.get("precoder", self.precoder)
        if "precoder" not in self.scheduler.options or not (isinstance(precoder, str) and precoder in PRECODERS):
            return {}
        _, defaults = PRECODERS[precoder]
        return defaults | {"alpha": self.alpha} if "alpha" in defaults and self.alpha is not None else defaults

    def build(self, scenario: Scenario, options: dict[str, Any]) -> Scheduler:
        """`options` have been checked."""
        if "precoder" not in options:
            options = self.scheduler.precoder_options(scenario) | options
        precoder = options.get("precoder", self.precoder)
        precoders: Precoders
        if isinstance(precoder, str) and precoder in PRECODERS:
            kind, _ = PRECODERS[precoder]
            constants = {name: options.get(name, value) for name, value in self.precoder_defaults(options).items()}
            precoders = kind(scenario, **constants)
        else:
            precoders = OwnPrecoders(scenario, resolve("precoder", precoder, {}))
        gives_secrecy_rates = not isinstance(precoders, MatchedPrecoders)
        if gives_secrecy_rates != self.scheduler.weighs_secrecy:
            precoders = Reweighed(scenario, precoders, self.scheduler.weighs_secrecy)
        own = {name: options[name] for name in self.scheduler.options if name in options and name != "precoder"}
        return self.scheduler(scenario, precoders, **own)

"""Lets an agent written for one of the environments, or for threshold cells, play another."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_agents.interface import (
    FEATURES,
    FULL,
    PICK,
    SCHEDULE,
    Agent,
    Env,
    Factory,
    env_id_of,
    has_unknown_wrappers,
    scenario_of,
    seed_action_spaces,
)
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_agents.own_rows import OnOwnRows, require_plain
from vlc_env import InputError, pack_action
from vlc_env.arrays import Floats32
from vlc_env.errors import finite_array
from vlc_env.features.batch import FeatureBatch
from vlc_env.simulation.admission import NOT_THIS_SLOT, admitted
from vlc_env.spaces.action import as_action, schedule_priorities, with_margins
from vlc_env.spaces.columns import PRIORITY
from vlc_env.spaces.observation import ObservationFormat, observation_format
from vlc_env.spaces.picks import Picks


class _Adapter:
    """`inner` is the environment that the agent was made for. It is never stepped."""

    def __init__(self, agent: Agent, inner: Env) -> None:
        self.agent = agent
        self.inner = inner
        self._scenario = scenario_of(inner)
        self._format = observation_format(self._scenario)

    def reset(self, seed: int | None = None) -> None:
        seed_action_spaces(self.inner, seed)
        self.agent.reset(seed=seed)

    def _priorities(self, observation: Floats32) -> Any:
        return finite_array("action", self.agent.act(observation), (self._scenario.n_users,)).clip(-1, 1)


class _SchedulerInFull(_Adapter):
    def __init__(self, agent: Agent, inner: Env) -> None:
        super().__init__(agent, inner)
        self._precoders = BestPrecoders(self._scenario)

    def reset(self, seed: int | None = None) -> None:
        self._precoders.reset(seed)
        super().reset(seed)

    def act(self, observation: Floats32) -> Floats32:
        plan = self._precoders.plan(self._format.decode(observation))
        return pack_action(self._priorities(self._format.with_rates(observation, plan.rate_bps)), *plan[:2])


class _FeaturesInFull(_Adapter):
    def __init__(self, agent: Agent, inner: Env) -> None:
        super().__init__(agent, inner)
        self._features = FeatureBatch(self._scenario, 1)

    def act(self, observation: Floats32) -> Floats32:
        choices = self.agent.act(self._features.describe(observation).ravel())
        return self._features.actions_for(as_action(choices, self.inner.action_space.shape)[None])[0]  # type: ignore[arg-type]


class _PickerInSchedule(_Adapter):
    def act(self, observation: Floats32) -> Floats32:
        picks = Picks(observation, self._format)
        while picks.admits(self.agent.act(picks.observation())):
            pass
        return picks.priorities()


class _SchedulerInPick(_Adapter):
    def act(self, observation: Floats32) -> Any:
        rows = np.reshape(observation, (self._scenario.n_users, -1))
        row = self._format.rows["pick"]
        already_admitted = rows[:, row.starts.admitted] > 0
        allowed = rows[:, row.starts.allowed] > 0
        if not already_admitted.any():
            self._priority = self._priorities(self._format.rows["schedule"].rebuilt(rows, row).ravel())
        waiting = allowed & (self._priority > NOT_THIS_SLOT)
        end_slot = np.int64(len(rows))
        return np.where(waiting, self._priority, NOT_THIS_SLOT).argmax() if waiting.any() else end_slot


class _WithThresholdCells(_Adapter):
    """Hides the candidates from an agent that does not form cells, and claims whole cells for the users it admits."""

    def __init__(self, agent: Agent, inner: Env, form: ObservationFormat) -> None:
        super().__init__(agent, inner)
        self._outer_format = form

    def act(self, observation: Floats32) -> Floats32:
        inner = self._format
        outer = self._outer_format
        rows = inner.rows["full"].rebuilt(np.reshape(observation, (inner.n_users, -1)), outer.rows["full"])
        action = as_action(self.agent.act(rows.ravel()), self.inner.action_space.shape)  # type: ignore[arg-type]
        action = action.reshape(inner.n_users, -1)
        priority = finite_array("action", action[:, PRIORITY]).clip(-1, 1)
        chosen = admitted(priority, rows[:, inner.rows["full"]["conflicts"]] > 0.5)
        changed = {"priority": schedule_priorities(chosen)[:, None], "claims": np.zeros((len(rows), inner.cell_aps))}
        return outer.action_rows["full"].rebuilt(action, inner.action_rows["full"], **changed).ravel()


class _WithFixedMargins(_Adapter):
    def act(self, observation: Floats32) -> Floats32:
        rows = self.agent.act(observation).reshape(self._scenario.n_users, -1)
        return with_margins(rows, np.tile(self._scenario.margins_db, (len(rows), 1)))  # type: ignore[arg-type]


def with_fixed_margins(factory: Factory, env: Env, margins_db: tuple[float, float]) -> Agent:
    """An agent that chooses no margins, for an `env` whose actions end with them."""
    if env_id_of(env) != FULL:
        raise InputError(f"this agent chooses no margins, so it needs {FULL}, which has the same episodes")
    inner = gym.make(FULL, scenario=scenario_of(env), margins_db=margins_db)
    return _WithFixedMargins(factory(inner), inner)


_ADAPTERS: dict[tuple[str, str], Any] = {  # by the id that the agent was written for, and the one that it plays
    (SCHEDULE, FULL): _SchedulerInFull,
    (FEATURES, FULL): _FeaturesInFull,
    (PICK, SCHEDULE): _PickerInSchedule,
    (SCHEDULE, PICK): _SchedulerInPick,
}


def adapted(factory: Factory, written_for: str, env: Env, forms_cells: bool = False) -> Agent:
    """An agent for `env`, from a factory of agents for the id `written_for`. It sees what it would see there.

    Unless it `forms_cells`, it plays with threshold cells in any scenario.
    """
    playing = env_id_of(env)
    scenario = scenario_of(env)
    if forms_cells and scenario.cell_formation != "agent":
        raise InputError(
            'this agent forms cells, so it needs cell_formation = "agent", as in the scenarios cells and crowd'
        )
    same_cells = forms_cells or scenario.cell_formation == "threshold"
    if playing == written_for and same_cells:
        return factory(env)
    if playing == FEATURES:
        cause = "does not form cells" if written_for == FEATURES else "does not act on features"
        raise InputError(f"this agent {cause}, so it needs {FULL}, which has the same episodes as {playing}")
    if written_for in (FULL, FEATURES) and playing != FULL:
        raise InputError(f"this agent chooses its own precoders, so it needs {FULL}, not {playing}")
    require_plain(
        env, f"an agent for {written_for}" if same_cells else f"an agent for {written_for} with threshold cells"
    )
    if not same_cells:
        inner = gym.make(FULL, scenario=scenario, cell_formation="threshold")
        return _WithThresholdCells(adapted(factory, written_for, inner), inner, observation_format(scenario))
    if (written_for, playing) == (PICK, FULL):
        return adapted(lambda inner: adapted(factory, PICK, inner), SCHEDULE, env)
    agent = factory(inner := gym.make(written_for, scenario=scenario))
    if getattr(agent, "plays_in", inner) is not inner:
        raise InputError(
            "the agent needs wrappers, which cannot be applied from inside another environment; "
            f"score it as vlc_agents.Policy(model, env_id={written_for!r}, wrap=...)"
        )
    return _ADAPTERS[written_for, playing](agent, inner)


def innermost(agent: Agent, env: Env) -> tuple[Any, Env]:
    """The agent inside any adapters, and the environment that it was made for."""
    while isinstance(agent, _Adapter | OnOwnRows):
        env = getattr(agent, "inner", env)
        agent = agent.agent
    return agent, env


def with_best_precoders(factory: Factory, env: Env) -> Agent:
    """Lets an agent that only schedules play another id, with `best_precoder` in every cell.

    Args:
        factory: Makes an agent from a `SecureVLCSchedule-v0`. The agent sees what it would see there.
        env: The environment to play: any id but `SecureVLCFeatures-v0`.

    Returns:
        An agent for `env`.
    """
    if env_id_of(env) == SCHEDULE or not has_unknown_wrappers(env):
        return adapted(factory, SCHEDULE, env)
    return OnOwnRows("with_best_precoders", lambda bare: adapted(factory, SCHEDULE, bare), env)

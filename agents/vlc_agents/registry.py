"""The built-in agents by name, and `make`."""

import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from vlc_agents.adapters import adapted
from vlc_agents.interface import FEATURES, FULL, SCHEDULE, Agent, Env, Factory, env_id_of, scenario_of
from vlc_agents.learned.agent import policy_agent, shipped_agent
from vlc_agents.learned.policy import POLICY_FILE, StoredPolicy
from vlc_agents.model_based.classic import MaxRate, ProportionalFair, RandomAgent, RoundRobin
from vlc_agents.model_based.esr import EsrScheduler
from vlc_agents.model_based.lyapunov import ExactLyapunov, Lyapunov, TunedLyapunov
from vlc_agents.model_based.planner.agent import Planner
from vlc_agents.model_based.planner.cell_agents import CellPlanner, Strongest
from vlc_agents.model_based.precoders import BestPrecoders, FullPower, MatchedPrecoders, SwarmPrecoders
from vlc_agents.model_based.queue_aware import MaxWeight, ModifiedLargestDelay
from vlc_agents.model_based.tracker.agent import Tracker
from vlc_agents.own_rows import BuiltInAgent
from vlc_agents.policy import Policy
from vlc_agents.sb3.loading import load_policy, read_agent_file
from vlc_agents.sb3.playing import ModelFactory, is_model
from vlc_env import InputError
from vlc_env.plugins import find


class Entry(NamedTuple):
    factory: Factory
    description: str
    forms_cells: bool = False
    for_late_reports: bool = False  # with fresh ones it is another agent's twin


def _model_based(scheduler: Any, precoders: Any, env: Env) -> Agent:
    def build(inner: Env) -> Agent:
        return scheduler(scenario_of(inner), precoders(scenario_of(inner)))

    return adapted(build, FULL if env_id_of(env) == FULL else SCHEDULE, env)


def _entry(scheduler: Any, precoders: Any, description: str) -> Entry:
    return Entry(partial(_model_based, scheduler, precoders), description)


def _cell_former(kind: Any, env: Env) -> Agent:
    return adapted(
        lambda inner: kind(scenario_of(inner), BestPrecoders(scenario_of(inner))), FULL, env, forms_cells=True
    )


def _learned(name: str, description: str) -> Entry:
    return Entry(partial(shipped_agent, name), description)


def _random(env: Env) -> Agent:
    return (
        RandomAgent(env)
        if env_id_of(env) == FEATURES
        else adapted(RandomAgent, FULL if env_id_of(env) == FULL else SCHEDULE, env)
    )


_NO_NOISE, _NOISE = partial(MatchedPrecoders, alpha=1.0), partial(MatchedPrecoders, alpha=0.7)
# New entries go last: an agent's place here picks its colour.
AGENTS = {
    "lyapunov": _entry(Lyapunov, SwarmPrecoders, "The paper's agent: particle swarm, then greedy on the DPP"),
    "mr": _entry(MaxRate, _NO_NOISE, "Maximum rate, no artificial noise"),
    "pf": _entry(ProportionalFair, _NO_NOISE, "Proportional fair, no artificial noise"),
    "mr-an": _entry(MaxRate, _NOISE, "Maximum rate, alpha = 0.7"),
    "pf-an": _entry(ProportionalFair, _NOISE, "Proportional fair, alpha = 0.7"),
    "random": Entry(_random, "Uniform random actions"),
    "round-robin": _entry(RoundRobin, _NOISE, "Longest wait first, alpha = 0.7"),
    "lyapunov-exact": _entry(ExactLyapunov, BestPrecoders, "The paper's per-slot problem, solved exactly"),
    "esr": _entry(EsrScheduler, BestPrecoders, "Plans for the highest mean ESR that meets every ESR guarantee"),
    "ppo-schedule": _learned("ppo-schedule", "Graph policy trained with PPO; best precoders"),
    "ppo-full": _learned("ppo-full", "Imitation of esr, by a graph policy that also picks alpha and w"),
    "sac-schedule": _learned("sac-schedule", "Graph policy trained with SAC; best precoders"),
    "jam": _entry(EsrScheduler, partial(FullPower, alpha=0.3), "esr's schedule; all-ones precoder, alpha = 0.3"),
    "max-weight": _entry(MaxWeight, BestPrecoders, "Backlog x rate; best precoders"),
    "mlwdf": _entry(ModifiedLargestDelay, BestPrecoders, "Oldest bit's age x rate / mean rate; best precoders"),
    "planner": _entry(Planner, BestPrecoders, "Model-based: joint precoders, unseen listeners, prices on deadlines"),
    "generalist": _learned("generalist", "One learned graph policy for every task; also precodes, with no solver"),
    "lyapunov-tuned": _entry(TunedLyapunov, SwarmPrecoders, "The paper's agent, with V chosen on validation seeds"),
    "strongest": Entry(partial(_cell_former, Strongest), "Forms cells: each AP to the user that hears it best", True),
    "cell-planner": Entry(partial(_cell_former, CellPlanner), "Forms cells by search, with planner's prices", True),
    "ppo-reward": _learned("ppo-reward", "PPO from reward alone, on one small network that all users share"),
    "cell-learner": _learned("cell-learner", "Forms cells: the same network, which also bids for APs")._replace(
        forms_cells=True
    ),
    "tracker": _entry(Tracker, BestPrecoders, "For late reports: planner, on samples of the present channel")._replace(
        for_late_reports=True
    ),
}


def file_of(name: str | os.PathLike[str]) -> Path | None:
    """The file that holds the agent of that name: a model's `.zip`, or the policy in a run's folder."""
    path = Path(name)
    if isinstance(name, str) and name in AGENTS:
        return None
    if path.suffix.lower() == ".zip" and not path.is_dir():
        return path
    is_folder = not isinstance(name, str) or path.is_dir() or (":" not in name and len(path.parts) > 1)
    return path / POLICY_FILE if is_folder else None


def factory_in_file(path: Path, data: bytes) -> Factory:
    if path.name == POLICY_FILE:
        return partial(BuiltInAgent, str(path.parent), partial(policy_agent, StoredPolicy.read(path, data)))
    return ModelFactory(load_policy(str(path), data))


def factory_of(agent: Any) -> Factory:
    """The factory for anything that stands for an agent."""
    if isinstance(agent, str | os.PathLike):
        if path := file_of(agent):
            return factory_in_file(path, read_agent_file(path))
        if agent in AGENTS:
            return partial(BuiltInAgent, agent, AGENTS[str(agent)].factory)
        agent = find("agent", str(agent), AGENTS)
    if is_model(agent):
        return ModelFactory(agent)
    if callable(agent):
        return agent
    advice = "; wrap an agent that is already made as vlc_agents.Policy(agent, env_id=...)" * hasattr(agent, "act")
    raise InputError(f"an agent is a name, a factory, a model or a Policy, not {type(agent).__name__}{advice}")


def checked_agent(made: Any, env: Env, name: object) -> Agent:
    """What a factory returned, as an agent."""
    if isinstance(made, Policy) or is_model(made):
        return factory_of(made)(env)
    for method in ("reset", "act"):
        if not callable(getattr(made, method, None)):
            raise InputError(f"agent {name!r}: the factory returned {type(made).__name__}, which has no {method}()")
    return made


def make(name: str | Path, env: Env) -> Agent:
    """Build an agent by its name.

    Args:
        name: A built-in agent, a trained run's folder, a model's `.zip`, or `package.module:factory`.
        env: The environment that it will play. Its wrappers may not change observations or actions.

    Returns:
        An object with `reset(seed)` and `act(observation)`.
    """
    scenario_of(env)
    return checked_agent(factory_of(name)(env), env, name)

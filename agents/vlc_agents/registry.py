"""The built-in agents by name, and `make`."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium.vector import VectorEnv

from vlc_agents.adapters import adapted, with_fixed_margins
from vlc_agents.batch import BatchAgent, is_batch, sub_environments
from vlc_agents.interface import FEATURES, FULL, SCHEDULE, Agent, Env, Factory, env_id_of, scenario_of
from vlc_agents.learned.agent import policy_agent, shipped_agent
from vlc_agents.learned.policy import POLICY_FILE, StoredPolicy
from vlc_agents.model_based.classic import MaxRate, ProportionalFair, RandomAgent, RoundRobin
from vlc_agents.model_based.esr import EsrScheduler
from vlc_agents.model_based.fixed_margins import tuned_margins_db
from vlc_agents.model_based.lyapunov import ExactLyapunov, Lyapunov, TunedLyapunov
from vlc_agents.model_based.options import Design, checked_option
from vlc_agents.model_based.planner.agent import Planner
from vlc_agents.model_based.planner.cell_agents import CellPlanner, Strongest
from vlc_agents.model_based.queue_aware import MaxWeight, ModifiedLargestDelay
from vlc_agents.model_based.tracker.agent import Tracker
from vlc_agents.own_rows import BuiltInAgent
from vlc_agents.policy import Policy
from vlc_agents.sb3.loading import load_policy, read_agent_file
from vlc_agents.sb3.playing import ModelFactory, is_model
from vlc_env import InputError, Scenario
from vlc_env.errors import require_known
from vlc_env.plugins import find


class Entry(NamedTuple):
    """A built-in agent. `made_from` is a factory, or the design of a model-based agent."""

    made_from: Factory | Design
    description: str
    forms_cells: bool = False
    for_late_reports: bool = False  # with fresh ones it is another agent's twin


def _learned(name: str, description: str, forms_cells: bool = False) -> Entry:
    return Entry(partial(shipped_agent, name), description, forms_cells)


def _random(env: Env) -> Agent:
    if env_id_of(env) == FEATURES:
        return RandomAgent(env)
    return adapted(RandomAgent, FULL if env_id_of(env) == FULL else SCHEDULE, env)


# New entries go last: an agent's place here picks its colour.
AGENTS = {
    "lyapunov": Entry(Design(Lyapunov, "pso"), "The paper's agent: particle swarm, then greedy on the DPP"),
    "mr": Entry(Design(MaxRate, "mrt", 1.0), "Maximum rate, no artificial noise"),
    "pf": Entry(Design(ProportionalFair, "mrt", 1.0), "Proportional fair, no artificial noise"),
    "mr-an": Entry(Design(MaxRate, "mrt", 0.7), "Maximum rate, alpha = 0.7"),
    "pf-an": Entry(Design(ProportionalFair, "mrt", 0.7), "Proportional fair, alpha = 0.7"),
    "random": Entry(_random, "Uniform random actions"),
    "round-robin": Entry(Design(RoundRobin, "mrt", 0.7), "Longest wait first, alpha = 0.7"),
    "lyapunov-exact": Entry(Design(ExactLyapunov), "The paper's per-slot problem, solved exactly"),
    "esr": Entry(Design(EsrScheduler), "Plans for the highest mean ESR that meets every ESR guarantee"),
    "ppo-schedule": _learned("ppo-schedule", "Graph policy trained with PPO; best precoders"),
    "ppo-full": _learned("ppo-full", "Graph policy trained with PPO, which also picks alpha and w"),
    "sac-schedule": _learned("sac-schedule", "Graph policy trained with SAC; best precoders"),
    "jam": Entry(Design(EsrScheduler, "ones", 0.3), "esr's schedule; all-ones precoder, alpha = 0.3"),
    "max-weight": Entry(Design(MaxWeight), "Backlog x rate; best precoders"),
    "mlwdf": Entry(Design(ModifiedLargestDelay), "Oldest bit's age x rate / mean rate; best precoders"),
    "planner": Entry(Design(Planner), "Model-based: joint precoders, unseen listeners, prices on deadlines"),
    "generalist": _learned("generalist", "One learned graph policy for every task; also precodes, with no solver"),
    "lyapunov-tuned": Entry(Design(TunedLyapunov), "The paper's agent, with a V for each user, tuned for each room"),
    "strongest": Entry(Design(Strongest), "Forms cells: each AP to the user that hears it best", forms_cells=True),
    "cell-planner": Entry(Design(CellPlanner), "Forms cells by search, with planner's prices", forms_cells=True),
    "ppo-reward": _learned("ppo-reward", "PPO from reward alone, on one small network that all users share"),
    "cell-learner": _learned(
        "cell-learner", "Forms cells: the same network, which also bids for APs", forms_cells=True
    ),
    "tracker": Entry(
        Design(Tracker), "For late reports: planner, on samples of the present channel", for_late_reports=True
    ),
    "ppo-delay": _learned("ppo-delay", "The same network as ppo-reward, trained on six rooms"),
}


def checked_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in agent's options in Python's own types, or an error that lists those that it has."""
    design = AGENTS[name].made_from
    known = ["margins_db"]
    checked: dict[str, Any] = {}
    if isinstance(design, Design):
        if "precoder" in options and "precoder" in design.scheduler.options:
            checked["precoder"] = checked_option("precoder", options["precoder"])
        known = [*design.scheduler.options, *design.precoder_defaults(checked), *known]
    require_known(f"option of {name}", options, known)
    return {option: checked_option(option, options[option]) for option in sorted(options)}


def fixed_margins_db(name: str, scenario: Scenario, options: Mapping[str, Any]) -> tuple[float, float] | None:
    """The margins that a built-in agent plays with, where it is left to choose them and does not."""
    if "margins_db" in options and not scenario.agent_chooses_margins:
        raise InputError(
            'margins_db: is an agent\'s option only where the scenario has margins_db="agent"; set it there'
        )
    design = AGENTS[name].made_from
    chooses = design.scheduler.chooses_margins(scenario) if isinstance(design, Design) else design is _random
    if "margins_db" in options or (scenario.agent_chooses_margins and not chooses):
        return options.get("margins_db") or tuned_margins_db(name, scenario)
    return None


def _built_in(name: str, options: dict[str, Any], env: Env) -> Agent:
    entry = AGENTS[name]
    if margins_db := fixed_margins_db(name, scenario_of(env), options):
        others = {option: value for option, value in options.items() if option != "margins_db"}
        return with_fixed_margins(partial(_built_in, name, others), env, margins_db)
    if not isinstance(design := entry.made_from, Design):
        return design(env)
    written_for = FULL if entry.forms_cells or env_id_of(env) == FULL else SCHEDULE
    of_precoders = sorted(options.keys() & {"precoder", *design.precoder_defaults(options)})
    if of_precoders and written_for != FULL:
        cause = f"has no effect in {env_id_of(env)}, which supplies the precoders"
        raise InputError(f"{of_precoders[0]}: {cause}; use {FULL}")
    return adapted(lambda inner: design.build(scenario_of(inner), options), written_for, env, entry.forms_cells)


def built_in_factory(name: str, options: Mapping[str, Any]) -> Factory:
    return partial(BuiltInAgent, name, partial(_built_in, name, checked_options(name, options)))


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
            return built_in_factory(str(agent), {})
        agent = find("agent", str(agent), AGENTS)
    if is_model(agent):
        return ModelFactory(agent)
    if callable(agent):
        return agent
    message = f"an agent is a name, a factory, a model or a Policy, not {type(agent).__name__}"
    if hasattr(agent, "act"):
        message += "; wrap an agent that is already made as vlc_agents.Policy(agent, env_id=...)"
    raise InputError(message)


def checked_agent(made: Any, env: Env, name: object) -> Agent:
    """What a factory returned, as an agent."""
    if isinstance(made, Policy) or is_model(made):
        return factory_of(made)(env)
    for method in ("reset", "act"):
        if not callable(getattr(made, method, None)):
            raise InputError(f"agent {name!r}: the factory returned {type(made).__name__}, which has no {method}()")
    return made


def make(name: str | Path, env: Env | VectorEnv, **options: Any) -> Agent:
    """Build an agent by its name.

    Args:
        name: A built-in agent, a trained run's folder, a model's `.zip`, or `package.module:factory`.
        env: The environment that it will play. Its wrappers may not change observations or actions. It may be a batch
            from `gym.make_vec`, if the agent is built in or a run's folder.
        **options: A built-in agent's own constants: `precoder`, `alpha`, `penalty_weight`, `window_slots`,
            `particles`, `iterations` and `margins_db`. The manual's page on the agents says which agent has which.

    Returns:
        An object with `reset(seed)` and `act(observation)`. For a batch, it takes and returns batches. A built-in agent
        starts afresh by itself when it is shown a new episode's first slot, so it follows autoresets.
    """
    singles: Any = sub_environments(env) if is_batch(env) else [env]
    scenario_of(singles[0])
    is_built_in = isinstance(name, str) and name in AGENTS
    if options and not is_built_in:
        raise InputError(f"{', '.join(options)}: only the built-in agents have options, and {str(name)!r} is not one")
    factory = built_in_factory(str(name), options) if is_built_in else factory_of(name)
    agents = [checked_agent(factory(single), single, name) for single in singles]
    if not is_batch(env):
        return agents[0]
    if not isinstance(agents[0], BuiltInAgent):
        raise InputError(
            f"env: is a batch, whose autoresets only built-in agents and run folders follow; make {str(name)!r} for "
            "one environment from gym.make"
        )
    return BatchAgent(agents)

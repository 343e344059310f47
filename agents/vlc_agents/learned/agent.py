"""Plays a stored policy."""

import functools
from pathlib import Path

from vlc_agents.adapters import adapted, forming_cells
from vlc_agents.interface import FULL, PICK, SCHEDULE, Agent, Env, scenario_of
from vlc_agents.learned.generalist.agent import Generalist
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import InputError
from vlc_env.arrays import Floats32

POLICY_FILE = "policy.npz"
SHIPPED = Path(__file__).parent / "shipped"


class PolicyAgent:
    def __init__(self, policy: StoredPolicy, env: Env) -> None:
        self._policy, self._scenario = policy, scenario_of(env)
        if policy.network == "mlp":
            *_, last = (name for name in sorted(policy.weights) if name.endswith("_bias"))
            shapes = policy.weights["0_weight"].shape[:1], policy.weights[last].shape
            wanted = env.observation_space.shape, env.action_space.shape or (self._scenario.n_users + 1,)
            if shapes != wanted:
                raise InputError(
                    f"this MLP policy has {shapes[0][0]} inputs and {shapes[1][0]} outputs, but the scenario's "
                    f"observations and actions have shapes {wanted}; only graph and shared policies carry over"
                )

    def reset(self, seed: int | None = None) -> None:
        pass

    def act(self, observation: Floats32) -> Floats32:
        return self._policy.actions(observation[None], self._scenario)[0]


def policy_agent(policy: StoredPolicy, env: Env) -> Agent:
    """`policy` as an agent. One that only schedules gets the best precoders."""
    if policy.network == "generalist":
        return adapted(lambda inner: Generalist(policy.weights, scenario_of(inner)), FULL, env)
    build = functools.partial(PolicyAgent, policy)
    fits = policy.network == "mlp" and policy.weights["0_weight"].shape[:1] == env.observation_space.shape
    if policy.forms_cells or (fits and scenario_of(env).cell_formation == "agent"):
        return forming_cells(build, env)
    return adapted(
        build, PICK if policy.algorithm == "maskable-ppo" else SCHEDULE if policy.schedule_only else FULL, env
    )


@functools.cache
def _shipped_policy(name: str) -> StoredPolicy:
    return StoredPolicy.read(SHIPPED / f"{name}.npz")


def shipped_agent(name: str, env: Env) -> Agent:
    return policy_agent(_shipped_policy(name), env)

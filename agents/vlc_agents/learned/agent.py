"""Plays a stored policy."""

import functools
from pathlib import Path

from vlc_agents.adapters import adapted
from vlc_agents.generalist.agent import Generalist
from vlc_agents.interface import FULL, SCHEDULE, Agent, Env, scenario_of
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import InputError
from vlc_env.arrays import Floats32

POLICY_FILE = "policy.npz"
SHIPPED = Path(__file__).parent / "shipped"


class PolicyAgent:
    def __init__(self, policy: StoredPolicy, env: Env) -> None:
        self._policy, self._scenario = policy, scenario_of(env)
        if policy.network == "mlp" and policy.weights["0_weight"].shape[:1] != env.observation_space.shape:
            raise InputError(
                f"this MLP policy takes {len(policy.weights['0_weight'])} inputs, but the scenario's observations have "
                f"shape {env.observation_space.shape}; only graph policies carry over to other sizes"
            )

    def reset(self, seed: int | None = None) -> None:
        pass

    def act(self, observation: Floats32) -> Floats32:
        return self._policy.actions(observation[None], self._scenario)[0]


def policy_agent(policy: StoredPolicy, env: Env) -> Agent:
    """`policy` as an agent. One that only schedules gets the best precoders."""
    if policy.network == "generalist":
        return adapted(lambda inner: Generalist(policy.weights, scenario_of(inner)), FULL, env)
    return adapted(functools.partial(PolicyAgent, policy), SCHEDULE if policy.schedule_only else FULL, env)


@functools.cache
def _shipped_policy(name: str) -> StoredPolicy:
    return StoredPolicy.read(SHIPPED / f"{name}.npz")


def shipped_agent(name: str, env: Env) -> Agent:
    return policy_agent(_shipped_policy(name), env)

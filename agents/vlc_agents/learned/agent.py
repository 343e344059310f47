"""Plays a stored policy."""

import functools
from pathlib import Path

from vlc_agents.adapters import adapted
from vlc_agents.interface import FEATURES, FULL, Agent, Env, require_same_margins, scenario_of
from vlc_agents.learned.generalist.agent import Generalist
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import InputError
from vlc_env.arrays import Floats32
from vlc_env.features.layout import MARGIN_CHOICES, feature_names
from vlc_env.spaces.observation import observation_format

SHIPPED = Path(__file__).parent / "shipped"


class PolicyAgent:
    def __init__(self, policy: StoredPolicy, env: Env) -> None:
        self._policy = policy
        self._scenario = scenario_of(env)
        if policy.network.endswith("mlp"):
            inputs, outputs = policy.mlp_shape
            wanted = env.observation_space.shape, env.action_space.shape or (self._scenario.n_users + 1,)
            if ((inputs,), (outputs,)) != wanted:
                raise InputError(
                    f"this MLP policy has {inputs} inputs and {outputs} outputs, but the scenario's observations and "
                    f"actions have shapes {wanted}; set n_users, max_cell_aps and margins_db as in its training"
                )

    def reset(self, seed: int | None = None) -> None:
        pass

    def act(self, observation: Floats32) -> Floats32:
        return self._policy.actions(observation[None], self._scenario)[0]


def policy_agent(policy: StoredPolicy, env: Env) -> Agent:
    """`policy` as an agent. One that only schedules gets the best precoders."""
    if not policy.network.endswith("mlp"):  # whose outputs are checked against the action space
        has_margins = policy.network == "shared" and policy.row_choices[-1] in MARGIN_CHOICES
        require_same_margins("this policy", has_margins, scenario_of(env))
    if policy.network == "generalist":
        return adapted(lambda inner: Generalist(policy.weights, scenario_of(inner), policy.sees_waiting), FULL, env)
    return adapted(functools.partial(PolicyAgent, policy), policy.env_id, env, _forms_cells(policy, env))


def _forms_cells(policy: StoredPolicy, env: Env) -> bool:
    """Whether the policy has inputs for the candidate APs."""
    if policy.network == "graph":
        return False
    form = observation_format(scenario_of(env))
    inputs, _ = policy.mlp_shape
    row = len(feature_names(forms_cells=True)) if policy.env_id == FEATURES else form.rows["full"].width
    return inputs == row if policy.network == "shared" else form.forms_cells and inputs == form.n_users * row


@functools.cache
def _shipped_policy(name: str) -> StoredPolicy:
    return StoredPolicy.read(SHIPPED / f"{name}.npz")


def shipped_agent(name: str, env: Env) -> Agent:
    return policy_agent(_shipped_policy(name), env)

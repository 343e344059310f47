"""What a model's spaces say: the environment that it is for, and whether it fits the one that it is given."""

import math
import sys
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary

from vlc_agents.interface import FEATURES, FULL, PICK, SCHEDULE, Env, env_id_of, require_same_margins, scenario_of
from vlc_env import InputError, Scenario
from vlc_env.features.layout import CHOICE_LIMIT, MARGIN_CHOICES, choice_names, feature_names
from vlc_env.spaces.columns import PRECODER, observation_row
from vlc_env.spaces.observation import observation_format

WRAP = "give the wrappers that it was trained with, as vlc_agents.Policy(model, env_id=..., wrap=...)"


def sizes_of(model: Any) -> tuple[int, int]:
    """The number of a model's inputs, and of its outputs."""
    return int(np.prod(model.observation_space.shape or 0)), int(np.prod(model.action_space.shape or 0))


def needs_user_features(space: Any) -> bool:
    return getattr(space, "user_features", False)


def reader_of(model: Any) -> Any:
    """A graph policy's `Reader`, or None for any other model. Such a policy plays rooms of any size."""
    graph = sys.modules.get("vlc_agents.torch.graph")
    policy = getattr(model, "policy", model)
    return policy.reader if graph and isinstance(policy, graph.GraphPolicy) else None


def infer_env_id(model: Any, scenario: Scenario) -> str:
    """The id that has the model's spaces, or one user's row of them; or else the nearest, for the error."""
    if reader := reader_of(model):
        return SCHEDULE if reader.schedule_only else FULL
    actions = model.action_space
    form = observation_format(scenario)
    inputs, outputs = sizes_of(model)
    if isinstance(actions, Discrete):
        return PICK
    if not isinstance(actions, Box | MultiBinary):
        raise InputError(f"the model's action space, {actions}, is that of none of the environments; {WRAP}")
    if isinstance(actions, Box) and (actions.high == CHOICE_LIMIT).all():
        return FEATURES
    if inputs == form.rows["full"].width and outputs > 1:
        return FULL
    return SCHEDULE if outputs in (1, form.n_users) or inputs in _schedule_observation_sizes(outputs) else FULL


def _schedule_observation_sizes(users: int) -> list[int]:
    """The length of an observation of `SecureVLCSchedule-v0`, under a guarantee on ESR and under one on delay."""
    scenarios = (Scenario.model_construct(n_users=users, guarantee=kind) for kind in ("esr", "delay"))
    return [users * observation_row(each, 1, "schedule").width for each in scenarios]


def has_features_of_formed_cells(model: Any) -> bool:
    inputs, outputs = sizes_of(model)
    rows, rest = divmod(inputs, len(feature_names(forms_cells=True)))
    return not rest and any(outputs == rows * len(choice_names(True, margins)) for margins in (False, True))


def takes_one_row(model: Any, env: Env) -> bool:
    """Whether the model takes one user's row of the environment's observation."""
    users = scenario_of(env).n_users
    row = list(model.observation_space.shape or ())
    return users > 1 and len(row) == 1 and env.observation_space.shape == (users * row[0],)


def require_fit(model: Any, env: Env, rows: int) -> None:
    """Raise unless `rows` of the model's observations and actions make up the environment's."""
    shape = model.observation_space.shape
    actions = model.action_space
    wanted = env.action_space
    if rows == 1 and shape != env.observation_space.shape:
        raise InputError(
            f"the model takes observations of shape {shape}, but {env_id_of(env)} gives "
            f"{env.observation_space.shape} here; {_advice_on_shape(model, env)}"
        )
    _, outputs = sizes_of(model)
    fits = actions == wanted
    if not fits and isinstance(wanted, Box) and isinstance(actions, Box | MultiBinary):
        wanted_bounds = (wanted.low.min(), wanted.high.max())
        unbounded = (-np.inf, np.inf)
        bounds = (actions.low.min(), actions.high.max()) if isinstance(actions, Box) else wanted_bounds
        fits = (rows * outputs,) == wanted.shape and bounds in (wanted_bounds, unbounded)
    if not fits:
        scenario = scenario_of(env)
        missing = math.prod(wanted.shape or ()) - rows * outputs
        if abs(missing) == len(MARGIN_CHOICES) * scenario.n_users:
            require_same_margins("the model", missing < 0, scenario)
        raise InputError(f"the model's action space is {actions}, not {wanted}; {WRAP}")


def _advice_on_shape(model: Any, env: Env) -> str:
    """Names the scenario key, or the part of the stack, that would make the shapes agree."""
    scenario = scenario_of(env)
    env_id = env_id_of(env)
    inputs, outputs = sizes_of(model)
    form = observation_format(scenario)
    users = scenario.n_users
    forms_cells = scenario.cell_formation == "agent"
    if needs_user_features(model.observation_space) or takes_one_row(model, env):
        own_id = infer_env_id(model, scenario)
        return f"vec_wrap is the whole stack, so put your wrappers around PerUserVecEnv(venv), on {own_id}"
    if advice := _advice_on_frames(model, env):
        return advice
    if env_id == FEATURES and inputs % len(feature_names(not forms_cells)) == 0:
        return f'set cell_formation to "{"threshold" if forms_cells else "agent"}", as in its training'
    if env_id == FEATURES and inputs * len(choice_names(forms_cells)) == outputs * len(feature_names(forms_cells)):
        return f"set n_users={outputs // len(choice_names(forms_cells))}, as in its training"
    columns_per_ap = 2 if forms_cells else 1  # of the precoder, and of the claims
    for rows in (users, 1) if env_id == FULL else ():  # the model may play the whole room, or one user
        cell_aps = (outputs // rows - PRECODER) // columns_per_ap
        if cell_aps != form.cell_aps and inputs == rows * observation_row(scenario, max(cell_aps, 0), "full").width:
            return f"set max_cell_aps={cell_aps}, as in its training"
    keys = "n_users, max_cell_aps, guarantee, cell_formation and report_delay_slots"
    return f"set env_id and the scenario's {keys} as in its training, or {WRAP}"


def _advice_on_frames(model: Any, env: Env) -> str | None:
    """For a model whose actions fit the room or one user, and whose observation is several of theirs in a row."""
    env_id = env_id_of(env)
    users = scenario_of(env).n_users
    inputs, outputs = sizes_of(model)
    room_inputs, room_outputs = sizes_of(env)
    if outputs * users == room_outputs and users > 1:
        frames, rest = divmod(inputs * users, room_inputs)
        inner = "PerUserVecEnv(venv)"
    elif outputs == room_outputs:
        frames, rest = divmod(inputs, room_inputs)
        inner = "venv"
    else:
        return None
    if rest or frames < 2:
        return None
    return (
        f"that is the size of {frames} stacked frames. If it was trained under VecFrameStack, give it as "
        f"vlc_agents.Policy(model, {env_id!r}, vec_wrap=lambda venv: VecFrameStack({inner}, {frames})); or else {WRAP}"
    )

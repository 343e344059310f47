"""A training recipe: a small TOML file, with overrides on top."""

import warnings
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from vlc_agents.interface import FEATURES, FULL, PICK, SCHEDULE
from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.gain_matrix import MATRIX_KEYS
from vlc_env.config.loading import SCENARIO_KEYS, SECOND_NAMES, first_lines, named_scenarios
from vlc_env.config.scenario import stored_scenario
from vlc_env.config.text import read_toml
from vlc_env.envs.settings import GUARANTEE_WEIGHT, WEIGHT_WITHOUT_EFFECT, Settings
from vlc_env.errors import from_validation, require_known, unknown_name
from vlc_env.values import plain

FORMAT_VERSION = 1
# The benchmark's seeds start at 500,000. Training draws from 2**40 upwards.
VALIDATION_SEED = 1_000_000
TRAINING_SEED = 2**40

_SHIPPED = Path(__file__).parent / "recipes"
_POLICIES = ("mlp", "graph", "shared", "generalist")
# Stored recipes may hold the keys of two stages that 1.0 lacks: a graph policy's warm start, and the generalist's PPO.
_WARM_START_KEYS = ("precoder_updates", "imitation_episodes")
_GENERALIST_PPO_KEYS = (
    *("legs", "ppo_on", "rounds_per_leg", "critic_rounds"),
    *("learning_rate", "temperature", "missed_target"),
)
Count = Annotated[int, Field(ge=1, le=10**10)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]


class Recipe(BaseModel):
    """`docs/training.md` describes each key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algorithm: Literal["ppo", "sac", "td3", "maskable-ppo"] = "ppo"
    env: Literal["SecureVLC-v0", "SecureVLCSchedule-v0", "SecureVLCPick-v0", "SecureVLCFeatures-v0"] = "SecureVLC-v0"
    policy: Literal["mlp", "graph", "shared"] = "mlp"
    normalize: bool = False
    tasks: tuple[str, ...] = ()
    width: Annotated[int, Field(ge=2, le=1024)] = 64
    scenario: Scenario = Scenario()
    reward: str = "dpp"
    guarantee_weight: Annotated[float, Field(ge=0)] = GUARANTEE_WEIGHT
    reward_scale: Positive = 0.05
    seed: Annotated[int, Field(ge=0, lt=2**20)] = 0

    steps: Count = 500_000
    n_envs: Annotated[int, Field(ge=1, le=4096)] = 32
    eval_interval: Count = 100_000
    eval_episodes: Annotated[int, Field(ge=1, le=10_000)] = 100

    learning_rate: Positive = 3e-4
    gamma: Share = 0.5
    batch_size: Annotated[int, Field(ge=2, le=65_536)] = 480
    rollout_steps: Annotated[int, Field(ge=2, le=10_000)] = 150
    epochs: Count = 4
    gae_lambda: Share = 0.8
    action_std: Positive = 0.5
    precoder_std: Positive = 0.5
    entropy_weight: Annotated[float, Field(ge=0)] = 0.0
    buffer_size: Annotated[int, Field(ge=1, le=10**7)] = 100_000
    gradient_steps: Count = 1

    @model_validator(mode="before")
    @classmethod
    def _with_the_environments_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("policy") == "shared" and values.get("env", FULL) == FULL:
            # Such a network acts on features, and its "esr" reward is shaped.
            values = values | {"env": FEATURES}
            if values.get("reward") == "esr":
                values = {"guarantee_weight": GUARANTEE_WEIGHT} | values | {"reward": "shaped"}
        values = {"reward": "shaped" if values.get("env") == FEATURES else "dpp"} | values
        return {"guarantee_weight": Settings(reward=values["reward"]).weight_in_use} | values

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if (self.env == "SecureVLCPick-v0") != (self.algorithm == "maskable-ppo"):
            raise InputError('env: "SecureVLCPick-v0" and algorithm = "maskable-ppo" go only together')
        if self.policy == "graph" and self.algorithm not in ("ppo", "sac"):
            raise InputError('policy: "graph" needs algorithm = "ppo" or "sac"')
        if self.policy == "graph" and self.scenario.cell_formation == "agent":
            raise InputError('policy: "graph" cannot form cells; use "shared"')
        if self.policy == "graph" and self.scenario.agent_chooses_margins:
            raise InputError('policy: "graph" cannot choose margins; use "shared", or give margins_db a fixed pair')
        if self.policy == "shared" and self.schedule_only:
            raise InputError('policy: "shared" needs env = "SecureVLCFeatures-v0"')
        if self.policy == "graph" and self.env == FEATURES:
            raise InputError('policy: "graph" makes features of its own; set env to "SecureVLC-v0"')
        if Settings(reward=self.reward).reward_function() and self.guarantee_weight != GUARANTEE_WEIGHT:
            raise InputError("guarantee_weight: has no effect on a reward function of your own; leave it out")
        if self.normalize and self.policy != "mlp":
            raise InputError('normalize: is only for policy = "mlp"; set it to false')
        if self.entropy_weight and self.algorithm == "td3":
            raise InputError("entropy_weight: TD3 has none; set it to 0")
        if self.tasks and self.policy != "shared":
            raise InputError('tasks: is only for policy = "shared" or "generalist"; set it to []')
        if self.tasks and self.scenario != Scenario():
            raise InputError("tasks: takes the place of scenario and its keys; set tasks to [], or leave those out")
        return self

    def require_matching_tasks(self) -> None:
        """It reads the tasks' files, so it is not part of opening a stored recipe."""
        if len({(scenario.cell_formation, scenario.agent_chooses_margins) for scenario in self.scenarios}) > 1:
            raise InputError('tasks: must all have the same cell_formation, and margins_db = "agent" in all or in none')
        if len({Path(task).stem for task in self.tasks}) < len(set(self.tasks)):
            raise InputError("tasks: two files have the same name, which the curve's columns could not tell apart")

    @property
    def scenarios(self) -> list[Scenario]:
        require_known(
            "task", (task for task in self.tasks if not Path(task).suffix), [*named_scenarios(), *SECOND_NAMES]
        )
        return [load_scenario(task) for task in self.tasks] or [self.scenario]

    @property
    def schedule_only(self) -> bool:
        return self.env in (SCHEDULE, PICK)

    @property
    def network(self) -> Any:
        """The kind of network in its policy file."""
        return "features-mlp" if (self.policy, self.env) == ("mlp", FEATURES) else self.policy

    def settings(self) -> dict[str, Any]:
        """The recipe's and the scenario's keys side by side, as JSON values."""
        values = self.model_dump(mode="json")
        if self.reward == "dpp":  # it has no effect then, so two runs that differ only in it are the same run
            del values["guarantee_weight"]
        return dict(values.pop("scenario") | values)


class GeneralistRecipe(BaseModel):
    """A recipe with `policy = "generalist"`. `docs/training.md` describes each key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    policy: Literal["generalist"] = "generalist"
    seed: Annotated[int, Field(ge=0, lt=2**20)] = 0
    tasks: Annotated[
        tuple[Literal["paper", "dense", "mobile", "office", "diffuse", "exposed", "deadline"], ...], Field(min_length=1)
    ] = ("paper", "dense", "mobile", "diffuse", "exposed", "deadline")
    random_rooms: Annotated[int, Field(ge=0, le=100)] = 12
    eval_episodes: Annotated[int, Field(ge=1, le=1_000)] = 48
    batch_share: Annotated[float, Field(gt=0, le=20)] = 1.0

    precoder_updates: Annotated[int, Field(ge=0)] = 16_000
    imitation_rounds: Annotated[int, Field(ge=0, le=100)] = 10
    imitation_updates: Count = 800

    def settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def named_recipes() -> dict[str, str]:
    return first_lines(_SHIPPED)


def _retired_keys(values: dict[str, Any]) -> list[str]:
    retired = _GENERALIST_PPO_KEYS if values.get("policy") == "generalist" else _WARM_START_KEYS
    return [key for key in retired if key in values]


def stored_recipe(values: dict[str, Any]) -> Recipe | GeneralistRecipe:
    """From a run folder's `recipe.json`, of any release."""
    values = {key: value for key, value in values.items() if key not in _retired_keys(values)}
    if values.get("policy") == "generalist":
        return GeneralistRecipe(**values)
    return Recipe.model_validate(values | {"scenario": stored_scenario(values["scenario"])})


def load_recipe(source: str, /, **overrides: Any) -> Recipe | GeneralistRecipe:
    """A shipped recipe or a TOML file. Scenario keys may stand beside the recipe's own, in both."""
    named = named_recipes()
    path = _SHIPPED / f"{source}.toml" if source in named else Path(source)
    if not path.exists() and not path.suffix:
        raise unknown_name("recipe", source, named)
    values = read_toml(path, FORMAT_VERSION)
    if isinstance(values.get("scenario"), str) and (path.parent / values["scenario"]).is_file():
        values["scenario"] = path.parent / values["scenario"]
    for key in values.keys() & {"aps_csv", "users_csv", *MATRIX_KEYS}:
        values[key] = values[key] if isinstance(values[key], list) else path.parent / str(values[key])
    if isinstance(values.get("tasks"), str | list):
        tasks = _listed(values["tasks"])
        values["tasks"] = [
            str(path.parent / task) if isinstance(task, str) and Path(task).suffix else task for task in tasks
        ]
    values |= {key: value if key in MATRIX_KEYS else plain(value) for key, value in overrides.items()}
    if values.get("policy", "mlp") not in _POLICIES:
        raise unknown_name("policy", values["policy"], _POLICIES)
    for key in _retired_keys(values):
        if values.pop(key):
            warnings.warn(f"{key}: has no effect, since its stage of training no longer exists", stacklevel=2)
    if "tasks" in values:
        values["tasks"] = _listed(values["tasks"])
    if values.get("policy") == "generalist":
        require_known("key of a generalist recipe", values, GeneralistRecipe.model_fields)
        return _validated(GeneralistRecipe, values)
    known = [*Recipe.model_fields, *SCENARIO_KEYS]
    if misplaced := [key for key in values if key in GeneralistRecipe.model_fields and key not in known]:
        raise InputError(f'{misplaced[0]}: is only for a recipe with policy = "generalist"')
    require_known("recipe key", values, known)
    changes = {key: values.pop(key) for key in SCENARIO_KEYS if key in values}
    recipe = _validated(Recipe, values | {"scenario": load_scenario(values.get("scenario", "paper"), **changes)})
    recipe.require_matching_tasks()
    if recipe.reward == "dpp" and "guarantee_weight" in values:
        warnings.warn(WEIGHT_WITHOUT_EFFECT, stacklevel=2)
    for key in _unused_keys(recipe) & values.keys():
        if getattr(recipe, key) != Recipe.model_fields[key].default:
            warnings.warn(f"{key}: has no effect with {recipe.algorithm} on {recipe.env}", stacklevel=2)
    return recipe


def _listed(tasks: Any) -> Any:
    return [task.strip() for task in tasks.split(",")] if isinstance(tasks, str) else tasks


def _unused_keys(recipe: Recipe) -> set[str]:
    on_policy = recipe.algorithm.endswith("ppo")
    unused = {"buffer_size", "gradient_steps"} if on_policy else {"rollout_steps", "epochs", "gae_lambda"}
    if recipe.algorithm == "maskable-ppo" or (recipe.algorithm == "sac" and recipe.policy != "graph"):
        unused |= {"action_std", "precoder_std"}
    return unused | {"precoder_std"} if recipe.schedule_only else unused


def _validated(kind: Any, values: dict[str, Any]) -> Any:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise from_validation(error) from None

"""The one way to play: a `Task` is one entrant on some episodes of one scenario, one at a time or as a batch."""

import dataclasses
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym

from vlc_agents import Agent, Policy
from vlc_agents.adapters import innermost
from vlc_agents.cautions import collected_cautions
from vlc_agents.interface import (
    ADDED_BY_MAKE,
    FULL,
    PICK,
    Env,
    env_id_of,
    layers_of,
    scenario_of,
    seed_action_spaces,
)
from vlc_agents.own_rows import BuiltInAgent
from vlc_agents.registry import checked_agent, factory_of
from vlc_agents.sb3.playing import ModelFactory, is_model
from vlc_env import InputError, Scenario
from vlc_env.config.scenario import users_functions
from vlc_env.values import as_numpy
from vlc_experiments.benchmark.entrants import Entrant, Kind
from vlc_experiments.benchmark.identity import is_imported
from vlc_experiments.benchmark.isolation import agent_seed, isolated
from vlc_experiments.benchmark.metrics import Metrics, measure
from vlc_experiments.benchmark.recorder import EpisodeRecorder, SlotLog
from vlc_experiments.benchmark.scores import scores_of
from vlc_experiments.episode.record import Episode, record_bytes
from vlc_experiments.files import Row

_MOST_STEPS_PER_DECISION = 100  # a wrapper may take steps of its own, but not without end
# A batch is cut by these alone, so that the number of jobs changes no score.
BATCH_EPISODES, BATCH_BYTES = 100, 256_000_000
_UNSEEN: dict[str, Any] = {"reward": "dpp", "cost": "excess"}  # the quickest, where no agent sees them
_SCORED_FIELDS = {each.name for each in dataclasses.fields(Episode)}  # which every record has


class Key(NamedTuple):
    point: int  # which scenario of the study
    agent: str | None  # None for the bound
    seed: int


class Recording(NamedTuple):
    """What to bring back from an episode beside its scores."""

    keep: tuple[str, ...] = ()  # attributes of its `Episode`
    slots: int | None = None  # stop after so many, and keep only the last. Such an episode has no scores.
    on_frame: Callable[[Any], Any] | None = None  # what it makes of each slot's picture is kept as "frames"


@dataclass(frozen=True)
class Task:
    """One entrant on some episodes, which are a batch if they are several; or an episode's bound, with no entrant."""

    point: int
    agent: str | None
    seeds: tuple[int, ...]
    scenario: Scenario
    entrant: Entrant | None
    recording: Recording = field(default_factory=Recording)
    metrics: Metrics = field(default_factory=dict)

    @property
    def keys(self) -> list[Key]:
        return [Key(self.point, self.agent, seed) for seed in self.seeds]

    @property
    def has_users_code(self) -> bool:
        is_users_agent = self.entrant is not None and self.entrant.kind in (Kind.OWN_CODE, Kind.OWN_MODULE)
        return bool(is_users_agent or self.metrics or users_functions(self.scenario))

    @property
    def has_code_in_memory(self) -> bool:
        """Whether it runs code of the user's that this process holds, and that another could not simply import."""
        is_object = self.entrant is not None and self.entrant.kind is Kind.OWN_CODE
        functions = users_functions(self.scenario).values()
        return bool(is_object or self.metrics or any(callable(given) or is_imported(given) for given in functions))

    @property
    def needs_new_process(self) -> bool:
        """Whether all of the user's code in it is still on disk. This process then stays free of stale imports."""
        return self.has_users_code and not self.has_code_in_memory


@dataclass(frozen=True)
class Failure:
    cause: str
    trace: str = ""
    refused: bool = False  # the agent cannot play this scenario at all


@dataclass(frozen=True)
class Outcome:
    """Of one episode."""

    key: Key
    scores: Row  # plain numbers and lists
    kept: dict[str, Any] = field(default_factory=dict)
    failure: Failure | None = None
    modules: dict[str, str] = field(default_factory=dict)  # the digest of each of the user's that a worker imported
    versions: dict[str, str] = field(default_factory=dict)  # of a worker's libraries


class Player(NamedTuple):
    """An agent that is ready to play."""

    agent: Agent
    env: Env  # a fresh one of the id that the agent was made for, under the agent's wrappers
    recorder: EpisodeRecorder  # the same beneath them
    is_batched: bool


def _recorder_for(entrant: Entrant, factory: Any, scenario: Scenario, render_mode: str | None) -> EpisodeRecorder:
    env_id = factory.env_id_in(scenario) if isinstance(factory, Policy | ModelFactory) else FULL
    keys = factory.reward_and_cost() if isinstance(factory, Policy) else {}
    if entrant.built_in:
        keys = _UNSEEN
    return EpisodeRecorder(gym.make(env_id, scenario=scenario, render_mode=render_mode, **keys))


def set_up(entrant: Entrant, scenario: Scenario, name: object, render_mode: str | None = None) -> Player:
    factory = entrant.loaded_factory()
    recorder = _recorder_for(entrant, factory, scenario, render_mode)
    made = factory(recorder)
    if isinstance(made, Policy) or is_model(made):  # such a result knows its own id
        factory = factory_of(made)
        recorder = _recorder_for(entrant, factory, scenario, render_mode)
        made = factory(recorder)
    is_batched = isinstance(factory, Policy) and bool(factory.batched)
    agent = checked_agent(made, recorder, name)
    env = getattr(agent, "plays_in", recorder)
    if env.unwrapped is not recorder.unwrapped:
        if any(type(layer) not in ADDED_BY_MAKE for layer in layers_of(env)[:-1]):
            raise InputError(
                f"agent {name!r} was made for another, wrapped environment than the one that its factory was given; "
                "return vlc_agents.Policy(model, env_id=..., wrap=...) instead"
            )
        env = recorder
    player = Player(agent, env, recorder, is_batched)
    if is_batched and not can_play_batches(player):
        raise InputError(
            f"batched: agent {name!r} plays this scenario through an adapter, or {PICK}, one episode at a time; "
            "leave batched out"
        )
    return player


def can_play_batches(player: Player) -> bool:
    inner_agent, inner_env = innermost(player.agent, player.env)
    has_native_batch = env_id_of(inner_env) != PICK and scenario_of(inner_env) == player.recorder.asked
    return has_native_batch and hasattr(inner_agent, "act_on_batch")


def batch_size(player: Player) -> int:
    """How many episodes fit in the memory that a batch may take."""
    scenario = player.recorder.asked
    _, inner_env = innermost(player.agent, player.env)
    single: Any = inner_env.unwrapped
    # Observations on their way to the agent take about as much again as the state.
    state_bytes = 2 * single.core_class(single.next_settings, 1).rooms.room_bytes
    return min(max(BATCH_BYTES // (state_bytes + record_bytes(scenario, with_signals=False)), 1), BATCH_EPISODES)


def run_task(task: Task) -> list[Outcome]:
    """Each task gets a fresh environment and agent, so no score depends on which worker ran what before."""
    generators_seed = agent_seed(task.seeds[0]) if task.has_users_code else None  # only such code draws from them
    setting_up = task.entrant is not None
    try:
        with isolated(generators_seed):
            if task.entrant is None:
                from vlc_experiments.bound.episode import esr_bound

                return [Outcome(key, dataclasses.asdict(esr_bound(task.scenario, key.seed))) for key in task.keys]
            with collected_cautions():  # the study has them already
                render_mode = "rgb_array" if task.recording.on_frame else None
                player = set_up(task.entrant, task.scenario, task.agent, render_mode)
            setting_up = False
            # The generators are seeded again, because a factory may draw from them only the first time that it runs.
            with isolated(generators_seed):
                return _outcomes(task, player)
    except (Exception, SystemExit) as error:
        refusal = isinstance(error, InputError)
        cause = str(error) if refusal else traceback.format_exception_only(error)[0].strip()
        failure = Failure(cause, traceback.format_exc(), refusal and setting_up)
        return [Outcome(key, {}, failure=failure) for key in task.keys]


def needs_signals(recording: Recording, metrics: Metrics) -> bool:
    return bool(metrics) or not _SCORED_FIELDS.issuperset(recording.keep)


def _outcomes(task: Task, player: Player) -> list[Outcome]:
    recording = task.recording
    scenario = task.scenario
    with_signals = needs_signals(recording, task.metrics)
    is_batch = len(task.seeds) > 1
    log = SlotLog(scenario, with_signals and not is_batch, 1 if recording.slots else None)
    frames: list[Any] = []
    actions: list[Any] = []
    if is_batch:
        deciding_s = _play_batch(player, task.seeds, log, actions if with_signals else None)
    else:
        deciding_s = _play_one(player, task.seeds[0], log, recording, frames)
    outcomes = []
    for index, key in enumerate(task.keys):
        episode = log.episode(index, str(key.agent), key.seed)
        if actions:
            episode = _with_signals(player, episode, [by_episode[index] for by_episode in actions])
        scores: Row = {}
        if not recording.slots:
            scores = scores_of(episode, deciding_s / (len(task.seeds) * scenario.episode_slots))
            if users_functions(scenario).keys() - {"secrecy_rate"}:
                scores["draws"] = log.digest_of_draws(index)
            scores |= measure(task.metrics, episode)
        kept = {name: getattr(episode, name) for name in recording.keep}
        outcomes.append(Outcome(key, scores, kept | {"frames": frames} if recording.on_frame else kept))
    return outcomes


def _play_one(player: Player, seed: int, log: SlotLog, recording: Recording, frames: list[Any]) -> float:
    """Returns the seconds that the decisions took."""
    agent, env, recorder, _ = player
    slots = recording.slots or log.scenario.episode_slots
    recorder.begin(log)
    observation, _ = env.reset(seed=seed)
    seed_action_spaces(env, seed)
    agent.reset(seed=seed if isinstance(agent, BuiltInAgent) else agent_seed(seed))
    decisions_per_slot = log.scenario.n_users + 1 if env_id_of(env) == PICK else 1
    deciding_s = 0.0
    for _ in range(_MOST_STEPS_PER_DECISION * decisions_per_slot * slots):
        started = time.perf_counter()
        action = agent.act(observation)
        deciding_s += time.perf_counter() - started
        observation, _, terminated, truncated, _ = env.step(action)
        if recording.on_frame and log.slots_played > len(frames):
            frames.append(recording.on_frame(recorder.render()))
        if log.slots_played >= slots or terminated or truncated:
            break
    if not recorder.played_as_asked(seed) or log.slots_played < slots:
        raise InputError(
            f"the agent or its wrappers changed the episode's seed, layout, scenario or length ({log.slots_played} "
            f"of {slots} slots were played), so it cannot be compared with others; leave such wrappers out of wrap"
        )
    return deciding_s


def _batch_for(player: Player, episodes: int) -> Any:
    _, inner_env = innermost(player.agent, player.env)
    return gym.make_vec(env_id_of(inner_env), episodes, scenario=player.recorder.asked, threads=1, **_UNSEEN)


def _with_signals(player: Player, episode: Episode, actions: list[Any]) -> Episode:
    """An episode of a batch, played once more alone. A whole batch's signals may not fit in memory."""
    log = SlotLog(episode.scenario, with_signals=True)
    envs = _batch_for(player, 1)
    envs.watch(log.keep)
    envs.reset(seed=episode.seed)
    for action in actions:
        envs.step(action[None])
    return log.episode(0, episode.agent, episode.seed)


def _play_batch(player: Player, seeds: tuple[int, ...], log: SlotLog, kept_actions: list[Any] | None) -> float:
    """Returns the seconds that the decisions took."""
    agent, _ = innermost(player.agent, player.env)
    envs = _batch_for(player, len(seeds))
    envs.watch(log.keep)
    observations, _ = envs.reset(seed=seeds)
    agent.reset(seed=agent_seed(seeds[0]))
    deciding_s = 0.0
    for _ in range(log.scenario.episode_slots):
        started = time.perf_counter()
        actions = agent.act_on_batch(observations)
        deciding_s += time.perf_counter() - started
        observations, *_ = envs.step(actions)
        if kept_actions is not None:
            kept_actions.append(as_numpy(actions).copy())
    return deciding_s

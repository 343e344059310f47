"""Optional supervised starts for the graph actor, before reinforcement learning."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from vlc_agents.learned.graph.features import Graph, with_rate
from vlc_agents.learned.graph.networks import design_cells, pass_messages
from vlc_agents.model_based.esr import EsrScheduler
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_agents.torch.graph import Layers, graph_tensors
from vlc_agents.torch.secrecy import secrecy_nats
from vlc_env import Observation, Scenario, decode_observation
from vlc_env.arrays import Floats
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY
from vlc_experiments.progress import Advance
from vlc_experiments.training.descent import descender
from vlc_experiments.training.recipe import Recipe

_ROOMS = 32
_TARGET_PRIORITY = 0.6
_LEARNING_RATE = 3e-3
_FIT_BATCH, _FIT_UPDATES = 256, 200


def _assess(view: Observation, scenario: Scenario, split: torch.Tensor, w: torch.Tensor) -> tuple[torch.Tensor, Floats]:
    """A loss whose gradient climbs the cells' secrecy rates, and those rates in bit/s/Hz."""
    assert view.channel is not None and view.eavesdroppers is not None
    choices = torch.cat([(split[..., None] + 1) / 2, w], -1).double()
    if choices.requires_grad:  # beside a null the slope is huge and says little, so each cell's is capped
        choices.register_hook(
            lambda slope: slope / (slope.norm(dim=-1, keepdim=True) * split.numel() / 10).clamp_min(1)
        )
    h, others = (torch.from_numpy(gains / scenario.noise_gain) for gains in (view.channel, view.eavesdroppers))
    in_cell = torch.arange(w.shape[-1]) < torch.from_numpy(view.cell_size)[..., None]
    efficiencies = secrecy_nats(h, others, choices[..., 0], choices[..., 1:], in_cell) / math.log(4)
    return -efficiencies.mean(), efficiencies.detach().relu().numpy()


def _descender(actor: Layers, updates: int) -> Callable[[torch.Tensor], None]:
    return descender(actor.parameters(), _LEARNING_RATE, lambda done: (1 + math.cos(math.pi * done / updates)) / 2)


def learn_precoders(actor: Layers, recipe: Recipe, seed: int, advance: Advance) -> None:
    """Climb Theorem 1 on fresh layouts, and learn to predict the rate reached. No solver is involved."""
    envs = gym.make_vec(
        recipe.env, _ROOMS, scenario=recipe.scenario, episode_slots=1, traffic="none", guarantee="esr", threads=1
    )
    descend = _descender(actor, recipe.precoder_updates)
    for update in range(recipe.precoder_updates):
        observations, _ = envs.reset(seed=None if update else seed)
        split, w, estimate = design_cells(torch, actor.weights, graph_tensors(observations, recipe.scenario))
        loss, efficiencies = _assess(decode_observation(observations, recipe.scenario), recipe.scenario, split, w)
        descend(loss + 3 * (estimate - torch.from_numpy(efficiencies / TYPICAL_EFFICIENCY)).square().mean())
        advance(1)


def _watch_teacher(
    actor: Layers, recipe: Recipe, envs: gym.vector.VectorEnv, seed: int, student_acts: bool
) -> list[torch.Tensor]:
    """One batch of episodes: the actor's inputs, the conflicts, and whom `esr` would have scheduled."""
    scenario = recipe.scenario
    teachers = [EsrScheduler(scenario, BestPrecoders(scenario)) for _ in range(envs.num_envs)]
    observations, _ = envs.reset(seed=seed)
    samples = []
    for _ in range(scenario.episode_slots):
        view = decode_observation(observations, scenario)
        graph = graph_tensors(observations, scenario)
        users, rates_bps, rest = _offer(actor, view, graph, scenario)
        chosen = [teacher.choose(one_room(view, room), rates_bps[room]) for room, teacher in enumerate(teachers)]
        target = torch.from_numpy(np.where(chosen, _TARGET_PRIORITY, -_TARGET_PRIORITY)).float()
        samples.append((users, graph.conflicts, target))
        priority = pass_messages(torch, actor.weights, users, graph.conflicts) if student_acts else target
        observations, *_ = envs.step(torch.cat([priority[..., None], *rest], -1).flatten(1).numpy())
    return [torch.cat(part) for part in zip(*samples, strict=True)]


def one_room(view: Any, room: int) -> Observation:
    return view._make(None if part is None else part[room] for part in view)


def _offer(
    actor: Layers, view: Observation, graph: Graph, scenario: Scenario
) -> tuple[torch.Tensor, Floats, list[torch.Tensor]]:
    """The scheduler's inputs, the rates that users would really get, and the action's other columns."""
    if view.achievable_rate_bps is not None:
        return with_rate(torch, graph, graph.rate), view.achievable_rate_bps, []
    split, w, estimate = design_cells(torch, actor.weights, graph)
    rates_bps = _assess(view, scenario, split, w)[1] * scenario.bandwidth_hz
    return with_rate(torch, graph, estimate.relu()), rates_bps, [split[..., None], w]


def imitate(actor: Layers, recipe: Recipe, seed: int, advance: Advance) -> None:
    """Copy the schedules of `esr`. After the first batch the student acts, so it is taught on its own mistakes."""
    rooms = min(_ROOMS, recipe.imitation_episodes)
    rounds = math.ceil(recipe.imitation_episodes / rooms)
    envs = gym.make_vec(recipe.env, rooms, scenario=recipe.scenario, threads=1)
    descend = _descender(actor, rounds * _FIT_UPDATES)
    seen = []
    for index in range(rounds):
        with torch.no_grad():
            seen.append(_watch_teacher(actor, recipe, envs, seed + index * rooms, student_acts=index > 0))
        users, conflicts, targets = (torch.cat(part) for part in zip(*seen, strict=True))
        for batch in torch.randint(len(users), (_FIT_UPDATES, _FIT_BATCH)):
            descend(
                (pass_messages(torch, actor.weights, users[batch], conflicts[batch]) - targets[batch]).square().mean()
            )
        advance(rooms)

"""Learns the priorities by imitating `planner`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vlc_agents.learned.generalist.network import Network
from vlc_agents.model_based.planner.agent import Planner
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_env import Observation
from vlc_env.simulation.guarantees import episode_scores
from vlc_env.simulation.rooms import Rooms
from vlc_experiments.training.generalist.model import Model


class Demonstrations(NamedTuple):
    """Slots of one scenario as the student saw them, and what the teacher did. Arrays start with (slots, users)."""

    features: Tensor
    conflicts: Tensor
    coupling: Tensor
    chosen: Tensor
    stakes: Tensor  # how much the teacher values each user

    def pick(self, rows: Any) -> "Demonstrations":
        picked = Demonstrations._make(part[rows] for part in self)
        return picked._replace(conflicts=picked.conflicts.float())


def _slots(model: Model, envs: Any, seed: int) -> Iterator[tuple[Network, Any]]:
    """One episode in each room. Each slot is played on the network's `logits`, which the caller may change."""
    network = Network(model.arrays(), envs.scenario, envs.num_envs)
    observations, _ = envs.reset(seed=seed)
    for _ in range(envs.scenario.episode_slots):
        network.load(observations)
        network.rank_users()
        yield network, observations
        observations, *_ = envs.step(network.act_on(network.logits))


def scores(model: Model, envs: Any, rooms: Rooms, seed: int) -> dict[str, float]:
    for _ in _slots(model, envs, seed):
        pass
    return {name: float(values.mean()) for name, values in episode_scores(rooms).items()}


def _one_room(view: Any, room: int) -> Observation:
    return view._make(None if part is None else part[room] for part in view)


def watch_teacher(model: Model, envs: Any, seed: int, student_acts: bool) -> Demonstrations:
    """Whom `planner` would schedule at the student's own rates."""
    teachers = [Planner(envs.scenario, BestPrecoders(envs.scenario)) for _ in range(envs.num_envs)]
    slots = []
    for network, observations in _slots(model, envs, seed):
        view = network.format.decode(observations)
        rates_bps = network.nats * network.bps_per_nat
        chosen = np.array([each.choose(_one_room(view, room), rates_bps[room]) for room, each in enumerate(teachers)])
        weights = np.array([each.weights for each in teachers])
        stakes = weights / (np.median(weights, axis=1, keepdims=True) + 0.1 * network.bps_per_nat)
        conflicts = network.conflicts & network.has_channel[:, None] & network.has_channel[..., None]
        seen = network.user_features.copy(), conflicts, network.coupling.copy()
        slots.append((*seen, chosen, stakes.clip(0, 8).astype(np.float32)))
        if not student_acts:
            network.logits[:] = chosen
    return Demonstrations._make(torch.from_numpy(np.concatenate(part)) for part in zip(*slots, strict=True))


def imitation_loss(model: Model, shown: Demonstrations) -> Tensor:
    """A set is admitted exactly when everybody outside it ranks below a rival inside it."""
    logits = model.logits(shown.features, shown.conflicts, shown.coupling)
    winners = shown.conflicts * shown.chosen[:, None]
    lead = (logits[:, None] - 1e4 * (1 - winners)).amax(-1) - logits
    importance = ((winners * shown.stakes[:, None]).sum(-1) + 0.1) * (winners.sum(-1) > 0)
    return (torch.nn.functional.softplus(-lead) * importance).mean()

"""Learns the priorities: first by imitating `planner`'s prices, then by PPO with a Lagrangian on missed guarantees."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from vlc_agents.learned.generalist.network import Network
from vlc_agents.model_based.planner.agent import Planner
from vlc_agents.model_based.precoders import BestPrecoders
from vlc_env.arrays import Floats
from vlc_env.simulation.effects.traffic import allowance_bits
from vlc_env.simulation.guarantees import episode_scores
from vlc_env.simulation.rewards import find_shortfalls
from vlc_env.simulation.rooms import Rooms
from vlc_experiments.training.generalist.model import Model
from vlc_experiments.training.warm_start import one_room

_GAMMA = {"esr": 0.6, "delay": 0.92}
_GAE_LAMBDA = 0.7
_CLIP = 0.2
_HOLD = 0.5
_REWARD_SCALE = 0.2
Choose = Callable[[Network, Any], tuple[Floats, list[Any]]]  # gives the logits to act on, and what else to record


class RolloutBuffer(NamedTuple):
    """Slots of one scenario, as the scheduler saw them. `extra` depends on how it learns."""

    features: Tensor
    conflicts: Tensor
    coupling: Tensor
    extra: list[Tensor]

    def pick(self, rows: Any) -> "RolloutBuffer":
        return RolloutBuffer(
            self.features[rows], self.conflicts[rows].float(), self.coupling[rows], [each[rows] for each in self.extra]
        )


def play(model: Model, envs: Any, seed: int, choose: Choose, after: Callable[[], list[Any]] = list) -> RolloutBuffer:
    """One episode in each room, on the kernels. Arrays are (slots, rooms, ...)."""
    network = Network(model.arrays(), envs.scenario, envs.num_envs)
    observations = envs.reset(seed=seed)[0]
    slots = []
    for _ in range(envs.scenario.episode_slots):
        network.load(observations)
        network.rank_users()
        logits, recorded = choose(network, network.format.decode(observations))
        seen = [
            network.user_features.copy(),
            network.conflicts & network.has_channel[:, None] & network.has_channel[..., None],
        ]
        observations = envs.step(network.act_on(logits))[0]
        slots.append([*seen, network.coupling.copy(), *recorded, network.active.copy(), *after()])
    features, conflicts, coupling, *extra = (torch.from_numpy(np.array(part)) for part in zip(*slots, strict=True))
    return RolloutBuffer(features, conflicts, coupling, extra)


def _flattened(rollout: RolloutBuffer) -> RolloutBuffer:
    return RolloutBuffer(*(part.flatten(0, 1) for part in rollout[:3]), [part.flatten(0, 1) for part in rollout.extra])  # type: ignore[call-arg,arg-type]


def scores(model: Model, envs: Any, rooms: Rooms, seed: int) -> dict[str, float]:
    play(model, envs, seed, lambda network, _: (network.logits, []))
    return {name: float(values.mean()) for name, values in episode_scores(rooms).items()}


def watch_teacher(model: Model, envs: Any, seed: int, student_acts: bool) -> RolloutBuffer:
    """Whom `planner` would schedule at the student's own rates, and how much it values each user."""
    teachers = [Planner(envs.scenario, BestPrecoders(envs.scenario)) for _ in range(envs.num_envs)]

    def choose(network: Network, view: Any) -> tuple[Floats, list[Any]]:
        rates_bps = network.nats * network.bps_per_nat
        chosen = np.array([each.choose(one_room(view, room), rates_bps[room]) for room, each in enumerate(teachers)])
        weights = np.array([each.weights for each in teachers])
        stakes = weights / (np.median(weights, axis=1, keepdims=True) + 0.1 * network.bps_per_nat)
        return network.logits if student_acts else chosen.astype(float), [chosen, stakes.clip(0, 8).astype(np.float32)]

    return _flattened(play(model, envs, seed, choose))


def imitation_loss(model: Model, rollout: RolloutBuffer) -> Tensor:
    """A set is admitted exactly when everybody outside it ranks below a rival inside it."""
    logits = model.logits(*rollout[:3])
    chosen, stakes, _ = rollout.extra
    winners = rollout.conflicts * chosen[:, None]
    lead = (logits[:, None] - 1e4 * (1 - winners)).amax(-1) - logits
    importance = ((winners * stakes[:, None]).sum(-1) + 0.1) * (winners.sum(-1) > 0)
    return (torch.nn.functional.softplus(-lead) * importance).mean()


def watch_self(model: Model, envs: Any, seed: int) -> RolloutBuffer:
    """A policy's own logits, to hold a later one to."""
    return _flattened(play(model, envs, seed, lambda network, _: (network.logits, [network.logits.astype(np.float32)])))


def holding_loss(model: Model, rollout: RolloutBuffer) -> Tensor:
    return _HOLD * (model.logits(*rollout[:3]) - rollout.extra[0]).square().mean()


def _pick_log_probabilities(logits: Tensor, open_to: Tensor) -> Tensor:
    """Priorities with Gumbel noise admit users as a softmax over those still open would, one after another."""
    return logits - (logits[:, None] - 1e4 * ~open_to).logsumexp(-1)


def explore(
    model: Model, critic: Model, envs: Any, rooms: Rooms, seed: int, multiplier: float, temperature: float
) -> tuple[RolloutBuffer, float]:
    """RolloutBuffer for PPO, and the share of guarantees that were missed.

    A user's reward is its gain in ESR, less `multiplier` times a dense stand-in for the guarantee's cost. A pick is
    credited with the advantages of the users within two conflicts of it.
    """
    rng = np.random.default_rng(seed)
    scenario = envs.scenario
    spent = np.zeros_like(rooms.late_bits)

    def choose(network: Network, view: Any) -> tuple[Floats, list[Any]]:
        noisy = network.logits / temperature + rng.gumbel(size=network.logits.shape)
        return noisy, [network.logits.astype(np.float32), noisy]

    def reward() -> list[Any]:
        gain = rooms.user_reward.copy()
        if scenario.guarantee == "delay":  # convex, so that the allowance is cheap at first and dear near its end
            before = spent.copy()
            spent[:] = rooms.late_bits / allowance_bits(scenario)
            cost = (spent - before).clip(0, 0.3) * (1 + 10 * spent.clip(0, 1) ** 2) * np.where(before < 1.5, 1, 0.1)
        else:
            find_shortfalls(rooms)
            cost = rooms.user_reward
        return [(_REWARD_SCALE * (gain - (multiplier * cost).clip(0, 100))).astype(np.float32)]

    played = play(model, envs, seed, choose, reward)
    rollout = _flattened(played)
    gamma = _GAMMA[scenario.guarantee]
    logits, noisy, picked, _ = rollout.extra
    with torch.no_grad():
        chunks = torch.arange(len(logits)).split(1_024)
        values = torch.cat([critic.logits(*rollout.pick(rows)[:3]) for rows in chunks]).view_as(played.extra[-1])
    advantages = played.extra[-1] - values
    for slot in range(len(values) - 2, -1, -1):
        advantages[slot] += gamma * (values[slot + 1] + _GAE_LAMBDA * advantages[slot + 1])
    near = rollout.conflicts | torch.eye(scenario.n_users, dtype=torch.bool)
    linked = torch.from_numpy(np.array([_same_component(graph) for graph in played.conflicts.any(0).numpy()]))
    taken_at = torch.where(near & picked[:, None], noisy[:, None], -torch.inf).amax(-1)
    open_to = (
        (taken_at[:, None] <= noisy[..., None]) & (taken_at[:, None] > -torch.inf) & linked.repeat(len(values), 1, 1)
    )
    credit = ((near.float() @ near.float()).clamp_max(1) @ advantages.flatten(0, 1)[..., None])[..., 0]
    chances = _pick_log_probabilities(logits / temperature, open_to)
    extra = [open_to, picked & (open_to.sum(-1) > 1), chances, credit, (advantages + values).flatten(0, 1)]
    return rollout._replace(extra=extra), float(rooms.missed.mean())


def _same_component(conflicts: Any) -> Any:
    labels = connected_components(conflicts, directed=False)[1]
    return labels[:, None] == labels


def ppo_loss(model: Model, critic: Model, rollout: RolloutBuffer, temperature: float, train_actor: bool) -> Tensor:
    open_to, decided, old, credit, returns = rollout.extra
    loss = torch.nn.functional.huber_loss(critic.logits(*rollout[:3]), returns, delta=3.0)
    if not train_actor:
        return loss
    new = _pick_log_probabilities(model.logits(*rollout[:3]) / temperature, open_to)
    ratio = (new - old)[decided].clamp(-10, 2).exp()
    gain = torch.minimum(ratio * credit[decided], ratio.clamp(1 - _CLIP, 1 + _CLIP) * credit[decided])
    return loss - gain.sum() / decided.numel()

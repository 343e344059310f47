"""Learns the precoders by climbing Theorem 1 on fresh layouts. No solver is involved."""

import numpy as np
import torch
from torch import Tensor

from vlc_agents.learned.generalist.cell_features import assess_cells, describe_cells
from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import STEPS_ALONE, STEPS_TOGETHER
from vlc_agents.learned.generalist.network import admit_by
from vlc_agents.learned.generalist.user_features import TYPICAL_NATS
from vlc_agents.model_based.planner.listeners import SAMPLES, sample_listeners
from vlc_agents.torch.secrecy import eavesdropper_nats, received_power, receiver_factor
from vlc_env.arrays import Floats, Ints
from vlc_env.jit import allocating_kernel
from vlc_env.physics.secrecy import jamming_leaks
from vlc_env.simulation.rooms import Rooms
from vlc_experiments.training.generalist.model import CellState, Model, flat, shape_precoders, store_choices

_STEP_WEIGHTS = (0.2, 0.5, 0.3, 1.0)
_SLOPE_BELOW_ZERO = 0.05


@allocating_kernel
def _sample_leaks(h: Floats, sizes: Ints, gains: Floats) -> Floats:
    leaks = np.empty(gains.shape[:2])
    for cell in range(len(h)):
        leaks[cell] = jamming_leaks(h[cell, : sizes[cell]], gains[cell])
    return leaks


def _unseen(inputs: GeneralistInputs, rooms: Rooms, cells: Ints) -> list[Tensor]:
    """The gains, leaks and floor shares of sampled listeners, from the cells' true APs."""
    h = np.einsum("ruum->rum", inputs.gains).reshape(-1, inputs.relative_gain.shape[-1])[cells]
    sizes = inputs.cell_size.ravel()[cells]
    gains = np.zeros((len(cells), SAMPLES, h.shape[1]))
    shares = np.empty((len(cells), SAMPLES))
    for index, (aps, size) in enumerate(zip(rooms.serving.reshape(-1, h.shape[1])[cells].tolist(), sizes, strict=True)):
        gains[index, :, :size], shares[index] = sample_listeners(
            rooms.site, tuple(aps[:size]), rooms.scenario.noise_gain
        )
    return [torch.from_numpy(part).float() for part in (gains, _sample_leaks(h, sizes, gains), shares)]


def _utility(
    inputs: GeneralistInputs, cells: Ints, w: Tensor, alpha: Tensor, unseen: list[Tensor], together: bool
) -> tuple[Tensor, Tensor]:
    """Each cell's expected service over its steepness, and its expected log secrecy factor."""
    users = inputs.scenario.n_users
    scenario = inputs.scenario
    room = torch.from_numpy(cells // users)
    user = torch.from_numpy(cells % users)
    signal = (alpha[:, None] * w).float()[..., None]
    split = (1 - alpha[:, None]).float() ** 2
    amplitude = (flat(inputs, "gains", cells).float() @ signal)[..., 0]
    jamming = split * flat(inputs, "leaks", cells).float()
    is_own = user[:, None] == torch.arange(users)
    noise = torch.ones(len(cells))
    if together and scenario.leftover_interference:
        leaked = torch.zeros(len(inputs.gains), users).index_add(0, room, received_power(amplitude, jamming) * ~is_own)
        noise = noise + leaked[room, user]
    worst = (eavesdropper_nats(amplitude, jamming) * ~is_own).amax(-1, True)
    chances = torch.ones(1)
    if unseen:
        gains, leaks, floor_shares = unseen
        levels, order = eavesdropper_nats((gains @ signal)[..., 0], split * leaks).sort(descending=True)
        none_louder = (1 - floor_shares.gather(1, order).cumsum(1)).clamp_min(0) ** scenario.hidden_eavesdroppers
        chances = -torch.nn.functional.pad(torch.nn.functional.pad(none_louder, (1, 0), value=1), (0, 1)).diff()
        worst = torch.cat([levels.maximum(worst), worst], 1)
    nats = receiver_factor(amplitude[is_own], noise).log()[:, None] - worst
    steepness = torch.from_numpy(inputs.constants["steepness"]).float()[user, None]
    utility = -(-steepness * nats.relu()).expm1() / steepness + _SLOPE_BELOW_ZERO * nats.clamp(-3, 0)
    return (chances * utility).sum(1), (chances * nats.relu()).sum(1)


def precoding_loss(model: Model, inputs: GeneralistInputs, rooms: Rooms, rng: np.random.Generator) -> Tensor:
    """Minus the utility of the rooms' slots, summed over the refinements. Users' weights and the schedule are drawn."""
    served = -np.expm1(-inputs.constants["steepness"] * TYPICAL_NATS) * rng.uniform(0, 0.75, inputs.weight.shape)
    inputs.weight[:] = (1 + 6 * rng.random(served.shape) ** 8) / (1 - served)
    cells = np.flatnonzero(inputs.has_channel)
    state = None
    loss = torch.zeros(())
    if not len(cells):
        return loss.requires_grad_()
    unseen = _unseen(inputs, rooms, cells) if inputs.scenario.hidden_eavesdroppers else []
    scale = 1 / len(cells)
    for step in range(STEPS_ALONE + STEPS_TOGETHER):
        assess_cells(inputs)
        describe_cells(inputs, step >= STEPS_ALONE)
        state = model.refine(inputs, cells, step, state)
        w, alpha, kept = shape_precoders(inputs, cells, state)
        _limit_gradients(w, alpha, scale)
        store_choices(inputs, cells, w, alpha)
        utility, nats = _utility(inputs, cells, w, alpha, unseen, together=step >= STEPS_ALONE)
        utility = utility * flat(inputs, "weight", cells)
        loss = loss - _STEP_WEIGHTS[step] * scale * utility.sum()
        if step == STEPS_ALONE - 1:
            assess_cells(inputs)
            if unseen:
                loss = loss + 0.3 * (kept * flat(inputs, "nats", cells).relu() - nats.detach()).square().mean()
            logits = np.zeros(inputs.has_channel.shape)
            logits.ravel()[cells] = utility.detach().numpy() * rng.lognormal(0, 0.5, len(cells))
            admit_by(inputs, logits)
            staying = inputs.active.ravel()[cells]
            cells = cells[staying]
            state = CellState._make(part[staying] for part in state)
            unseen = [part[staying] for part in unseen]
    return loss


def _limit_gradients(w: Tensor, alpha: Tensor, scale: float) -> None:
    """Beside a null the slope is huge and says little, so each cell's is capped."""
    w.register_hook(lambda slope: slope / (slope.norm(dim=-1, keepdim=True) / (300 * scale)).clamp_min(1))
    alpha.register_hook(lambda slope: slope.clamp(-300 * scale, 300 * scale))

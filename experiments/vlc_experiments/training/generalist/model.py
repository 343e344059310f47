"""The generalist in torch: the twin of `vlc_agents.learned.generalist.network`, on the same features."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vlc_agents.learned.generalist.inputs import GeneralistInputs
from vlc_agents.learned.generalist.layers import AP, CELL_LAYERS, HOPS, LINK, weight_shapes
from vlc_agents.learned.generalist.network import (
    ALPHA,
    AMPLITUDE,
    INTERFERENCE_NULL_WEIGHT,
    KEPT_SHARE,
    LOG_RANGE,
    QUIET_NULL_WEIGHT,
)
from vlc_env.arrays import Floats32, Ints


class CellState(NamedTuple):
    """What one refinement hands to the next, for a flat list of cells."""

    links: Tensor
    aps: Tensor
    link_outputs: Tensor
    ap_outputs: Tensor
    cell_outputs: Tensor


def flat(inputs: GeneralistInputs, name: str, cells: Ints) -> Tensor:
    """One of the inputs' arrays, for these cells among all rooms'."""
    array = getattr(inputs, name)
    return torch.from_numpy(array.reshape(-1, *array.shape[2:])[cells])


def _layer(matrix: Tensor, inputs: Tensor) -> Tensor:
    return nn.functional.linear(inputs, matrix[:-1].T, matrix[-1])


def _positive(output: Tensor, offset: float) -> Tensor:
    return (3 * output + offset).clamp(-LOG_RANGE, LOG_RANGE).exp()


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        for name, shape in weight_shapes().items():
            scale = (0.05 if name.endswith("_out") else 1.0) / shape[-2] ** 0.5
            self.register_parameter(name, nn.Parameter(torch.randn(shape) * scale))

    def part(self, *groups: dict[str, tuple[int, int]]) -> list[nn.Parameter]:
        return [self.get_parameter(name) for group in groups for name in group]

    def arrays(self) -> dict[str, Floats32]:
        return {name: tensor.detach().numpy().copy() for name, tensor in self.named_parameters()}

    def refine(self, inputs: GeneralistInputs, cells: Ints, step: int, state: CellState | None) -> CellState:
        layers = {name: self.get_parameter(name)[step] for name in CELL_LAYERS}
        loudest = (flat(inputs, "loudest", cells) >= 0)[..., None]
        in_cell = (flat(inputs, "relative_gain", cells) > 0)[..., None]
        old = state or CellState(*[torch.zeros(())] * 5)
        links = (_layer(layers["link_in"], flat(inputs, "link_features", cells)) + old.links).relu() * loudest
        aps = (_layer(layers["ap_in"], flat(inputs, "ap_features", cells)) + old.aps).relu() * in_cell
        pooled = torch.cat([flat(inputs, "cell_features", cells), links.max(1).values, aps.sum(1) / 4], -1)
        told = _layer(layers["cell_on"], _layer(layers["cell_in"], pooled).relu())
        to_links, to_aps, to_cell = told.split([LINK, AP, AP], -1)
        links = (_layer(layers["link_on"], links) + to_links[:, None]).relu()
        aps = (_layer(layers["ap_on"], aps) + to_aps[:, None]).relu()
        return CellState(
            links,
            aps,
            old.link_outputs + _layer(layers["link_out"], links),
            old.ap_outputs + _layer(layers["ap_out"], aps),
            old.cell_outputs + _layer(layers["cell_out"], to_cell.relu()),
        )

    def logits(self, features: Tensor, conflicts: Tensor, coupling: Tensor) -> Tensor:
        """(rooms, users), from `user_features`, `conflicts` as floats, and `coupling`."""
        hidden = _layer(self.get_parameter("user_in"), features).relu()
        degree = max(int(conflicts.sum(-1).max()), 1)
        real, rivals = conflicts.topk(degree, -1)
        for hop in range(HOPS):
            said = _layer(self.get_parameter("send")[hop], hidden).relu()
            heard = said.gather(1, rivals.flatten(1)[..., None].expand(-1, -1, said.shape[-1]))
            loudest = (heard.unflatten(1, rivals.shape[1:]) * real[..., None]).max(2).values
            joined = torch.cat([hidden, conflicts @ said / 2, loudest, coupling @ said], -1)
            hidden = hidden + _layer(self.get_parameter("update")[hop], joined).relu()
        return _layer(self.get_parameter("user_out"), hidden)[..., 0]


def shape_precoders(inputs: GeneralistInputs, cells: Ints, state: CellState) -> tuple[Tensor, Tensor, Tensor]:
    """w, alpha, and the share of its rate that each cell expects unseen listeners to leave."""
    own = flat(inputs, "relative_gain", cells)
    directions = flat(inputs, "directions", cells)
    outputs = state.cell_outputs.double()
    diagonal, lean = state.ap_outputs.double().unbind(-1)
    matrix = (directions * _positive(state.link_outputs.double(), -1.0)).mT @ directions
    for name, column in (
        ("interference_covariance", INTERFERENCE_NULL_WEIGHT),
        ("quiet_covariance", QUIET_NULL_WEIGHT),
    ):
        matrix = matrix + flat(inputs, name, cells) * _positive(outputs[:, column, None, None], -1.0)
    w = torch.linalg.solve(matrix + (own * _positive(diagonal / 3, 0.0) + (own == 0)).diag_embed(), own * (1 + lean))
    w = w / (w.abs().amax(-1, True).clamp_min(1e-30) * (1 + _positive(-outputs[:, AMPLITUDE, None], -3.0)))
    return w, 1 / (1 + _positive(-outputs[:, ALPHA], -1.0)), 1 / (1 + _positive(-outputs[:, KEPT_SHARE], 0.0))


def store_choices(inputs: GeneralistInputs, cells: Ints, w: Tensor, alpha: Tensor) -> None:
    choices = inputs.choices.reshape(-1, inputs.choices.shape[-1])
    choices[cells] = np.column_stack([w.detach().numpy(), alpha.detach().numpy()])

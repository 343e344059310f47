"""The graph policy's forward pass, written once for NumPy and torch. `xp` is either module."""

from typing import Any

from vlc_agents.learned.graph.features import (
    AP_FEATURES,
    LINK_FEATURES,
    LOUDEST_EAVESDROPPERS,
    RATE_FEATURES,
    USER_FEATURES,
    Graph,
    with_rate,
)
from vlc_agents.learned.layers import Weights, linear, relu, sum_by_group, take

_ROUNDS = 3
_CELL_ROUNDS = 2


def graph_layers(inputs: int, width: int) -> dict[str, tuple[int, int]]:
    """The shapes of the layers of `pass_messages`."""
    layers = {"embed": (inputs, width), "out": (width, 1)}
    for step in range(_ROUNDS):
        layers |= {f"send{step}": (width, width // 2), f"update{step}": (width + width // 2, width)}
    return layers


def cell_layers(width: int) -> dict[str, tuple[int, int]]:
    """The shapes of the layers of `design_cells`."""
    layers = {"cell_link": (LINK_FEATURES, width // 2), "cell_ap": (AP_FEATURES + 3 * (width // 2), width)}
    for step in range(_CELL_ROUNDS):
        layers |= {f"cell_own{step}": (width, width), f"cell_all{step}": (width, width)}
    return layers | {"cell_w": (width, 1), "cell_sum": (width, width), "cell_out": (width, 2)}


def actor_layers(schedule_only: bool, width: int) -> dict[str, tuple[int, int]]:
    layers = graph_layers(USER_FEATURES + RATE_FEATURES, width)
    return layers if schedule_only else layers | cell_layers(width)


def pass_messages(xp: Any, weights: Weights, users: Any, conflicts: Any) -> Any:
    """One number a user, (batch, users), after rounds of summing messages from the users it conflicts with."""
    hidden = relu(xp, linear(weights, "embed", users))
    for step in range(_ROUNDS):
        heard = conflicts @ relu(xp, linear(weights, f"send{step}", hidden)) / 2
        hidden = hidden + relu(xp, linear(weights, f"update{step}", xp.concatenate([hidden, heard], -1)))
    return linear(weights, "out", hidden)[..., 0]


def design_cells(xp: Any, weights: Weights, graph: Graph) -> tuple[Any, Any, Any]:
    """Each cell's power split in (-1, 1), its precoder, and an estimate of its rate over the typical one.

    Weights are shared over APs, so cells may have any size.
    """
    rooms, users, _ = graph.in_cell.shape

    def by_cell(values: Any) -> Any:
        return sum_by_group(values, graph.cell_of_ap, rooms * users) / 4

    links = relu(xp, linear(weights, "cell_link", graph.links))
    inputs = xp.concatenate([graph.aps, links.reshape(len(links), LOUDEST_EAVESDROPPERS * links.shape[-1])], -1)
    hidden = relu(xp, linear(weights, "cell_ap", inputs))
    for step in range(_CELL_ROUNDS):
        shared = take(linear(weights, f"cell_all{step}", by_cell(hidden)), graph.cell_of_ap)
        hidden = hidden + relu(xp, linear(weights, f"cell_own{step}", hidden) + shared)
    precoders = xp.zeros_like(graph.in_cell, dtype=xp.float32)
    precoders[graph.in_cell] = xp.tanh(linear(weights, "cell_w", hidden))[:, 0]
    summary = linear(weights, "cell_out", relu(xp, linear(weights, "cell_sum", by_cell(hidden))))
    summary = summary.reshape(rooms, users, -1)
    return xp.tanh(summary[..., 0]), precoders, summary[..., 1]


def graph_actor(xp: Any, weights: Weights, graph: Graph) -> tuple[Any, Any]:
    """The flat action, before it is clipped or squashed; and the users' features that its priorities came from."""
    if graph.aps is None:
        users = with_rate(xp, graph, graph.rate)
        return pass_messages(xp, weights, users, graph.conflicts), users
    split, precoders, rate = design_cells(xp, weights, graph)
    users = with_rate(xp, graph, relu(xp, rate))
    priority = pass_messages(xp, weights, users, graph.conflicts)
    return xp.concatenate([priority[..., None], split[..., None], precoders], -1).reshape(len(priority), -1), users

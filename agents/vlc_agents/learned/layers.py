"""Neural layers for NumPy arrays and torch tensors alike. `xp` is the module `numpy` or `torch`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Weights = Mapping[str, Any]  # "<layer>_weight", (inputs, outputs), and "<layer>_bias"


def linear(weights: Weights, layer: str, inputs: Any) -> Any:
    """In NumPy, each entry of the batch gets a product of its own, so that it rounds as it does when played alone."""
    weight = weights[f"{layer}_weight"]
    bias = weights[f"{layer}_bias"]
    if isinstance(inputs, np.ndarray):
        flat = inputs.reshape(len(inputs), math.prod(inputs.shape[1:-1]), len(weight)) @ weight
        flat += bias
    elif inputs.ndim == 2:
        return bias.addmm(inputs, weight)
    else:
        flat = bias.addmm(inputs.flatten(0, -2), weight)
    return flat.reshape(*inputs.shape[:-1], len(bias))


def relu(xp: Any, values: Any) -> Any:
    return xp.maximum(values, 0) if xp is np else xp.relu(values)


def sum_by_group(rows: Any, group_of_row: Any, groups: int) -> Any:
    """(groups, columns), from `rows` (rows, columns)."""
    if isinstance(rows, np.ndarray):
        sums = np.zeros((groups, rows.shape[1]), rows.dtype)
        np.add.at(sums, group_of_row, rows)
        return sums
    return rows.new_zeros(groups, rows.shape[1]).index_add_(0, group_of_row, rows)


def take(rows: Any, indices: Any) -> Any:
    return rows[indices] if isinstance(rows, np.ndarray) else rows.index_select(0, indices)

"""Neural layers for NumPy arrays and torch tensors alike. `xp` is the module `numpy` or `torch`."""

from collections.abc import Mapping
from typing import Any

Weights = Mapping[str, Any]  # "<layer>_weight", (inputs, outputs), and "<layer>_bias"


def linear(weights: Weights, layer: str, inputs: Any) -> Any:
    """Each entry of the batch gets a product of its own, so that it rounds as it does when it is played alone."""
    flat = inputs.reshape(len(inputs), -1, inputs.shape[-1]) @ weights[f"{layer}_weight"]
    flat += weights[f"{layer}_bias"]
    return flat.reshape(*inputs.shape[:-1], -1)


def relu(xp: Any, values: Any) -> Any:
    return xp.maximum(values, 0) if xp.__name__ == "numpy" else xp.relu(values)

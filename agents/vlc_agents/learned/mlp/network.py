"""The forward pass of Stable-Baselines3's `MlpPolicy`, and the shapes of its layers, which are named 0, 1, ..."""

import numpy as np

from vlc_agents.learned.layers import Weights, linear, relu
from vlc_env.arrays import Floats32

_NORMALISED_RANGE = 10.0  # VecNormalize's


def layer_count(weights: Weights) -> int:
    return sum(name.endswith("_weight") for name in weights)


def mlp_actor(weights: Weights, inputs: Floats32, use_tanh: bool) -> Floats32:
    """The outputs before they are clipped or squashed. Any `input_mean` and `input_deviation` normalise first."""
    if "input_mean" in weights:
        inputs = ((inputs - weights["input_mean"]) / weights["input_deviation"]).clip(
            -_NORMALISED_RANGE, _NORMALISED_RANGE
        )
    *hidden_layers, last = range(layer_count(weights))
    for layer in hidden_layers:
        inputs = linear(weights, str(layer), inputs)
        inputs = np.tanh(inputs) if use_tanh else relu(np, inputs)
    return linear(weights, str(last), inputs)

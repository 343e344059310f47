"""A recipe's policy classes, and the export of any actor to plain arrays."""

from typing import Any

import numpy as np
from torch import nn

from vlc_agents.learned.policy import FORMAT_VERSION, LAST_BLIND_VERSION, StoredPolicy
from vlc_agents.torch import graph
from vlc_env.config.scenario import stored_scenario
from vlc_experiments.training.recipe import Recipe


class _FromRecipe:
    """Checkpoints from before 1.0 name the two classes below by their path, and give them a whole recipe."""

    def __init__(self, *args: Any, recipe: dict[str, Any], **kwargs: Any) -> None:
        scenario = stored_scenario(recipe["scenario"])
        super().__init__(*args, scenario=scenario, width=recipe["width"], **kwargs)  # type: ignore[call-arg]


class GraphPPOPolicy(_FromRecipe, graph.GraphPPOPolicy):
    pass


class GraphSACPolicy(_FromRecipe, graph.GraphSACPolicy):
    pass


def _mlp_layers(policy: Any, algorithm: str) -> list[nn.Module]:
    if algorithm == "sac":
        return [*policy.actor.latent_pi, policy.actor.mu]
    return list(policy.actor.mu) if algorithm == "td3" else [*policy.mlp_extractor.policy_net, policy.action_net]


def export(model: Any, recipe: Recipe) -> StoredPolicy:
    """The model's deterministic actor, as arrays that run without torch."""
    if recipe.policy == "graph":
        tensors = model.policy.actor_weights
    else:
        tensors = {}
        layers = _mlp_layers(model.policy, recipe.algorithm)
        for index, layer in enumerate(layer for layer in layers if isinstance(layer, nn.Linear)):
            tensors |= {f"{index}_weight": layer.weight.T, f"{index}_bias": layer.bias}
    weights = {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}
    if recipe.normalize:
        normalizer = model.get_vec_normalize_env()
        weights["input_mean"] = normalizer.obs_rms.mean.astype(np.float32)
        weights["input_deviation"] = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon).astype(np.float32)
    return as_stored(model, recipe, weights)


def as_stored(model: Any, recipe: Recipe, weights: dict[str, Any]) -> StoredPolicy:
    is_current = recipe.policy != "graph" or model.policy.reader.sees_waiting
    version = FORMAT_VERSION if is_current else LAST_BLIND_VERSION
    return StoredPolicy(recipe.network, recipe.algorithm, recipe.schedule_only, weights, version)

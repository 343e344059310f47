"""A recipe's policy classes, and the export of any actor to plain arrays."""

from typing import Any

import numpy as np
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from vlc_agents.learned.policy import StoredPolicy
from vlc_agents.torch import graph
from vlc_experiments.training.recipe import Recipe


class _FromRecipe:
    """Checkpoints name the two classes below by their path, and give them a whole recipe."""

    def __init__(self, *args: Any, recipe: dict[str, Any], **kwargs: Any) -> None:
        super().__init__(*args, scenario=recipe["scenario"], width=recipe["width"], **kwargs)  # type: ignore[call-arg]


class GraphPPOPolicy(_FromRecipe, graph.GraphPPOPolicy):
    pass


class GraphSACPolicy(_FromRecipe, graph.GraphSACPolicy):
    pass


def graph_actor_of(model: Any) -> graph.Layers:
    policy: Any = model.policy
    return policy.actor.layers if isinstance(model.policy, SACPolicy) else policy.mlp_extractor.actor


def _mlp_layers(policy: Any, algorithm: str) -> list[nn.Module]:
    if algorithm == "sac":
        return [*policy.actor.latent_pi, policy.actor.mu]
    return list(policy.actor.mu) if algorithm == "td3" else [*policy.mlp_extractor.policy_net, policy.action_net]


def export(model: Any, recipe: Recipe) -> StoredPolicy:
    """The model's deterministic actor, as arrays that run without torch."""
    if recipe.policy == "graph":
        tensors = graph_actor_of(model).weights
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
    return StoredPolicy(recipe.network, recipe.algorithm, recipe.schedule_only, weights)

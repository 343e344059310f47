"""Builds a recipe's untrained model."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from vlc_agents.torch import GraphPPOPolicy, GraphSACPolicy
from vlc_env import InputError
from vlc_env.config import limits
from vlc_experiments.training.environments import training_env
from vlc_experiments.training.recipe import Recipe

WARM_UP_STEPS = 5_000  # of random actions, for SAC and TD3


def algorithm_class(name: str) -> Any:
    if name != "maskable-ppo":
        return {"ppo": PPO, "sac": SAC, "td3": TD3}[name]
    try:
        from sb3_contrib import MaskablePPO
    except ImportError:
        raise InputError('algorithm: "maskable-ppo" needs sb3-contrib: run pip install sb3-contrib') from None
    return MaskablePPO


def new_model(recipe: Recipe) -> Any:
    env = training_env(recipe)
    on_policy = recipe.algorithm.endswith("ppo")
    stored = recipe.rollout_steps * env.num_envs if on_policy else 2 * recipe.buffer_size
    what = f"bytes for {'rollout_steps' if on_policy else 'buffer_size'}"
    limits.require_at_most(what, stored * env.observation_space.sample().nbytes, limits.BATCH_BYTES)
    policy: Any = "MlpPolicy"
    design: dict[str, Any] = {"net_arch": [recipe.width] * 2}
    if recipe.policy == "graph":
        policy = GraphPPOPolicy if on_policy else GraphSACPolicy
        design = {"width": recipe.width}
    elif recipe.policy == "shared":
        design["activation_fn"] = torch.nn.ReLU
    # One fused update in place of one for each tensor. The first epsilon is Stable-Baselines3's own for PPO.
    design["optimizer_kwargs"] = {"fused": True, "eps": 1e-5 if on_policy else 1e-8}
    options: dict[str, Any] = {"gamma": recipe.gamma, "policy_kwargs": design, "device": "cpu"}
    if on_policy:
        options |= {"n_steps": recipe.rollout_steps, "batch_size": min(recipe.batch_size, stored)}
        options |= {"n_epochs": recipe.epochs, "gae_lambda": recipe.gae_lambda, "ent_coef": recipe.entropy_weight}
    else:
        options |= recipe.model_dump(include={"buffer_size", "batch_size", "gradient_steps"})
    if recipe.algorithm == "sac":
        options["ent_coef"] = recipe.entropy_weight or "auto"
    elif recipe.algorithm == "td3":
        noise = _first_noise(recipe, env.action_space).numpy()
        options["action_noise"] = NormalActionNoise(np.zeros_like(noise), noise)
    torch.manual_seed(recipe.seed)
    model = algorithm_class(recipe.algorithm)(policy, env, **options)
    if recipe.algorithm == "ppo":
        model.policy.log_std.data = _first_noise(recipe, env.action_space).log()
    elif recipe.policy == "graph":
        model.policy.actor.spread.data = _first_noise(recipe, env.action_space).log()
    return model


def _first_noise(recipe: Recipe, action_space: Any) -> torch.Tensor:
    """Priorities and precoders want different amounts of noise: a little spoils an eavesdropper's null."""
    rows = 1 if recipe.policy == "shared" else recipe.scenario.n_users
    deviations = torch.full((rows, action_space.shape[0] // rows), recipe.precoder_std)
    deviations[:, 0] = recipe.action_std
    return deviations.ravel()

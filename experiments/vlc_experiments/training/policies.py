"""The graph policy for Stable-Baselines3's PPO and SAC, and the export of any actor to plain arrays."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from vlc_agents.learned.features import RATE_FEATURES, USER_FEATURES, Graph, graph_of, with_rate
from vlc_agents.learned.networks import actor_layers, design_cells, graph_actor, graph_layers, pass_messages
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import Scenario, decode_observation
from vlc_experiments.training.recipe import Recipe

_SOFTNESS = (0.05, 0.25)


def graph_tensors(observations: Any, scenario: Scenario) -> Graph:
    graph = graph_of(decode_observation(np.asarray(observations), scenario), scenario)
    return Graph(*(None if part is None else torch.from_numpy(part) for part in graph))


class Layers(nn.Module):
    """The weights that `vlc_agents.learned.networks` runs."""

    def __init__(self, shapes: dict[str, tuple[int, int]]) -> None:
        super().__init__()
        for name, (inputs, outputs) in shapes.items():
            scale = (0.05 if outputs <= 2 else 1.0) / inputs**0.5
            self.register_parameter(f"{name}_weight", nn.Parameter(torch.randn(inputs, outputs) * scale))
            # Precoders and power splits start positive: at w = 0 the rate has no slope.
            start = 0.5 if name in ("cell_w", "cell_out") else 0.0
            self.register_parameter(f"{name}_bias", nn.Parameter(torch.full((outputs,), start)))

    @property
    def weights(self) -> dict[str, Tensor]:
        return dict(self.named_parameters())


def _user_inputs(actor: Layers, graph: Graph) -> Tensor:
    """A critic's view of the users. Where no rate is observed, it borrows the actor's estimate."""
    with torch.no_grad():
        rate = graph.rate if graph.aps is None else design_cells(torch, actor.weights, graph)[2].relu()
        return torch.as_tensor(with_rate(torch, graph, rate))


class _ActorAndValue(nn.Module):
    def __init__(self, recipe: Recipe, action_size: int) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf, self._scenario = action_size, 1, recipe.scenario
        self.actor = Layers(actor_layers(recipe.schedule_only, recipe.width))
        self.value = Layers(graph_layers(USER_FEATURES + RATE_FEATURES, recipe.width))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        graph = graph_tensors(observations, self._scenario)
        values = pass_messages(torch, self.value.weights, _user_inputs(self.actor, graph), graph.conflicts)
        return graph_actor(torch, self.actor.weights, graph), values.sum(-1, keepdim=True)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class GraphPPOPolicy(ActorCriticPolicy):
    """Shares weights across users. The value is a sum over users."""

    def __init__(self, *args: Any, recipe: dict[str, Any], **kwargs: Any) -> None:
        self._recipe = Recipe(**recipe)
        kwargs["ortho_init"] = False
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _ActorAndValue(self._recipe, get_action_dim(self.action_space))  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5)


class _GraphActor(Actor):
    def __init__(self, recipe: Recipe, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.mu, self.log_std
        self._scenario = recipe.scenario
        self.layers = Layers(actor_layers(recipe.schedule_only, recipe.width))
        self.spread = nn.Parameter(initial_log_std(recipe, get_action_dim(self.action_space)))

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        means = graph_actor(torch, self.layers.weights, graph_tensors(obs, self._scenario))
        return means, self.spread.clamp(-5, 1).expand_as(means), {}


class _GraphCritic(ContinuousCritic):
    def __init__(self, recipe: Recipe, actor: _GraphActor, **kwargs: Any) -> None:
        kwargs["n_critics"] = 0  # the twins below replace the stock networks
        super().__init__(**kwargs)
        self._scenario, self._inputs = recipe.scenario, lambda graph: _user_inputs(actor.layers, graph)
        row = get_action_dim(self.action_space) // recipe.scenario.n_users
        shapes = graph_layers(USER_FEATURES + RATE_FEATURES + row + len(_SOFTNESS), recipe.width)
        self.twins: Any = nn.ModuleList([Layers(shapes), Layers(shapes)])

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        graph = graph_tensors(obs, self._scenario)
        rows = actions.reshape(*graph.conflicts.shape[:2], -1)
        # Only the order of neighbours' priorities matters, so the critic is shown how surely each user leads.
        lead = rows[:, :, None, 0] - rows[:, None, :, 0]
        leads = [(nn.functional.logsigmoid(lead / soft) * graph.conflicts).sum(-1, True).exp() for soft in _SOFTNESS]
        users = torch.cat([self._inputs(graph), rows, *leads], -1)
        return tuple(pass_messages(torch, twin.weights, users, graph.conflicts).sum(-1, True) for twin in self.twins)


class GraphSACPolicy(SACPolicy):
    """The same actor as `GraphPPOPolicy`, with twin critics that sum over users."""

    def __init__(self, *args: Any, recipe: dict[str, Any], **kwargs: Any) -> None:
        self._recipe = Recipe(**recipe)
        kwargs["net_arch"] = []
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        return _GraphActor(self._recipe, **self._update_features_extractor(self.actor_kwargs, features_extractor))

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        assert isinstance(self.actor, _GraphActor)
        return _GraphCritic(
            self._recipe, self.actor, **self._update_features_extractor(self.critic_kwargs, features_extractor)
        )


def initial_log_std(recipe: Recipe, action_size: int) -> Tensor:
    """Priorities and precoders want different amounts of noise: a little spoils an eavesdropper's null."""
    std = torch.full((recipe.scenario.n_users, action_size // recipe.scenario.n_users), recipe.precoder_std)
    std[:, 0] = recipe.action_std
    return std.log().ravel()


def graph_actor_of(model: BaseAlgorithm) -> Layers:
    policy: Any = model.policy
    return policy.actor.layers if isinstance(model.policy, SACPolicy) else policy.mlp_extractor.actor


def export(model: BaseAlgorithm, recipe: Recipe) -> StoredPolicy:
    """The model's deterministic actor, as arrays that run without torch."""
    if recipe.policy == "graph":
        tensors = graph_actor_of(model).weights
    else:
        policy: Any = model.policy
        ppo = recipe.algorithm == "ppo"
        stack = (
            [*policy.mlp_extractor.policy_net, policy.action_net] if ppo else [*policy.actor.latent_pi, policy.actor.mu]
        )
        tensors = {}
        for index, layer in enumerate(layer for layer in stack if isinstance(layer, nn.Linear)):
            tensors |= {f"{index}_weight": layer.weight.T, f"{index}_bias": layer.bias}
    weights = {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}
    return StoredPolicy(recipe.policy, recipe.algorithm, recipe.schedule_only, weights)

"""The graph policy for Stable-Baselines3's PPO and SAC."""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from vlc_agents.learned.graph.features import RATE_FEATURES, USER_FEATURES, Graph, graph_of, with_rate
from vlc_agents.learned.graph.networks import actor_layers, design_cells, graph_actor, graph_layers, pass_messages
from vlc_env import InputError, Scenario, load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.spaces.observation import observation_format

_SOFTNESS = (0.05, 0.25)


class _Design(NamedTuple):
    scenario: Scenario
    schedule_only: bool
    width: int


def _design(observation_space: Any, source: ScenarioSource, width: int) -> _Design:
    form = observation_format(scenario := load_scenario(source))
    shapes = [(form.n_users * row.width,) for row in (form.rows["full"], form.rows["schedule"])]
    if observation_space.shape not in shapes or form.forms_cells:
        raise InputError(
            "scenario: a graph policy needs a room's whole observation, with threshold cells, and the scenario that "
            'it is from; pass policy_kwargs={"scenario": ...}'
        )
    return _Design(scenario, observation_space.shape == shapes[1], width)


def graph_tensors(observations: Any, scenario: Scenario) -> Graph:
    graph = graph_of(observation_format(scenario).decode(np.asarray(observations)), scenario)
    return Graph(*(None if part is None else torch.from_numpy(part) for part in graph))


class Layers(nn.Module):
    """The weights that `vlc_agents.learned.graph.networks` runs."""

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
        rate = graph.rate
        if graph.aps is not None:
            *_, estimate = design_cells(torch, actor.weights, graph)
            rate = estimate.relu()
        return torch.as_tensor(with_rate(torch, graph, rate))


class _ActorAndValue(nn.Module):
    def __init__(self, design: _Design, action_size: int) -> None:
        super().__init__()
        self.latent_dim_pi = action_size
        self.latent_dim_vf = 1
        self._scenario = design.scenario
        self.actor = Layers(actor_layers(design.schedule_only, design.width))
        self.value = Layers(graph_layers(USER_FEATURES + RATE_FEATURES, design.width))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        graph = graph_tensors(observations, self._scenario)
        values = pass_messages(torch, self.value.weights, _user_inputs(self.actor, graph), graph.conflicts)
        return graph_actor(torch, self.actor.weights, graph), values.sum(-1, keepdim=True)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class GraphPPOPolicy(ActorCriticPolicy):
    """For PPO, A2C or TRPO on a whole room. Users share weights, and pass messages over the conflict graph.

    Args:
        observation_space: Stable-Baselines3 passes this and the other arguments of its own policy.
        scenario: That of the environment. Give it in `policy_kwargs`.
        width: The size of the hidden layers.
    """

    def __init__(
        self, observation_space: Any, *args: Any, scenario: ScenarioSource = "paper", width: int = 32, **kwargs: Any
    ) -> None:
        self._design = _design(observation_space, scenario, width)
        kwargs["ortho_init"] = False
        super().__init__(observation_space, *args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _ActorAndValue(self._design, get_action_dim(self.action_space))  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5)


class _GraphActor(Actor):
    def __init__(self, design: _Design, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.mu, self.log_std
        self._scenario = design.scenario
        self.layers = Layers(actor_layers(design.schedule_only, design.width))
        self.spread = nn.Parameter(torch.full((get_action_dim(self.action_space),), 0.5).log())

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        means = graph_actor(torch, self.layers.weights, graph_tensors(obs, self._scenario))
        return means, self.spread.clamp(-5, 1).expand_as(means), {}


class _GraphCritic(ContinuousCritic):
    def __init__(self, design: _Design, actor: _GraphActor, **kwargs: Any) -> None:
        kwargs["n_critics"] = 0  # the twins below replace the stock networks
        super().__init__(**kwargs)
        self._scenario = design.scenario
        self._inputs = lambda graph: _user_inputs(actor.layers, graph)
        row = get_action_dim(self.action_space) // design.scenario.n_users
        shapes = graph_layers(USER_FEATURES + RATE_FEATURES + row + len(_SOFTNESS), design.width)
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
    """For SAC: the actor of `GraphPPOPolicy`, with twin critics that sum over users.

    Args:
        observation_space: Stable-Baselines3 passes this and the other arguments of its own policy.
        scenario: That of the environment. Give it in `policy_kwargs`.
        width: The size of the hidden layers.
    """

    def __init__(
        self, observation_space: Any, *args: Any, scenario: ScenarioSource = "paper", width: int = 32, **kwargs: Any
    ) -> None:
        self._design = _design(observation_space, scenario, width)
        kwargs["net_arch"] = []
        super().__init__(observation_space, *args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Actor:
        return _GraphActor(self._design, **self._update_features_extractor(self.actor_kwargs, features_extractor))

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        assert isinstance(self.actor, _GraphActor)
        return _GraphCritic(
            self._design, self.actor, **self._update_features_extractor(self.critic_kwargs, features_extractor)
        )

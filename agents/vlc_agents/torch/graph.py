"""The graph policy for Stable-Baselines3's PPO and SAC."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from vlc_agents.learned.graph.features import RATE_FEATURES, USER_FEATURES, Graph, graph_of, with_rate
from vlc_agents.learned.graph.networks import actor_layers, design_cells, graph_actor, graph_layers, pass_messages
from vlc_env import InputError, load_scenario
from vlc_env.config.loading import ScenarioSource
from vlc_env.spaces.columns import FIXED, PRECODER
from vlc_env.spaces.observation import observation_format

_SOFTNESS = (0.05, 0.25)
# The value's loss is in the reward's units. PPO clips all gradients together, so a large one would stop the actor's.
_LARGEST_VALUE_GRADIENT = 3e-4
_FIRST_LOG_DEVIATION = -1.3  # a little noise already spoils an eavesdropper's null


class Reader:
    """Turns observations into the policy's features. The environment leaves their scaling on its observation space.

    Attributes:
        sees_waiting: False for weights that were trained before the features showed it.
    """

    def __init__(self, observation_space: Any, action_space: Any, scenario: ScenarioSource | None) -> None:
        self.space = observation_space
        self.sees_waiting = True
        self._told = observation_format(load_scenario(scenario or "paper")).scaling
        if scenario is not None and _without_guarantee(self.scaling) != _without_guarantee(self._told):
            raise InputError('scenario: is not that of the environment; leave "scenario" out of policy_kwargs')
        self.users = len(self.scaling["theta"])
        widths = self.scaling["widths"]
        self.schedule_only = observation_space.shape == (self.users * widths["schedule"],)
        if not (self.schedule_only or observation_space.shape == (self.users * widths["full"],)):
            raise InputError(
                "scenario: a graph policy needs a whole room's observation of SecureVLC-v0 or SecureVLCSchedule-v0; "
                'if a wrapper hides the environment\'s own observation space, pass policy_kwargs={"scenario": ...}'
            )
        columns = 1 if self.schedule_only else PRECODER + self.scaling["cell_aps"]
        if action_space.shape != (self.users * columns,):
            raise InputError(
                'a graph policy forms no cells and chooses no margins; set cell_formation to "threshold" and give '
                "margins_db a fixed pair, or train on SecureVLCFeatures-v0"
            )

    @property
    def scaling(self) -> dict[str, Any]:
        return getattr(self.space, "scaling", self._told)

    def __call__(self, observations: Tensor) -> Graph:
        scaling = self.scaling
        flat = observations.cpu().numpy()
        needs = flat.reshape(len(flat), self.users, -1)[..., [FIXED.qos, FIXED.demand]]
        if not (np.abs(needs - scaling["needs"]).max() < 1e-4 and np.isfinite(flat).all()):
            raise InputError(
                "observation: is not from the scenario that the graph policy was made for, or was changed by a "
                "wrapper such as VecNormalize; to score the model in another scenario, give it to evaluate"
            )
        graph = graph_of(flat, scaling if self.sees_waiting else scaling | {"guarantee": "esr"})
        return Graph(*(None if part is None else torch.from_numpy(part).to(observations.device) for part in graph))


def _without_guarantee(scaling: dict[str, Any]) -> dict[str, Any]:
    return scaling | {"guarantee": None}


class GraphPolicy(nn.Module):
    """What both policies share. Their saved weights say whether they see waiting: older ones have no such entry."""

    reader: Reader
    actor_weights: Any

    @classmethod
    def with_actor(cls, weights: dict[str, Tensor], sees_waiting: bool, spaces: tuple[Any, Any]) -> Any:
        """A policy for these spaces, with the weights of an actor that may have been trained in other ones."""
        with torch.random.fork_rng(devices=()):
            policy = cls(*spaces, lambda progress: 0.0, width=weights["embed_weight"].shape[1])
        policy.reader.sees_waiting = sees_waiting
        for name, own in policy.actor_weights.items():
            own.data = weights[name].detach().cpu()
        return policy

    def for_env(self, env: Any) -> Any:
        """This policy, or if the environment has another scenario, a copy that reads that one."""
        bare = env.unwrapped
        if bare.observation_space.scaling == self.reader.scaling:
            return self
        if type(self).__name__ not in ("GraphPPOPolicy", "GraphSACPolicy"):
            raise InputError("a subclass of a graph policy plays only the scenario that it was trained in")
        kind = GraphSACPolicy if isinstance(self, SACPolicy) else GraphPPOPolicy
        return kind.with_actor(
            self.actor_weights, self.reader.sees_waiting, (bare.observation_space, bare.action_space)
        )

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.reader.sees_waiting)

    def set_extra_state(self, state: Tensor) -> None:
        self.reader.sees_waiting = bool(state)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        state_dict.setdefault(f"{prefix}_extra_state", torch.tensor(False))
        super()._load_from_state_dict(state_dict, prefix, *args)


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
        return dict(self._parameters)  # type: ignore[arg-type]


def _small(gradient: Tensor) -> Tensor:
    return gradient / (gradient.norm() / _LARGEST_VALUE_GRADIENT).clamp_min(1)


class _ActorAndValue(nn.Module):
    def __init__(self, reader: Reader, width: int, action_size: int) -> None:
        super().__init__()
        self.latent_dim_pi = action_size
        self.latent_dim_vf = 1
        self._reader = reader
        self.actor = Layers(actor_layers(reader.schedule_only, width))
        self.value = Layers(graph_layers(USER_FEATURES + RATE_FEATURES, width))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        graph = self._reader(observations)
        actions, users = graph_actor(torch, self.actor.weights, graph)
        values = pass_messages(torch, self.value.weights, users.detach(), graph.conflicts).sum(-1, keepdim=True)
        if values.requires_grad:
            values.register_hook(_small)
        return actions, values

    def forward_actor(self, observations: Tensor) -> Tensor:
        return graph_actor(torch, self.actor.weights, self._reader(observations))[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class GraphPPOPolicy(GraphPolicy, ActorCriticPolicy):
    """For PPO, A2C or TRPO on a whole room. Users share weights, and pass messages over the conflict graph.

    It reads the scenario from its environment, and `evaluate` plays it in any other, with any number of users.

    Args:
        observation_space: Stable-Baselines3 passes this and the other arguments of its own policy.
        action_space: Likewise.
        scenario: Needed only under a wrapper that replaces the observation space. Give it in `policy_kwargs`.
        width: The size of the hidden layers.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        *args: Any,
        scenario: ScenarioSource | None = None,
        width: int = 32,
        **kwargs: Any,
    ) -> None:
        self.reader = Reader(observation_space, action_space, scenario)
        self._width = width
        kwargs = {"log_std_init": _FIRST_LOG_DEVIATION, **kwargs, "ortho_init": False}
        super().__init__(observation_space, action_space, *args, **kwargs)

    @property
    def actor_weights(self) -> dict[str, Tensor]:
        extractor: Any = self.mlp_extractor
        return extractor.actor.weights

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _ActorAndValue(self.reader, self._width, get_action_dim(self.action_space))  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5, fused=True)


class _GraphActor(Actor):
    def __init__(self, reader: Reader, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.mu, self.log_std
        self._reader = reader
        self.layers = Layers(actor_layers(reader.schedule_only, width))
        self.spread = nn.Parameter(torch.full((get_action_dim(self.action_space),), 0.5).log())

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        means, _ = graph_actor(torch, self.layers.weights, self._reader(obs))
        return means, self.spread.clamp(-5, 1).expand_as(means), {}


def _user_inputs(actor: Layers, graph: Graph) -> Any:
    """A critic's view of the users. Where no rate is observed, it borrows the actor's estimate."""
    if graph.aps is None:
        return with_rate(torch, graph, graph.rate)
    with torch.no_grad():
        *_, estimate = design_cells(torch, actor.weights, graph)
        return with_rate(torch, graph, estimate.relu())


class _GraphCritic(ContinuousCritic):
    def __init__(self, reader: Reader, width: int, actor: _GraphActor, **kwargs: Any) -> None:
        kwargs["n_critics"] = 0  # the twins below replace the stock networks
        super().__init__(**kwargs)
        self._reader = reader
        self._inputs = lambda graph: _user_inputs(actor.layers, graph)
        row = get_action_dim(self.action_space) // reader.users
        shapes = graph_layers(USER_FEATURES + RATE_FEATURES + row + len(_SOFTNESS), width)
        self.twins: Any = nn.ModuleList([Layers(shapes), Layers(shapes)])

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        graph = self._reader(obs)
        rows = actions.reshape(*graph.conflicts.shape[:2], -1)
        # Only the order of neighbours' priorities matters, so the critic is shown how surely each user leads.
        lead = rows[:, :, None, 0] - rows[:, None, :, 0]
        leads = [(nn.functional.logsigmoid(lead / soft) * graph.conflicts).sum(-1, True).exp() for soft in _SOFTNESS]
        users = torch.cat([self._inputs(graph), rows, *leads], -1)
        return tuple(pass_messages(torch, twin.weights, users, graph.conflicts).sum(-1, True) for twin in self.twins)


class GraphSACPolicy(GraphPolicy, SACPolicy):
    """For SAC: the actor of `GraphPPOPolicy`, with twin critics that sum over users.

    Args:
        observation_space: Stable-Baselines3 passes this and the other arguments of its own policy.
        action_space: Likewise.
        scenario: As for `GraphPPOPolicy`.
        width: The size of the hidden layers.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        *args: Any,
        scenario: ScenarioSource | None = None,
        width: int = 32,
        **kwargs: Any,
    ) -> None:
        self.reader = Reader(observation_space, action_space, scenario)
        self._width = width
        kwargs["net_arch"] = []
        super().__init__(observation_space, action_space, *args, **kwargs)

    @property
    def actor_weights(self) -> dict[str, Tensor]:
        assert isinstance(self.actor, _GraphActor)
        return self.actor.layers.weights

    def make_actor(self, features_extractor: Any = None) -> Actor:
        options = self._update_features_extractor(self.actor_kwargs, features_extractor)
        return _GraphActor(self.reader, self._width, **options)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        assert isinstance(self.actor, _GraphActor)
        options = self._update_features_extractor(self.critic_kwargs, features_extractor)
        return _GraphCritic(self.reader, self._width, self.actor, **options)

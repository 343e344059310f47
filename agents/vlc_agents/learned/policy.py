"""A trained policy as plain arrays, and its file: a NumPy archive with no pickle in it."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, get_args

import numpy as np

from vlc_agents.interface import FEATURES, FULL, PICK, SCHEDULE
from vlc_agents.learned.generalist.layers import weight_shapes
from vlc_agents.learned.graph.features import graph_of
from vlc_agents.learned.graph.networks import actor_layers, graph_actor
from vlc_agents.learned.mlp.network import layer_count, mlp_actor
from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats32
from vlc_env.config.text import require_version
from vlc_env.features.layout import CHOICE_LIMIT, choice_names, feature_names
from vlc_env.spaces.observation import observation_format

POLICY_FILE = "policy.npz"
FORMAT_VERSION = 6
LAST_BLIND_VERSION = 5  # up to it, the features of a graph or a generalist do not show how long users have waited
# "shared" takes one user's features, and "features-mlp" a whole room's.
Network = Literal["graph", "mlp", "shared", "generalist", "features-mlp"]
Algorithm = Literal["ppo", "sac", "td3", "maskable-ppo"]
_KINDS = {"network": get_args(Network), "algorithm": get_args(Algorithm), "schedule_only": (False, True)}


@dataclass(frozen=True)
class StoredPolicy:
    """The deterministic actor of a trained model."""

    network: Network
    algorithm: Algorithm
    schedule_only: bool
    weights: dict[str, Floats32]
    format_version: int = FORMAT_VERSION

    @property
    def sees_waiting(self) -> bool:
        return self.format_version > LAST_BLIND_VERSION

    @property
    def env_id(self) -> str:
        """The environment whose observations and actions `actions` has."""
        if self.network in ("shared", "features-mlp"):
            return FEATURES
        return PICK if self.algorithm == "maskable-ppo" else SCHEDULE if self.schedule_only else FULL

    @property
    def mlp_shape(self) -> tuple[int, int]:
        """The number of inputs and of outputs, for any network but the graph and the generalist."""
        return len(self.weights["0_weight"]), len(self.weights[f"{layer_count(self.weights) - 1}_bias"])

    @property
    def row_choices(self) -> tuple[str, ...]:
        """The names of a shared network's outputs."""
        return _choices_of(*self.mlp_shape)

    def actions(self, observations: Floats32, scenario: Scenario) -> Floats32:
        """The actions for a batch of observations, (rooms, action)."""
        rooms = len(observations)
        limit = CHOICE_LIMIT if self.env_id == FEATURES else 1.0
        if self.network == "graph":
            scaling = observation_format(scenario).scaling
            graph = graph_of(observations, scaling if self.sees_waiting else scaling | {"guarantee": "esr"})
            outputs, _ = graph_actor(np, self.weights, graph)
        elif self.network == "shared":
            outputs = mlp_actor(self.weights, observations.reshape(rooms, scenario.n_users, -1), use_tanh=False)
        else:
            outputs = mlp_actor(self.weights, observations, use_tanh=self.algorithm.endswith("ppo"))
        if self.algorithm == "maskable-ppo":
            allowed = observations.reshape(rooms, scenario.n_users, -1)[..., -1] > 0
            return np.where(np.pad(allowed, ((0, 0), (0, 1)), constant_values=True), outputs, -np.inf).argmax(axis=1)
        bounded = outputs.clip(-limit, limit) if self.algorithm == "ppo" else limit * np.tanh(outputs)
        return bounded.astype(np.float32).reshape(rooms, -1)

    def write(self, file: IO[bytes]) -> None:
        header = {"format_version": self.format_version}
        text = json.dumps(header | {key: getattr(self, key) for key in _KINDS})
        np.savez_compressed(file, allow_pickle=False, header=np.array(text), **self.weights)

    @classmethod
    def read(cls, path: Path, data: bytes | None = None) -> "StoredPolicy":
        """The policy in a file, or in `data` if that holds its bytes."""
        try:
            with np.load(path if data is None else io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            header = dict(json.loads(str(arrays.pop("header"))))
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged or not a policy ({error})") from None
        require_version(path, version := header.pop("format_version", None), FORMAT_VERSION)
        if header.keys() != _KINDS.keys() or any(header[key] not in kinds for key, kinds in _KINDS.items()):
            raise InputError(f"{path}: is damaged or not a policy (its header is {header})")
        policy = cls(weights=arrays, format_version=version, **header)
        shapes = policy._shapes()
        for name in sorted(shapes.keys() | arrays.keys()):
            found = arrays[name].shape if name in arrays else "missing"
            wanted = shapes.get(name, "no such array")
            if found != wanted:
                raise InputError(f"{path}: the array {name} is {found}, but this network has {wanted}")
            if arrays[name].dtype.kind != "f" or not np.isfinite(arrays[name]).all():
                raise InputError(f"{path}: the array {name} must hold finite numbers")
        return policy

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """What each array's shape must be. Widths are free, but the layers must agree on them."""
        if self.network == "generalist":
            return weight_shapes()

        def size(name: str, axis: int) -> int:
            return (np.shape(self.weights.get(name, ())) or (0,))[axis]

        if self.network == "graph":
            layers = actor_layers(self.schedule_only, size("embed_weight", -1))
        else:
            depth = max(layer_count(self.weights), 3)
            sizes = [size("0_weight", 0), *(size(f"{layer}_weight", -1) for layer in range(depth))]
            if self.network == "shared":
                forms_cells = sizes[0] == len(feature_names(forms_cells=True))
                sizes[-1] = len(_choices_of(sizes[0], sizes[-1]))
                sizes[0] = len(feature_names(forms_cells))
            layers = {str(layer): (sizes[layer], sizes[layer + 1]) for layer in range(depth)}
        shapes: dict[str, tuple[int, ...]] = {f"{name}_weight": shape for name, shape in layers.items()}
        shapes |= {f"{name}_bias": shape[1:] for name, shape in layers.items()}
        if self.network.endswith("mlp") and {"input_mean", "input_deviation"} & self.weights.keys():
            shapes |= dict.fromkeys(("input_mean", "input_deviation"), layers["0"][:1])
        return shapes


def _choices_of(inputs: int, outputs: int) -> tuple[str, ...]:
    forms_cells = inputs == len(feature_names(forms_cells=True))
    return choice_names(forms_cells, chooses_margins=outputs > len(choice_names(forms_cells)))

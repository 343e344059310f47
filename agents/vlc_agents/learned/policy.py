"""A trained policy as plain arrays, and its file: a NumPy archive with no pickle in it."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np

from vlc_agents.learned.generalist.layers import weight_shapes
from vlc_agents.learned.graph.features import graph_of
from vlc_agents.learned.graph.networks import actor_layers, graph_actor, mlp_actor
from vlc_agents.learned.user_choices import LIMIT, choice_count, shared_actions
from vlc_agents.learned.user_view import feature_count
from vlc_env import InputError, Scenario, decode_observation
from vlc_env.arrays import Floats32
from vlc_env.config.text import require_version

FORMAT_VERSION = 3  # a file is written as the oldest version that can hold it
_KINDS = {
    "network": ("graph", "mlp", "shared", "generalist"),
    "algorithm": ("ppo", "sac", "td3", "maskable-ppo"),
    "schedule_only": (False, True),
}
_NORMALISED_RANGE = 10.0  # VecNormalize's


@dataclass(frozen=True)
class StoredPolicy:
    """The deterministic actor of a trained model."""

    network: Literal["graph", "mlp", "shared", "generalist"]
    algorithm: Literal["ppo", "sac", "td3", "maskable-ppo"]
    schedule_only: bool
    weights: dict[str, Floats32]

    @property
    def forms_cells(self) -> bool:
        """Whether it is a shared policy that was trained to."""
        return self.network == "shared" and len(self.weights["0_weight"]) == feature_count(forms_cells=True)

    def actions(self, observations: Floats32, scenario: Scenario) -> Floats32:
        """The actions for a batch of observations."""
        if self.network == "shared":
            return shared_actions(lambda rows: self._bounded(self._mlp(rows), LIMIT), observations, scenario)
        if self.network == "graph":
            graph = graph_of(decode_observation(observations, scenario), scenario)
            return self._bounded(graph_actor(np, self.weights, graph))
        if self.algorithm == "maskable-ppo":
            allowed = observations.reshape(len(observations), scenario.n_users, -1)[..., -1] > 0
            allowed = np.pad(allowed, ((0, 0), (0, 1)), constant_values=True)
            return np.where(allowed, self._mlp(observations), -np.inf).argmax(axis=1)
        return self._bounded(self._mlp(observations))

    def _mlp(self, inputs: Floats32) -> Floats32:
        if "input_mean" in self.weights:
            inputs = (inputs - self.weights["input_mean"]) / self.weights["input_deviation"]
            inputs = inputs.clip(-_NORMALISED_RANGE, _NORMALISED_RANGE)
        smooth = self.network == "mlp" and self.algorithm.endswith("ppo")
        return mlp_actor(np, self.weights, inputs, "tanh" if smooth else "relu")

    def _bounded(self, outputs: Floats32, limit: float = 1.0) -> Floats32:
        return (outputs.clip(-limit, limit) if self.algorithm == "ppo" else limit * np.tanh(outputs)).astype(np.float32)

    def write(self, file: IO[bytes]) -> None:
        newest = self.network == "shared" or self.algorithm not in ("ppo", "sac") or "input_mean" in self.weights
        header = {"format_version": 3 if newest else 2 if self.network == "generalist" else 1}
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
        require_version(path, header.pop("format_version", None), FORMAT_VERSION)
        if header.keys() != _KINDS.keys() or any(header[key] not in kinds for key, kinds in _KINDS.items()):
            raise InputError(f"{path}: is damaged or not a policy (its header is {header})")
        policy = cls(weights=arrays, **header)
        shapes = policy._shapes()
        for name in sorted(shapes.keys() | arrays.keys()):
            found, wanted = arrays[name].shape if name in arrays else "missing", shapes.get(name, "no such array")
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
            depth = max(sum(name.endswith("_weight") for name in self.weights), 3)
            sizes = [size("0_weight", 0), *(size(f"{layer}_weight", -1) for layer in range(depth))]
            if self.network == "shared":
                forms_cells = sizes[0] == feature_count(forms_cells=True)
                sizes[0], sizes[-1] = feature_count(forms_cells), choice_count(forms_cells)
            layers = {str(layer): (sizes[layer], sizes[layer + 1]) for layer in range(depth)}
        shapes: dict[str, tuple[int, ...]] = {f"{name}_weight": shape for name, shape in layers.items()}
        shapes |= {f"{name}_bias": shape[1:] for name, shape in layers.items()}
        if self.network == "mlp" and {"input_mean", "input_deviation"} & self.weights.keys():
            shapes |= dict.fromkeys(("input_mean", "input_deviation"), layers["0"][:1])
        return shapes

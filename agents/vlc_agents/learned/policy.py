"""A trained policy as plain arrays, and its file: a NumPy archive with no pickle in it."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np

from vlc_agents.learned.features import graph_of
from vlc_agents.learned.networks import graph_actor, mlp_actor
from vlc_env import InputError, Scenario, decode_observation
from vlc_env.arrays import Floats32
from vlc_env.config.text import require_version

FORMAT_VERSION = 2  # which added the generalist; the other networks are still written as version 1


@dataclass(frozen=True)
class StoredPolicy:
    """The deterministic actor of a PPO or SAC model."""

    network: Literal["graph", "mlp", "generalist"]
    algorithm: Literal["ppo", "sac"]
    schedule_only: bool
    weights: dict[str, Floats32]

    def actions(self, observations: Floats32, scenario: Scenario) -> Floats32:
        """The actions for a batch of observations."""
        if self.network == "graph":
            outputs = graph_actor(np, self.weights, graph_of(decode_observation(observations, scenario), scenario))
        else:
            outputs = mlp_actor(np, self.weights, observations, "tanh" if self.algorithm == "ppo" else "relu")
        return (outputs.clip(-1, 1) if self.algorithm == "ppo" else np.tanh(outputs)).astype(np.float32)

    def write(self, file: IO[bytes]) -> None:
        header = {"network": self.network, "algorithm": self.algorithm, "schedule_only": self.schedule_only}
        text = json.dumps({"format_version": FORMAT_VERSION if self.network == "generalist" else 1, **header})
        np.savez_compressed(file, allow_pickle=False, header=np.array(text), **self.weights)

    @classmethod
    def read(cls, path: Path, data: bytes | None = None) -> "StoredPolicy":
        """The policy in a file, or in `data` if that holds its bytes."""
        try:
            with np.load(path if data is None else io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays.pop("header")))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is damaged or not a policy ({error})") from None
        require_version(path, header.pop("format_version", None), FORMAT_VERSION)
        return cls(weights=arrays, **header)

"""Unpickles the values in a Stable-Baselines3 `.zip`, and admits only the classes that stock policies and ours need."""

import base64
import io
import pickle
import re
from typing import Any

_NAMES = {
    "collections": {"OrderedDict"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
    "numpy.random._pickle": {"__generator_ctor", "__bit_generator_ctor"},  # a space that was sampled keeps a generator
    "numpy.random._pcg64": {"PCG64"},
    "numpy.random.bit_generator": {"SeedSequence", "__pyx_unpickle_SeedSequence"},
    "vlc_env.spaces.action": {"ActionBox"},
    "vlc_agents.torch.user_features": {"FeatureBox"},
    "vlc_agents.torch.graph": {"GraphPPOPolicy", "GraphSACPolicy"},
}
_RENAMED = {
    "numpy.core.multiarray": "numpy._core.multiarray",
    "numpy.core.numeric": "numpy._core.numeric",
    "vlc_experiments.training.policies": "vlc_agents.torch.graph",
}
# Any class that one of these modules defines: spaces, layers, optimizers and policies.
_MODULES = re.compile(
    r"gymnasium\.spaces\.[a-z_]+|torch\.nn\.modules\.(activation|linear)|torch\.optim\.[a-z]+"
    r"|(stable_baselines3|sb3_contrib)(\.[a-z][a-z0-9_]*)+\.(policies|torch_layers|rmsprop_tf_like)"
)


class NotAdmitted(Exception):
    """The file needs more than those classes."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        module = _RENAMED.get(module, module)
        if name in _NAMES.get(module, ()):
            return super().find_class(module, name)
        if _MODULES.fullmatch(module) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        needed = "a class or function of its own" if module.startswith("cloudpickle") else f"{module}.{name}"
        raise NotAdmitted(f"it needs {needed}, which no stock policy does")


def unpickled(entry: Any) -> Any:
    """An entry of the file's `data`, which is plain JSON or holds a pickle."""
    if isinstance(entry, dict) and ":serialized:" in entry:
        return _Unpickler(io.BytesIO(base64.b64decode(entry[":serialized:"]))).load()
    return entry

"""Reads the policy out of a Stable-Baselines3 `.zip`. The algorithm, its buffers and its schedules are left in it."""

import io
import json
import pickle
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from vlc_agents.learned.policy import POLICY_FILE
from vlc_agents.sb3.unpickling import NotAdmitted, unpickled
from vlc_env import InputError, Scenario
from vlc_env.envs.core import Core, ScheduleCore
from vlc_env.errors import install_advice

_RECORDS = ("_last_obs", "_last_original_obs", "buffer_size", "seed", "n_envs", "num_timesteps")  # of its training
_LOAD_IT_YOURSELF = "give the model to evaluate, as it is or as vlc_agents.Policy(model, env_id=...)"


def read_agent_file(path: Path) -> bytes:
    """The bytes of a model or a policy file."""
    try:
        return path.read_bytes()
    except OSError as error:
        if path.name == POLICY_FILE and isinstance(error, FileNotFoundError):
            raise InputError(f"{path.parent}: is not a trained run, for it has no {path.name}") from None
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def load_policy(name: str, data: bytes) -> Any:
    """The policy in a `.zip` file's bytes. No code from the file is run."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            saved = json.loads(archive.read("data"))
            weights = archive.read("policy.pth") if "policy.pth" in archive.namelist() else b""
        library = saved["policy_class"]["__module__"].partition(".")[0]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{name}: is not a Stable-Baselines3 model ({error})") from None
    if library == "sbx" or not weights:
        raise InputError(
            f"{name}: was saved by another library ({'SBX' if library == 'sbx' else library}), and holds no torch "
            f"policy; load it with that library, and {_LOAD_IT_YOURSELF}"
        )
    if find_spec("stable_baselines3") is None:
        raise InputError(install_advice(name, "rl"))
    import torch

    try:
        policy = _built(saved, torch.load(io.BytesIO(weights), "cpu", weights_only=True))
        vars(policy).update({key: unpickled(saved.get(key)) for key in _RECORDS})
    except (NotAdmitted, pickle.UnpicklingError) as error:
        cause = error if isinstance(error, NotAdmitted) else "its weights hold more than tensors"
        raise InputError(
            f"{name}: {cause}, so loading it could run code from the file. If you trust it, load it yourself, as in "
            f"model = PPO.load({name!r}), and {_LOAD_IT_YOURSELF}"
        ) from None
    except ModuleNotFoundError as error:
        raise InputError(f"{name}: its policy needs the module {error.name}; run pip install sb3-contrib") from None
    except Exception as error:
        raise InputError(f"{name}: its policy cannot be loaded ({type(error).__name__}: {error})") from None
    return policy


def _built(saved: dict[str, Any], weights: dict[str, Any]) -> Any:
    from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy

    from vlc_agents.torch.graph import GraphPolicy

    kind = unpickled(saved["policy_class"])
    if not (isinstance(kind, type) and issubclass(kind, BasePolicy)):
        raise NotAdmitted("its policy's class is not a stock one")
    if issubclass(kind, GraphPolicy):
        return _graph_policy(kind, weights)
    options = dict(unpickled(saved["policy_kwargs"]))
    if issubclass(kind, ActorCriticPolicy):  # on-policy algorithms pass this apart from `policy_kwargs`
        options["use_sde"] = saved["use_sde"]
    if not kind.__module__.startswith("sb3_contrib.ars"):  # which alone has no optimizer
        options["lr_schedule"] = lambda progress: 0.0
    policy = kind(unpickled(saved["observation_space"]), unpickled(saved["action_space"]), **options)
    policy.load_state_dict(weights)
    return policy


def _graph_policy(kind: Any, weights: dict[str, Any]) -> Any:
    """Only its actor is read. The scenario that the file names is not, since that may name functions to import."""
    prefixes = ("mlp_extractor.actor.", "actor.layers.")
    actor = {name.rpartition(".")[2]: values for name, values in weights.items() if name.startswith(prefixes)}
    core = Core if "cell_w_weight" in actor else ScheduleCore
    return kind.with_actor(actor, bool(weights.get("_extra_state", False)), core.spaces(Scenario()))

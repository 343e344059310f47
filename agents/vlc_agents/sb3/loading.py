"""Reads the policy out of a Stable-Baselines3 `.zip`. The algorithm, its buffers and its schedules are left in it."""

import inspect
import io
import json
import zipfile
from pathlib import Path
from typing import Any

from vlc_agents.learned.policy import POLICY_FILE
from vlc_env import InputError
from vlc_env.errors import install_advice
from vlc_env.plugins import current_folder_on_path

_RECORDS = ("_last_obs", "_last_original_obs", "buffer_size", "seed", "n_envs", "num_timesteps")  # of its training
_WANTED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde", *_RECORDS)


def read_agent_file(path: Path) -> bytes:
    """The bytes of a model or a policy file."""
    try:
        return path.read_bytes()
    except OSError as error:
        if path.name == POLICY_FILE and isinstance(error, FileNotFoundError):
            raise InputError(f"{path.parent}: is not a trained run, for it has no {path.name}") from None
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def load_policy(name: str, data: bytes) -> Any:
    """The policy in a `.zip` file's bytes. Loading it runs code from the file."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            saved = json.loads(archive.read("data"))
            has_weights = "policy.pth" in archive.namelist()
        library = saved["policy_class"]["__module__"].partition(".")[0]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{name}: is not a Stable-Baselines3 model ({error})") from None
    if library == "sbx" or not has_weights:
        raise InputError(
            f"{name}: was saved by another library ({'SBX' if library == 'sbx' else library}), and holds no torch "
            "policy; load it with that library, and give the model to evaluate, as vlc_agents.Policy(model, env_id=...)"
        )
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise InputError(install_advice(name, "rl")) from None
    try:
        with current_folder_on_path():  # for a policy class of the user's own
            skipped = dict.fromkeys(saved.keys() - set(_WANTED))
            values, weights, _ = load_from_zip_file(io.BytesIO(data), custom_objects=skipped, device="cpu")
        return _built(values, weights["policy"])
    except ModuleNotFoundError as error:
        advice = "run pip install sb3-contrib" if error.name == "sb3_contrib" else "install it, or run from its folder"
        raise InputError(f"{name}: its policy needs the module {error.name}; {advice}") from None
    except Exception as error:
        raise InputError(f"{name}: its policy cannot be loaded ({type(error).__name__}: {error})") from None


def _built(values: Any, weights: Any) -> Any:
    from stable_baselines3.common.policies import ActorCriticPolicy

    kind = values["policy_class"]
    options = dict(values["policy_kwargs"])
    if issubclass(kind, ActorCriticPolicy):  # on-policy algorithms pass this apart from `policy_kwargs`
        options["use_sde"] = values["use_sde"]
    takes = inspect.signature(kind).parameters.values()
    takes_schedule = any(each.name == "lr_schedule" or each.kind is each.VAR_POSITIONAL for each in takes)
    arguments = [values["observation_space"], values["action_space"]]
    if takes_schedule:
        arguments.append(lambda progress: 0.0)  # a learning rate, which is never used
    policy = kind(*arguments, **options)
    policy.load_state_dict(weights)
    vars(policy).update({name: values.get(name) for name in _RECORDS})
    return policy

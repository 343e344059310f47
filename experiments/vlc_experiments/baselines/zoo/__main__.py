"""RL Zoo's own `train`, given this folder's file for `--algo`, and MaskablePPO, which it does not list."""

import argparse
import sys
from pathlib import Path
from typing import Any

from rl_zoo3 import ALGOS, exp_manager, train
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback


class _Manager(exp_manager.ExperimentManager):
    """Adds `--env-kwargs` to the file's, in training and in evaluation. RL Zoo takes either those or the file's."""

    env_kwargs: dict[str, Any]
    eval_env_kwargs: dict[str, Any]

    def read_hyperparameters(self) -> tuple[dict[str, Any], dict[str, Any]]:
        given = self.env_kwargs
        self.env_kwargs = {}
        hyperparameters, saved = super().read_hyperparameters()
        from_file = hyperparameters.get("env_kwargs", {})
        self.env_kwargs = hyperparameters["env_kwargs"] = saved["env_kwargs"] = _merged(from_file, given)
        self.eval_env_kwargs = _merged(self.env_kwargs, self.eval_env_kwargs)
        return hyperparameters, saved


def _merged(inherited: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    own_reward = ":" in str(given.get("reward"))  # which takes no weight
    return {key: value for key, value in inherited.items() if not (own_reward and key == "guarantee_weight")} | given


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--algo", default="ppo", choices=[path.stem for path in Path(__file__).parent.glob("*.yml")])
    algorithm = parser.parse_known_args()[0].algo
    ALGOS["maskable_ppo"], train.ExperimentManager = MaskablePPO, _Manager
    if algorithm == "maskable_ppo":
        exp_manager.EvalCallback = MaskableEvalCallback
    sys.argv[1:1] = ["--gym-packages", "vlc_env", "--conf-file", str(Path(__file__).with_name(f"{algorithm}.yml"))]
    train.train()

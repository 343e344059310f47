"""RL Zoo's own `train`, given this folder's file for `--algo`, and MaskablePPO, which it does not list."""

import argparse
import sys
from pathlib import Path

from rl_zoo3 import ALGOS
from rl_zoo3.train import train
from sb3_contrib import MaskablePPO

if __name__ == "__main__":
    ALGOS["maskable_ppo"] = MaskablePPO
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--algo", default="ppo", choices=[path.stem for path in Path(__file__).parent.glob("*.yml")])
    settings = Path(__file__).with_name(f"{parser.parse_known_args()[0].algo}.yml")
    sys.argv[1:1] = ["--gym-packages", "vlc_env", "--conf-file", str(settings)]
    train()

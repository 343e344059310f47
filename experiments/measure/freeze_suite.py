"""Writes the file of a new version of the suite: it plays each task's reference agent on the suite's episodes.

    python experiments/measure/freeze_suite.py VERSION

A released version's file never changes, so this refuses one that exists.
"""

import json
import sys
from pathlib import Path

from sizes import size
from vlc_env import load_scenario
from vlc_experiments import evaluate, suite
from vlc_experiments.benchmark.study import DEFAULT_SEED

REFERENCES = dict.fromkeys(("paper", "dense", "diffuse", "mobile", "deadline"), "planner")
REFERENCES |= {"cells": "cell-planner", "outage": "planner", "outage-walk": "tracker"}
EPISODES = size(100, 1)


def task_line(task: str, agent: str) -> str:
    (scores_bps,) = evaluate([agent], task, EPISODES).scores(agent).tolist()
    entry = {"reference": agent, "reference_bps": scores_bps, "scenario": load_scenario(task).model_dump(mode="json")}
    return f"{json.dumps(task)}: {json.dumps(entry)}"


if __name__ == "__main__":
    version = int(sys.argv[1])
    path = size(Path(suite.__file__).parent, Path()) / f"v{version}.json"
    if path.exists():
        sys.exit(f"{path} exists; choose a new version")
    tasks = ",\n".join(task_line(*pair) for pair in REFERENCES.items())
    opening = f'"format_version": 3, "version": {version}, "episodes": {EPISODES}, "seed": {DEFAULT_SEED}'
    path.write_text(f'{{\n{opening},\n"tasks": {{\n{tasks}\n}}\n}}\n', "utf-8")

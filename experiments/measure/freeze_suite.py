"""Writes the file of a new version of the suite: it plays each task's reference agent on the suite's episodes.

It writes the version after the newest, since a released one never changes.
"""

import json
from pathlib import Path

from sizes import size
from vlc_env import load_scenario
from vlc_experiments import evaluate, suite
from vlc_experiments.benchmark.study import DEFAULT_SEED
from vlc_experiments.suite.definition import VERSIONS

REFERENCES = dict.fromkeys(("paper", "dense", "diffuse", "mobile", "deadline"), "planner")
REFERENCES |= {"cells": "cell-planner", "outage": "planner", "outage-walk": "tracker"}
EPISODES = size(100, 1)


def task_line(task: str, agent: str) -> str:
    (scores_bps,) = evaluate([agent], task, EPISODES).scores(agent).tolist()
    print(f"{task}: {agent} scores {sum(scores_bps) / EPISODES / 1e6:.2f} Mbit/s", flush=True)
    entry = {"reference": agent, "reference_bps": scores_bps, "scenario": load_scenario(task).model_dump(mode="json")}
    return f"{json.dumps(task)}: {json.dumps(entry)}"


if __name__ == "__main__":
    version = max(VERSIONS.values()) + 1
    path = size(Path(suite.__file__).parent, Path()) / f"v{version}.json"
    tasks = ",\n".join(task_line(*pair) for pair in list(REFERENCES.items())[: size(None, 1)])
    opening = f'"format_version": 3, "version": {version}, "episodes": {EPISODES}, "seed": {DEFAULT_SEED}'
    path.write_text(f'{{\n{opening},\n"tasks": {{\n{tasks}\n}}\n}}\n', "utf-8")

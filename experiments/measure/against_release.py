"""Speed as ratios to an earlier commit in the same run: steps, solvers, the agents' decisions and a cold start.

    python experiments/measure/against_release.py COMMIT [steps] [users] [threads] [solvers] [agents] [scoring] [cold]

Both run on this environment's libraries. Rounds alternate between them, so that both meet the same load on the machine.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sizes import IS_TINY, size

Timer = Callable[[], float]  # runs one round, and returns how many things it did a second
HERE = Path(__file__).parent
WORKER = f"""
import sys; sys.path.append({str(HERE)!r})
import gymnasium as gym, vlc_agents, vlc_env
from stepping import decider, learner, scorer, solver, stepper
from vlc_env.wrappers import PerUser
make, make_vec = gym.make, gym.make_vec
for line in sys.stdin:
    if line.strip():
        run = eval(line)
    print(run(), flush=True)
"""
FIRST_STEP = "import gymnasium as gym, vlc_env; e = gym.make({!r}); e.reset(); e.step(e.action_space.sample())"
STEPS = (  # what is made, and the steps in a round
    ("make('SecureVLC-v0')", 3_000),
    ("make('SecureVLCSchedule-v0')", 1_500),
    ("make('SecureVLC-v0', reward=lambda slot: slot.secrecy_rate_bps)", 1_500),
    ("make('SecureVLC-v0', scenario='mobile')", 250),
    ("make('SecureVLC-v0', scenario='walk')", 300),
    ("make('SecureVLC-v0', scenario='hall')", 1_500),
    ("make('SecureVLC-v0', scenario='cells')", 1_500),
    ("make_vec('SecureVLC-v0', 256, threads=1)", 151),
    ("make_vec('SecureVLC-v0', 64, scenario='exposed', threads=1)", 151),
    ("make_vec('SecureVLC-v0', 64, scenario='deadline', threads=1)", 501),
    ("make_vec('SecureVLC-v0', 64, scenario='mobile', threads=1)", 10),
    ("make_vec('SecureVLC-v0', 64, eavesdropper_error=0.2, threads=1)", 38),
)
DECISIONS = (
    *(("mr", "paper"), ("lyapunov", "paper"), ("esr", "paper"), ("generalist", "paper"), ("ppo-reward", "paper")),
    *(("planner", "exposed"), ("planner", "diffuse"), ("tracker", "walk"), ("cell-planner", "cells")),
)


def variables(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / part) for part in ("", "agents", "experiments"))}


class Tree:
    """A process that runs one checkout's code."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        pipe = subprocess.PIPE
        command = [sys.executable, "-c", WORKER]
        self._worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=variables(folder), text=True)

    def timer(self, expression: str) -> Timer:
        """Its first round, which compiles, is run now."""
        self._ask(expression)
        return lambda: self._ask("")

    def _ask(self, line: str) -> float:
        assert self._worker.stdin is not None and self._worker.stdout is not None
        time.sleep(0.02)  # lets the last round's threads go to sleep
        print(line, file=self._worker.stdin, flush=True)
        return float(self._worker.stdout.readline())

    def cold_starts(self, env_id: str) -> Timer:
        def run() -> float:
            with tempfile.TemporaryDirectory() as cache:
                started = time.perf_counter()
                empty = variables(self.folder) | size({"NUMBA_CACHE_DIR": cache}, {})
                subprocess.run(
                    [sys.executable, "-c", FIRST_STEP.format(env_id)], cwd=self.folder, env=empty, check=True
                )
                return 1 / (time.perf_counter() - started)

        return run


def compare(title: str, ours: Timer, peer: Timer, rounds: int = 21) -> None:
    speeds = np.array([[ours(), peer()] for _ in range(size(rounds, 1))])
    cells = [f"{each:,.0f} a second" if each > 1 else f"{1 / each:.1f} s" for each in np.median(speeds, axis=0)]
    print(f"| {title} | {' | '.join(cells)} | {np.median(speeds[:, 0] / speeds[:, 1]):.2f} |", flush=True)


@contextmanager
def one_core_busy() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
        try:
            yield
        finally:
            hog.kill()


def threads(ours: Tree) -> None:
    """The default number of threads, over one thread of the same code."""
    twin = Tree(ours.folder)
    for keys, steps in (("256", 302), ("64, scenario='mobile'", 20))[: size(2, 1)]:
        default = ours.timer(f"stepper(make_vec('SecureVLC-v0', {keys}), {steps})")
        alone = twin.timer(f"stepper(make_vec('SecureVLC-v0', {keys}, threads=1), {steps})")
        compare(f"`make_vec('SecureVLC-v0', {keys})` over `threads=1`", default, alone)
        with one_core_busy():
            compare("The same, with one core busy", default, alone)


def main(ours: Tree, peer: Tree, parts: list[str]) -> None:
    users = "PerUser(make_vec('SecureVLCFeatures-v0', 32, scenario={!r}, threads=1))"
    works = {
        "steps": {f"`{make}`": f"stepper({make}, {steps})" for make, steps in STEPS},
        "users": {
            f"`PerUser`, 32 rooms of `{name}`": f"stepper({users.format(name)}, {steps})"
            for name, steps in (("paper", 151), ("walk", 30))
        },
        "solvers": {f"`{name}`": f"solver({name}, 5)" for name in ("vlc_env.best_precoder", "vlc_agents.pso_precoder")},
        "agents": {f"`{name}` on `{task}`": f"decider({name!r}, {task!r})" for name, task in DECISIONS},
        "scoring": {
            f"Scoring `{name}` on `paper`": f"scorer({name!r}, 'paper', 10)"
            for name in ("mr", "ppo-reward", "lyapunov")
        },
    }
    print("| What | Now | Peer | Ratio |\n|---|---|---|---|")
    for part in parts:
        for title, expression in list(works.get(part, {}).items())[: size(None, 1)]:
            compare(title, ours.timer(expression), peer.timer(expression))
    if "threads" in parts:
        threads(ours)
    for env_id in ("SecureVLC-v0", "SecureVLCFeatures-v0") if "cold" in parts else ():
        compare(
            f"The first step of `{env_id}`, with an empty cache", ours.cold_starts(env_id), peer.cold_starts(env_id), 3
        )


@contextmanager
def trees(commit: str) -> Iterator[tuple[Tree, Tree]]:
    """This checkout, and that commit."""
    root = HERE.parents[1]
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch, "tree")
        if not IS_TINY:
            archive = Path(scratch, "tree.tar")
            subprocess.run(["git", "archive", "-o", archive, commit], cwd=root, check=True)
            shutil.unpack_archive(archive, earlier)
        yield Tree(root), Tree(size(earlier, root))


if __name__ == "__main__":
    commit, *wanted = sys.argv[1:] or ["HEAD"]
    with trees(commit) as pair:
        main(*pair, wanted or ["steps", "users", "threads", "solvers", "agents", "scoring", "cold"])

"""Steps a second and the first step's wait, as ratios to an earlier commit in the same run.

    python experiments/measure/against_release.py COMMIT [steps] [users] [busy] [cold]

Both run on this environment's libraries. Rounds alternate between them, so that both meet the same load on the machine.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Timer = Callable[[], float]  # runs one round, and returns its seconds
HERE = Path(__file__).parent
STEPPER = f"""
import sys; sys.path.append({str(HERE)!r})
import gymnasium as gym, vlc_env
from stepping import stepper
def per_user():
    from vlc_env.wrappers import PerUser
    return PerUser(gym.make_vec("SecureVLCFeatures-v0", 32))
def two_wrappers():
    from vlc_agents.torch import UserFeatures
    from vlc_env.sb3 import PerUserVecEnv
    return UserFeatures(PerUserVecEnv(gym.make_vec("SecureVLC-v0", 32, reward="esr", guarantee_weight=1500)))
make, make_vec = gym.make, gym.make_vec
run = stepper({{}}, {{}})
for line in sys.stdin:
    print(1 / run(), flush=True)
"""
FIRST_STEP = (
    "import gymnasium as gym, vlc_env; e = gym.make('SecureVLC-v0'); e.reset(); e.step(e.action_space.sample())"
)
WORKS = (  # what is made, the steps in a round, and the rounds
    ("make('SecureVLC-v0', scenario='mobile')", 500, 45),
    ("make_vec('SecureVLC-v0', 64, scenario='mobile')", 20, 9),
    ("make_vec('SecureVLC-v0', 64, scenario='mobile', threads=1)", 20, 9),
    ("make_vec('SecureVLC-v0', 64, eavesdropper_error=0.2)", 75, 9),
    ("make_vec('SecureVLCSchedule-v0', 64, scenario='dense')", 501, 5),
    ("make('SecureVLC-v0')", 6_000, 25),
    ("make_vec('SecureVLC-v0', 256)", 302, 25),
)


def variables(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / part) for part in ("", "agents", "experiments"))}


def steps(tree: Path, make: str, count: int) -> Timer:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tree, "env": variables(tree)}
    worker = subprocess.Popen([sys.executable, "-c", STEPPER.format(make, count)], text=True, bufsize=1, **pipes)  # type: ignore[call-overload]

    def run() -> float:
        time.sleep(0.02)  # lets the last round's threads go to sleep
        worker.stdin.write("\n")
        return float(worker.stdout.readline())

    return run


def first_step(tree: Path) -> Timer:
    def run() -> float:
        with tempfile.TemporaryDirectory() as cache:
            started, empty = time.perf_counter(), variables(tree) | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FIRST_STEP], cwd=tree, env=empty, check=True)
            return time.perf_counter() - started

    return run


def compare(title: str, ours: Timer, peer: Timer, rounds: int, rate: bool = True) -> None:
    seconds = np.array([[ours(), peer()] for _ in range(rounds + rate)])[rate:]  # a rate's first round compiles
    figures, form = (1 / seconds, "{:,.0f} steps/s") if rate else (seconds, "{:.2f} s")
    cells = [*map(form.format, np.median(figures, axis=0)), f"{np.median(figures[:, 0] / figures[:, 1]):.2f}"]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def main(trees: tuple[Path, Path], parts: list[str]) -> None:
    print("| What | Now | Peer | Ratio |\n|---|---|---|---|")
    for make, count, rounds in WORKS * ("steps" in parts):
        compare(f"`{make}`", steps(trees[0], make, count), steps(trees[1], make, count), rounds)
    if "users" in parts:
        ours, peer = steps(trees[0], "per_user()", 302), steps(trees[1], "two_wrappers()", 300)
        compare("`PerUser` over `UserFeatures(PerUserVecEnv)`, 32 rooms", ours, peer, 25)
    for make, count in (
        ("make_vec('SecureVLC-v0', 256{})", 302),
        ("make_vec('SecureVLC-v0', 64, scenario='mobile'{})", 40),
    ) * ("busy" in parts):
        threaded, alone = (steps(trees[0], make.format(threads), count) for threads in ("", ", threads=1"))
        compare(f"`{make.format('')}` over one thread, quiet", threaded, alone, 15)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
            try:
                compare("The same, with one core busy", threaded, alone, 15)
            finally:
                hog.kill()
    if "cold" in parts:
        compare("The first step, with an empty cache", first_step(trees[0]), first_step(trees[1]), 3, rate=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        archive, earlier = Path(scratch, "tree.tar"), Path(scratch, "tree")
        subprocess.run(
            ["git", "archive", "-o", archive, (sys.argv[1:] or ["HEAD"])[0]], cwd=HERE.parents[1], check=True
        )
        shutil.unpack_archive(archive, earlier)
        main((HERE.parents[1], earlier), sys.argv[2:] or ["steps", "users", "busy", "cold"])

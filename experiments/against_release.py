"""Waiting times and steps a second, as ratios to an earlier release in the same run.

    python experiments/against_release.py OLD_VENV/bin/python [steps] [busy] [commands] [cold]

OLD_VENV holds the other release. Rounds alternate between the two, so that both meet the same load on the machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Timer = Callable[[], float]  # runs one round, and returns its seconds
HERE = str(Path(__file__).parent)
STEPPER = f"""
import sys; sys.path.append({HERE!r})
import gymnasium as gym, vlc_env
from stepping import stepper
run = stepper(gym.{{}}, {{}})
for line in sys.stdin:
    print(1 / run(), flush=True)
"""
STEP = "env.reset(seed=0); env.step(env.action_space.sample())"
FIRST = f"import gymnasium as gym, vlc_env; env = gym.make('SecureVLC-v0'); {STEP}"
EVERYTHING = f"""{FIRST}
import vlc_agents; env.step(vlc_agents.make('lyapunov', env).act(env.reset(seed=0)[0]))
env = gym.make('SecureVLCSchedule-v0'); {STEP}
env = gym.make_vec('SecureVLC-v0', 256); {STEP}
"""
BENCH = "bench --agents lyapunov,esr,pf-an,sac-schedule,ppo-full --jobs 1"


def steps(python: str, make: str, count: int) -> Timer:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tempfile.gettempdir()}
    worker = subprocess.Popen([python, "-c", STEPPER.format(make, count)], text=True, bufsize=1, **pipes)  # type: ignore[call-overload]

    def run() -> float:
        time.sleep(0.02)  # lets the last round's spinning threads go to sleep
        worker.stdin.write("\n")
        return float(worker.stdout.readline())

    return run


def command(words: list[str], cold: bool = False) -> Timer:
    def run() -> float:
        with tempfile.TemporaryDirectory() as folder:
            variables, started = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {}), time.perf_counter()
            done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
            if bool(done.returncode) != ("--epsiodes" in words):
                raise SystemExit(done.stderr)
            return time.perf_counter() - started

    return run


def compare(title: str, ours: Timer, peer: Timer, rounds: int, rate: bool = False, warm_up: bool = True) -> None:
    seconds = np.array([[ours(), peer()] for _ in range(rounds + warm_up)])[warm_up:]
    figures, form = (1 / seconds, "{:,.0f} steps/s") if rate else (seconds, "{:.2f} s")
    cells = [*map(form.format, np.median(figures, axis=0)), f"{np.median(figures[:, 0] / figures[:, 1]):.2f}"]
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


def main(old: str, parts: list[str]) -> None:
    pythons, batch = (sys.executable, old), "make_vec('SecureVLC-v0', 256{})"
    print("| What | Now | Peer | Ratio |\n|---|---|---|---|")
    if "steps" in parts:
        for title, make, count in (
            ("Single environment", "make('SecureVLC-v0')", 6_000),
            ("Batch of 256", batch.format(""), 453),
            ("Schedule batch of 256", "make_vec('SecureVLCSchedule-v0', 256)", 151),
        ):
            now, before = (steps(python, make, count) for python in pythons)
            compare(title, now, before, 25, rate=True)
    if "busy" in parts:
        threaded, alone = (steps(sys.executable, batch.format(threads), 906) for threads in ("", ", threads=1"))
        compare("Batch of 256 over `threads=1`, quiet", threaded, alone, 15, rate=True)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
            try:
                compare("Batch of 256 over `threads=1`, one core busy", threaded, alone, 15, rate=True)
            finally:
                hog.kill()
    if "commands" in parts:
        for words, rounds in (("--help", 7), ("list", 7), ("bench --epsiodes", 7), (BENCH, 3)):
            now, before = (command([str(Path(python).with_name("securevlc")), *words.split()]) for python in pythons)
            compare(f"`securevlc {words}`", now, before, rounds)
    if "cold" in parts:
        for title, code in (("First step", FIRST), ("With `lyapunov`, the schedule id and a batch", EVERYTHING)):
            now, before = (command([python, "-c", code], cold=True) for python in pythons)
            compare(f"{title}, empty cache", now, before, 3, warm_up=False)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or ["steps", "busy", "commands", "cold"])

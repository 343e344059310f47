"""Start-up time, time per step and memory as rooms and runs grow: `python experiments/measure/scale.py` (Linux)."""

import os
import subprocess
import sys
import tempfile
import time

from sizes import size

ROOM = """
import time
started = time.perf_counter()
import gymnasium as gym, vlc_env
env = gym.make("SecureVLC-v0", {})
env.reset(seed=0)
env.step(env.action_space.sample())
first_step_s = time.perf_counter() - started
from vlc_experiments import evaluate
evaluate(["lyapunov"], env.unwrapped.scenario, 1)
started = time.perf_counter()
deciding_s = evaluate(["lyapunov"], env.unwrapped.scenario, 5, seed=1).frame("episodes").decision_time_s.mean()
step_s = (time.perf_counter() - started) / 750 - deciding_s
print(f"{{first_step_s:.1f}} | {{step_s * 1e6:,.0f}} | {{deciding_s * 1e6:,.0f}}")
"""
BENCH = "from vlc_experiments.cli import main; main()"


def measure(*arguments: str) -> tuple[str, float, float]:
    """A fresh interpreter's output, seconds and peak megabytes."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", *arguments], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(output)
    return output.strip(), time.perf_counter() - started, usage.ru_maxrss / 1024


def bench(agents: str, episodes: int, jobs: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return measure(
            BENCH, "bench", "--agents", agents, "--episodes", str(episodes), "--jobs", str(jobs), "--out", out
        )[1:]


if __name__ == "__main__":
    measure(ROOM.format(size("scenario='diffuse'", "")))  # compiles
    print("| Room | Import to first step, s | Step, µs | `lyapunov`, µs | Peak, MB |\n|---|---|---|---|---|")
    rooms = {"`paper`": ""}
    for users in (25, 50, 100, 200):
        rooms[f"50 x 50 m, 625 APs, {users} users"] = f"room_m=(50, 50, 2.5), ap_grid=(25, 25), n_users={users}"
    rooms["`diffuse`"] = "scenario='diffuse'"
    large = "room_m=(50, 50, 2.5), ap_grid=(25, 25), n_users=25"
    rooms["50 x 50 m, 625 APs, 25 users, all bounces"] = f"{large}, bounces='all'"
    for title, overrides in list(rooms.items())[: size(len(rooms), 1)]:
        figures, _, megabytes = measure(ROOM.format(overrides))
        print(f"| {title} | {figures} | {megabytes:.0f} |", flush=True)
    print("\n| `securevlc bench` | Seconds | Peak, MB |\n|---|---|---|")
    runs = [("random", 1_000, 1), ("random", 5_000, 1), ("lyapunov,esr", 500, 1), ("lyapunov,esr", 500, 2)]
    for agents, episodes, jobs in size(runs, [("random", 2, 1)]):
        seconds, megabytes = bench(agents, episodes, jobs)
        print(
            f"| `--agents {agents} --episodes {episodes} --jobs {jobs}` | {seconds:.1f} | {megabytes:.0f} |", flush=True
        )

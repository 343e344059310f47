"""What coarser wall patches cost in accuracy, and gain in speed, when users move."""

from typing import Any

import gymnasium as gym
import numpy as np

from sizes import size
from stepping import stepper

SIZES_M = ((0.1, 0.05), (0.2, 0.1), (0.4, 0.25))
ROOMS, SLOTS = size(64, 1), size(20, 2)


def played(size_m: tuple[float, float]) -> tuple[Any, Any, Any]:
    """The reflected gains, the cells and the rates, when every user sends all ones with half of it jamming."""
    envs: Any = gym.make_vec("vlc_env:SecureVLC-v0", ROOMS, scenario="mobile", wall_patch_m=size_m)
    envs.reset(seed=0)
    rows = np.ones(envs.action_space.shape).reshape(ROOMS, envs.scenario.n_users, -1)
    rows[..., 1] = 0
    rates = [envs.step(rows.reshape(ROOMS, -1))[4]["secrecy_rate_bps"] for _ in range(SLOTS)]
    networks = envs.get_attr("network")
    return np.array([each.nlos_gain for each in networks]), np.array([each.cells for each in networks]), np.array(rates)


if __name__ == "__main__":
    batches = (
        gym.make_vec("vlc_env:SecureVLC-v0", ROOMS, scenario="mobile", wall_patch_m=each, threads=1) for each in SIZES_M
    )
    timers = [stepper(envs, SLOTS) for envs in batches]
    speeds, fine = np.array([[timer() for timer in timers] for _ in range(16)])[1:], played(SIZES_M[0])
    print("| `wall_patch_m` | Speed | Reflected gains, RMS | Cells that differ | Mean rate |\n|---|---|---|---|---|")
    for index, size_m in enumerate(SIZES_M[1:], 1):
        gains, cells, rates = played(size_m)
        error, differ = np.linalg.norm(gains - fine[0]) / np.linalg.norm(fine[0]), (cells != fine[1]).any(axis=2).mean()
        speed, change = np.median(speeds[:, index] / speeds[:, 0]), rates.mean() / fine[2].mean() - 1
        print(f"| {list(size_m)} | {speed:.1f} times | {error:.1%} | {differ:.1%} | {change:+.1%} |")

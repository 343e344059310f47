"""How the later bounces converge as patches shrink, and how long lighting takes."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import vlc_env
from sizes import size
from vlc_env.arrays import Floats

# Configuration A of Barry, Kahn, Krause, Lee and Messerschmitt (1993), with optical gains.
BARRY: dict[str, Any] = {"room_m": (5, 5, 3), "receiver_height_m": 0, "ap_grid": (1, 1), "user_positions_m": [(0.5, 1)]}
BARRY |= {"semi_angle_deg": 60, "fov_deg": 170, "refractive_index": np.sin(np.radians(85))}
BARRY |= dict.fromkeys(("responsivity", "led_efficiency", "array_gain"), 1)


def reflected(**keys: Any) -> Floats:
    env: Any = gym.make("SecureVLC-v0", **keys).unwrapped
    env.reset(seed=0)
    return env.network.nlos_gain


def traced_bounces(paths: int = 1_000_000, rounds: int = 40) -> Floats:
    """Barry's first three bounces by path tracing from the receiver, with no patches and none of the product's code."""
    rng = np.random.default_rng(0)
    room_m = np.array([5.0, 5, 3])
    each = np.arange(paths)
    gains = np.zeros(3)
    view = np.sin(np.radians(85)) ** 2
    for _ in range(rounds):
        at = np.tile([0.5, 1, 0], (paths, 1))
        axis = np.full(paths, 2)
        far = np.zeros(paths)
        weight = view * 1e-4
        for bounce in range(3):
            sin2 = rng.random(paths) * (1 if bounce else view)
            turn = rng.uniform(0, 2 * np.pi, paths)
            heading = np.empty((paths, 3))
            heading[each, axis] = np.sqrt(1 - sin2) * (1 - 2 * far)
            heading[each, (axis + 1) % 3], heading[each, (axis + 2) % 3] = np.sqrt(sin2) * [np.cos(turn), np.sin(turn)]
            lengths = (np.where(heading > 0, room_m, 0) - at) / heading
            axis = lengths.argmin(axis=1)
            at = at + heading * lengths.min(axis=1, keepdims=True)
            far = heading[each, axis] > 0
            to_ap = [2.5, 2.5, 3] - at
            weight = weight * np.where((axis == 2) & ~far, 0.3, 0.8)
            lit = to_ap[:, 2] * np.abs(to_ap[each, axis]) / (np.pi * np.square(to_ap).sum(axis=1) ** 2)
            gains[bounce] += np.mean(weight * lit * ~((axis == 2) & far)) / rounds
    return gains


def seconds_to_light(**keys: Any) -> float:
    started = time.perf_counter()
    reflected(**keys)
    return time.perf_counter() - started


def patches(**keys: Any) -> str:
    x, y, z = vlc_env.load_scenario(**keys).bounce_patch_counts
    return f"{keys['bounce_patch_m'] or 'default'} | {2 * (x * y + y * z + z * x):,}"


if __name__ == "__main__":
    print("| `bounce_patch_m` | Patches | Bounce 1 | 2 | 3 | Their sum | All |\n|---|---|---|---|---|---|---|")
    for side in size((1.0, 0.5, None, 0.125), (1.0,)):
        totals = [reflected(**BARRY, bounces=count, bounce_patch_m=side).item() for count in (1, 2, 3, "all")]
        gains = " | ".join(f"{gain * 1e7:.3f}" for gain in (*np.diff([0, *totals[:3]]), *totals[2:]))
        print(f"| {patches(**BARRY, bounce_patch_m=side)} | {gains} |")
    traced = traced_bounces(size(1_000_000, 1_000))
    print(f"| path tracing | | {' | '.join(f'{gain * 1e7:.3f}' for gain in (*traced, traced.sum()))} | |")
    print("\n| `bounce_patch_m` | Patches | Total | Worst user | RMS over links |\n|---|---|---|---|---|")
    first = reflected(n_users=200)
    finest = reflected(n_users=200, bounces="all", bounce_patch_m=size(0.25, 1.0)) - first
    for side in size((2.0, 1.0, None), (2.0,)):
        later = reflected(n_users=200, bounces="all", bounce_patch_m=side) - first
        worst, rms = (
            np.abs(later.sum(1) / finest.sum(1) - 1).max(),
            np.linalg.norm(later - finest) / np.linalg.norm(finest),
        )
        print(f"| {patches(bounce_patch_m=side)} | {later.sum() / finest.sum() - 1:+.1%} | {worst:.1%} | {rms:.1%} |")
    one, every = (
        min(seconds_to_light(bounces=count, wall_reflectance=0.79 + trial / 1e3) for trial in range(size(3, 1)))
        for count in (1, "all")
    )
    print(f"\nLighting the paper's room: {one:.2f} s with one bounce, {every:.2f} s with all")

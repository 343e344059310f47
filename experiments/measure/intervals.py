"""How often the 95% intervals hold the truth, by simulation.

A score is a layout's level, times a room's and a run's quality, and 0 in a few episodes. The true mean is known.
"""

import itertools

import numpy as np

from sizes import size
from vlc_experiments.benchmark.statistics import Draws, interval, resampled_means

STUDIES = size(400, 2)
RUNS, EPISODES = (1, 2, 5, 10), (20, 100)
SPREADS, FAILING = (0.2,), (0.0, 0.03, 0.5)


def coverages(runs: int, episodes: int, spread: float, failing: float, studies: int, rng: np.random.Generator) -> dict:
    """The rival has one run, and scores each layout's level."""
    held: dict[str, list[bool]] = {"A score": [], "A ratio": [], "Five pooled rooms": [], "Their ratio": []}
    for _ in range(studies):
        levels = rng.gamma(16, 1 / 16, (1, 5, episodes))  # they vary by a quarter, as on `paper`
        quality = rng.normal(1, spread * (runs > 1), (runs, 1, 1))
        scores = levels * quality * (rng.random((runs, 5, episodes)) >= failing)
        rooms = rng.gamma(16, 1 / 16, (1, 5, 1))
        suits_the_method = rng.normal(1, 0.05, (1, 5, 1))
        streams = rng.integers(2**31, size=2).tolist()
        ours, theirs = (
            resampled_means(each[:, 0], stream, 1.0) for each, stream in zip((scores, levels), streams, strict=True)
        )
        our_pool = resampled_means(scores * rooms * suits_the_method, streams[0], 1.0, pools_scenarios=True)
        their_pool = resampled_means(levels * rooms, streams[1], 1.0, pools_scenarios=True)
        draws: tuple[Draws, ...] = ours, ours.over(theirs), our_pool, our_pool.over(their_pool)
        for own, each in zip(held.values(), draws, strict=True):
            _, low, high = interval(each)
            own.append(low <= 1 - failing <= high)
    return {name: float(np.mean(own)) for name, own in held.items()}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    least: dict[str, dict[int, float]] = {}
    for runs, episodes, spread, failing in itertools.product(RUNS, EPISODES, SPREADS, FAILING):
        for name, share in coverages(runs, episodes, spread, failing, STUDIES, rng).items():
            least.setdefault(name, {})[runs] = min(share, least.get(name, {}).get(runs, 1))
    print(f"| Least coverage of | {' | '.join(f'{runs} runs' for runs in RUNS)} |\n|{'---|' * (len(RUNS) + 1)}")
    for name, shares in least.items():
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares.values())} |")

"""How often the 95% interval holds a method's true score, by simulation, for 3, 5 and 10 training runs.

A score is a layout's level, times a run's quality, and 0 in one episode of 30. The true mean is known.
"""

import numpy as np

from sizes import size
from vlc_experiments.benchmark.statistics import interval, resampled_means

TRIALS, EPISODES, MISSED = size(1_000, 2), 100, 1 / 30


def coverages(runs: int, spread: float, rng: np.random.Generator) -> list[float]:
    """Of the score, and of its paired ratio to an agent of one run that scores each layout's level."""
    held = np.zeros(2)
    for _ in range(TRIALS):
        levels = rng.gamma(16, 1 / 16, EPISODES)  # they vary by a quarter, as on `paper`
        scores = levels * rng.normal(1, spread, (runs, 1)) * (rng.random((runs, EPISODES)) > MISSED)
        means = resampled_means(scores, stream=int(rng.integers(2**31)))
        for column, (_, low, high) in enumerate((interval(means), interval(means, resampled_means(levels[None])))):
            held[column] += low <= 1 - MISSED <= high
    return (held / TRIALS).tolist()


if __name__ == "__main__":
    print("| Runs differ by | Interval of | 3 runs | 5 runs | 10 runs |\n|---|---|---|---|---|")
    for spread in (0.02, 0.2):
        found = [coverages(runs, spread, np.random.default_rng(runs)) for runs in (3, 5, 10)]
        for name, shares in zip(("The score", "The ratio"), zip(*found, strict=True), strict=True):
            print(f"| {spread:.0%} | {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)

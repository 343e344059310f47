import math

import numba
import numpy as np
import pytest

from vlc_env.vector_math import expm1, log

RNG = np.random.default_rng(0)
NEAR_ZERO = 10 ** RNG.uniform(-300, 0, 20_000)
LOG_POINTS = [10 ** RNG.uniform(-307, 308, 20_000), RNG.uniform(0.5, 2, 20_000), 1 + RNG.normal(0, 1e-9, 999), [1.0]]
EXPM1_POINTS = [-NEAR_ZERO, RNG.uniform(-2, 2, 20_000), RNG.uniform(-50, 700, 40_000), [0.0, -800.0, -1e300, -np.inf]]


@pytest.mark.parametrize(("ours", "exact", "points"), [(log, math.log, LOG_POINTS), (expm1, math.expm1, EXPM1_POINTS)])
def test_the_kernels_series_match_the_c_library_to_a_few_units_in_the_last_place(ours, exact, points):
    @numba.njit
    def on_each(values):
        return np.array([ours(value) for value in values])

    points = np.concatenate(points)
    np.testing.assert_array_max_ulp(on_each(points), np.array([exact(point) for point in points]), maxulp=4)

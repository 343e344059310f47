import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import theorem_1
from vlc_env import InputError, secrecy_rate
from vlc_env.physics.secrecy import jamming_basis

seeds = st.integers(0, 2**32)


def random_cell(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(1, 13), rng.integers(0, 6)
    return (
        rng.uniform(1e-5, 1e-4, n),
        rng.random((k, n)) * 10 ** rng.uniform(-9, -4, (k, 1)),
        rng.random(),
        rng.uniform(-0.3, 1, n),
    )


def directions(h):
    basis = np.empty((len(h), len(h)))
    jamming_basis(h, len(h), basis)
    return basis[1:]


@given(seeds)
def test_the_rate_is_theorem_1(seed):
    assert secrecy_rate(*random_cell(seed)) == pytest.approx(theorem_1(*random_cell(seed)), rel=1e-9, abs=1e-3)


@given(seeds)
def test_jamming_is_invisible_to_its_own_user(seed):
    h = random_cell(seed)[0]
    assert np.abs(directions(h) @ h).max(initial=0) < 1e-14 * h.max()


@given(seeds)
def test_no_ap_exceeds_the_peak_amplitude(seed):
    h, _, alpha, w = random_cell(seed)
    swing = alpha * np.abs(w) + (1 - alpha) / max(len(h) - 1, 1) * np.abs(directions(h)).sum(axis=0)
    assert swing.max() <= 1 + 1e-12


@given(seeds)
def test_a_new_eavesdropper_never_raises_the_rate(seed):
    h, eavesdroppers, alpha, w = random_cell(seed)
    assert secrecy_rate(h, eavesdroppers, alpha, w) <= secrecy_rate(h, eavesdroppers[1:], alpha, w)


def test_no_channel_gives_no_rate():
    assert secrecy_rate([], [], 1, []) == secrecy_rate([0, 0], [[1e-5, 0]], 0.5, [1, 1]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([np.nan], [], 1, [1]), "h must be finite"),
        (([-1e-5], [], 1, [1]), "h must lie in"),
        (([1e-5], [[1e-5, 0]], 1, [1]), "eavesdroppers must have shape"),
        (([1e-5], [], 1.5, [1]), "alpha must lie in"),
        (([1e-5], [], 1, [2]), "w must lie in"),
        (([1e-5], [], 1, [1, 1]), "w must have shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        secrecy_rate(*arguments)

"""The searches for a threshold against sorting and root finding, whatever their guess."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.helpers import soft
from xsparse.solvers.penalties.thresholds import TIED, keep_threshold, l1_bound_threshold

GUESSES = [0, 1e-3, 0.5, 0.95, 1, 1.05, 2, 1e6]
SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy": lambda rng, size: rng.standard_cauchy(size) ** 3,
    "peak": lambda rng, size: np.exp(-(np.linspace(-3, 3.1, size) ** 2)),
    "rising": lambda rng, size: np.arange(size) + 1.0,
    "zeros": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.3),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [2, 7, 400])
def test_a_count_thresholds_at_the_next_magnitude(shape, size):
    values = SHAPES[shape](np.random.default_rng(size), size)
    falling = np.append(np.sort(np.abs(values))[::-1], 0)
    for count in {1, size // 3 + 1, size - 1, size}:
        for share in GUESSES:
            assert keep_threshold(values, count, share * falling[count]) == falling[count]


@pytest.mark.parametrize("guess", GUESSES)
def test_a_count_that_would_part_equal_magnitudes_is_a_tie(guess):
    values = np.array([3, -1, 1, 0.5, 1 + 1e-14, 0])
    assert [keep_threshold(values, count, guess) for count in range(1, 6)] == [
        *(1 + 1e-14, TIED, TIED),
        *(0.5, 0),
    ]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("bound", [1.01, 2, 6, 25])
def test_a_bound_is_met_exactly(shape, bound):
    values = SHAPES[shape](np.random.default_rng(0), 400)

    def excess(threshold):
        left = soft(values, threshold)
        return np.abs(left).sum() / np.linalg.norm(left) - bound

    second = np.sort(np.abs(values))[-2]
    expected = brentq(excess, 0, second, xtol=1e-15) if excess(0) > 0 else 0
    for share in GUESSES:
        found = l1_bound_threshold(values, bound, share * (expected or 1))
        assert found == pytest.approx(expected, rel=1e-9)

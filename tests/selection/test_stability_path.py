"""Stability selection along a falling penalty, and with a random weight per loading."""

import numpy as np
import pytest

import xsparse as xs
from tests.helpers import stacked, study

ONE = {"block": "genes", "n_components": 1}


def test_a_probability_is_the_highest_at_any_step_until_enough_are_stable():
    ds, steps = study(), [2, 4, 8, 16, 32]
    result = ds.sparse.stability("spca", 20, n_stable=6, grid={"keep": steps[::-1]}, **ONE)
    by_step = [
        stacked(ds.sparse.stability("spca", 20, keep=k, **ONE), "probability") for k in steps
    ]
    highest = np.maximum.accumulate(by_step)
    counts = (highest >= 0.9).sum(axis=(1, 2))
    last = np.argmax(counts >= 6)
    assert 0 < last < 4
    assert result["last_step"].item() == steps[last]
    np.testing.assert_allclose(stacked(result, "probability"), highest[last])
    np.testing.assert_array_equal(result["n_stable"][: last + 1, 0], counts[: last + 1])


@pytest.mark.parametrize("weaken", ["features", "loadings"])
def test_the_randomised_lasso_finds_planted_features_only(weaken):
    options = {"weakness": 0.6, "weaken": weaken, "n_starts": 1, "block": "genes"}
    result = study(n=90).sparse.stability("wspca", 20, n_stable=5, **options)
    stable = stacked(result, "stable")
    assert (stable.sum(axis=0) >= 5).all()
    assert not stable[24:].any()


def test_weakened_loadings_are_chosen_less_often():
    options = {"lasso": 0.6, "n_starts": 1}
    plain = study().sparse.stability("sca", 20, **options)
    weak = study().sparse.stability("sca", 20, weakness=0.3, weaken="loadings", **options)
    assert (weak["n_selected"] < plain["n_selected"]).any()
    assert stacked(weak, "probability").max() < 0.9 < stacked(plain, "probability").max()


def test_a_path_that_ends_too_soon_says_so():
    with pytest.warns(xs.GridWarning, match="fewer than 9 stable"):
        study().sparse.stability("spca", 10, n_stable=9, grid={"keep": [2, 4]}, **ONE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_stable": 3, "keep": 5}, "Move it to the grid"),
        ({"grid": {"keep": [2, 4]}}, "is for n_stable"),
        ({"n_stable": 3, "grid": {"n_components": [1, 2]}}, "one strength, count or bound"),
        ({"weaken": "loadings", "weakness": 0.5, "keep": 5}, "sca"),
    ],
)
def test_contradictions_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        study().sparse.stability("spca", 4, **options)

"""Held-out errors keep their digits where a model explains nearly all of the sum of squares."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from xsparse.engine.matrix.base import InMemory
from xsparse.validation.squared_error import SquaredError


@pytest.mark.parametrize("size", [1, 1e2, 1e4, 1e8])
@pytest.mark.parametrize("cells", ["all", "masked", "weighted"])
def test_the_error_is_the_sum_of_squared_residuals(size, cells):
    rng = np.random.default_rng(0)
    scores, patterns = size * rng.normal(size=(2, 15)), rng.normal(size=(2, 20))
    units, noise = rng.uniform(1, 2, 20), rng.normal(size=(15, 20))
    drawn = rng.random(noise.shape)
    weights = {"all": None, "masked": drawn > 0.5, "weighted": drawn}[cells]
    factors = 1 if weights is None else weights
    values = scores.T @ patterns * units + noise
    error = SquaredError(InMemory(values * factors, weights), units, np.ones(20))

    found = error.of_each([(scores, patterns), (0 * scores, patterns)])
    assert_allclose(found, [np.sum(factors * noise**2), np.sum(factors * values**2)], rtol=1e-7)


@pytest.mark.parametrize("mean", [1e4, 1e8])
@pytest.mark.parametrize("is_large", [False, True])
def test_tuning_without_centring_agrees_with_refits(mean, is_large):
    rng = np.random.default_rng(0)
    x, y = mean + rng.normal(size=(30, 3000)), mean + rng.normal(size=(30, 1))
    folds = np.arange(30) % 3
    ds = xr.Dataset({"x": (("sample", "gene"), x), "y": (("sample", "response"), y)})
    arguments = {"x": "x", "y": "y", "n_components": 1, "center": False, "scale": False}

    given = ds.chunk(gene=1000) if is_large else ds
    with xs.set_options(memory_limit="1MB" if is_large else "1GB"):
        search = given.sparse.tune("pls", {"keep": [3000]}, folds=folds, **arguments)

    expected = []
    for k in range(3):
        train, test = folds != k, folds == k
        weights = x[train].T @ y[train]
        slope = np.linalg.lstsq(x[train] @ weights, y[train])[0]
        expected.append(np.mean((y[test] - x[test] @ weights @ slope) ** 2))
    assert_allclose(search.error.squeeze(), expected, rtol=1e-5)

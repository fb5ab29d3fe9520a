"""The quick forms of simple operations, against the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xsparse.arrays import times
from xsparse.engine.reading.scaling import Scaling


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("given", [np.float32, np.float64])
@pytest.mark.parametrize("wanted", [np.float32, np.float64])
@pytest.mark.parametrize("order", ["C", "F"])
def test_scaling_fills_gaps_and_overwrites_only_when_allowed(in_place, given, wanted, order):
    rng = np.random.default_rng(0)
    scaling = Scaling(*rng.normal(size=(3, 37)))
    values = rng.normal(size=(9, 37)).astype(given, order=order)
    values[rng.random(values.shape) < 0.2] = np.nan
    values[0, :2] = np.inf, -np.inf
    before = values.copy()
    plain = np.where(np.isfinite(values), (values - scaling.center) * scaling.factor, scaling.fill)

    scaled = scaling.apply(values, wanted, in_place=in_place)

    assert_array_equal(scaled, plain.astype(wanted), strict=True)
    if in_place and given is wanted:
        assert scaled is values
    else:
        assert_array_equal(values, before)


@pytest.mark.parametrize("leading", [(), (0,), (1,), (2,), (3,), (4,), (2, 3)])
def test_a_product_does_not_depend_on_the_number_of_vectors(leading):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(*leading, 7))
    for matrix in rng.normal(size=(7, 11)), rng.normal(size=(11, 14)).T[::2]:
        assert_allclose(times(vectors, matrix), vectors @ matrix, atol=1e-14, strict=True)

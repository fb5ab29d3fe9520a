"""Each proximal step against a convex solver or brute force."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest

from tests.helpers import soft
from xsparse.engine.matrix import InMemory
from xsparse.solvers.penalties import Groups, Penalty, Quota
from xsparse.solvers.regression import Regression, regress

MIXES = [mix for mix in product([0, 1], repeat=4) if any(mix)]


def grouped(rng, p=14):
    group = rng.permutation(np.arange(p) % 4 + (np.arange(p) > 10))
    weight = np.sqrt(np.bincount(group))
    return Groups(group, np.zeros(weight.size, int), weight, lambda: np.arange(p))


def convex_penalty(b, groups, lasso, group_lasso, ridge, elitist):
    parts = [b[np.flatnonzero(groups.group == g)] for g in range(groups.weight.size)]
    by_group = (
        group_lasso * weight * cp.norm2(part) + elitist * cp.square(cp.norm1(part))
        for weight, part in zip(groups.weight, parts, strict=True)
    )
    return lasso * cp.norm1(b) + ridge * cp.sum_squares(b) + sum(by_group)


def assert_minimises(ours, b, objective):
    best = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    np.testing.assert_allclose(ours, b.value, atol=1e-3)
    b.value = ours
    assert objective.value <= best + 1e-8


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("seed", range(3))
def test_the_proximal_step_is_optimal(mix, seed):
    rng = np.random.default_rng(seed)
    groups, a, terms = grouped(rng), rng.normal(size=14), rng.uniform(0.2, 1.5, 4) * mix
    penalty = Penalty(groups, np.append(terms, 0).reshape(1, 1, 5))
    ours, b = penalty.prox(a[None], 0.7)[0], cp.Variable(14)
    cost = convex_penalty(b, groups, *terms)
    assert_minimises(ours, b, cp.sum_squares(b - a) + 0.7 * cost)
    assert penalty.value(ours[None])[0] == pytest.approx(cost.value)


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("n", [6, 30])
def test_the_regression_step_is_optimal(mix, n):
    rng = np.random.default_rng(n)
    groups, terms = grouped(rng), rng.uniform(0.2, 1.5, 4) * mix
    x, y, anchor = rng.normal(size=(n, 14)), rng.normal(size=n), rng.normal(size=14)
    penalty, matrix = Penalty(groups, np.append(terms, 0).reshape(1, 1, 5)), InMemory(x)
    ours, b = regress(matrix, y, penalty, anchor, 20, Regression.empty(matrix)), cp.Variable(14)
    smooth = cp.sum_squares(y - x @ b) + cp.sum_squares(b - anchor) / 20
    assert_minimises(ours.weights, b, smooth + convex_penalty(b, groups, *terms))


def under_quota(groups, values, of, count, l1_ratio=1.0):
    rank = len(values)
    quota = Quota(of, slice(0, 1), np.array(count), np.full(rank, l1_ratio))
    return Penalty(groups, np.zeros((rank, 1, 5)), None, (quota,)).at(values).prox(values)


def test_keep_thresholds_at_the_next_magnitude():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(2, 14))
    cuts = np.sort(np.abs(a))[[0, 1], [-4, -6]]
    np.testing.assert_allclose(
        under_quota(grouped(rng), a, "features", [3, 5]), soft(a, cuts[:, None])
    )


def test_a_tie_at_the_cut_goes_to_the_first_label():
    groups = Groups(
        np.zeros(5, int), np.zeros(1, int), np.ones(1), lambda: np.array([4, 3, 2, 1, 0])
    )
    kept = under_quota(groups, np.array([[5.0, 3, -3, 3, 1]]), "features", [3])
    np.testing.assert_array_equal(kept, [[4, 0, -2, 2, 0]])


@pytest.mark.parametrize("l1_ratio", [0, 0.3, 0.9, 1])
def test_keep_groups_takes_the_smallest_strength_that_leaves_that_many(l1_ratio):
    rng = np.random.default_rng(2)
    groups, a = grouped(rng), rng.normal(size=(1, 14))

    def step(strength):
        terms = [2 * strength * l1_ratio, 2 * strength * (1 - l1_ratio), 0, 0, 0]
        return Penalty(groups, np.reshape(terms, (1, 1, 5))).prox(a)

    low, high = 0, 10
    for _ in range(60):
        middle = (low + high) / 2
        too_many = np.unique(groups.group[step(middle)[0] != 0]).size > 2
        low, high = (middle, high) if too_many else (low, middle)
    ours = under_quota(groups, a, "groups", [2], l1_ratio)
    np.testing.assert_allclose(ours, step(high), atol=1e-12)
    assert np.unique(groups.group[ours[0] != 0]).size == 2


def test_cardinality_is_the_nearest_matrix_with_that_many_entries():
    rng = np.random.default_rng(3)
    groups = Groups(np.zeros(5, int), np.zeros(1, int), np.ones(1), lambda: np.arange(5))
    a = rng.normal(size=(2, 5))
    best = max(combinations(range(10), 4), key=lambda kept: (a.flat[list(kept)] ** 2).sum())
    expected = np.where(np.isin(np.arange(10), best), a.ravel(), 0).reshape(2, 5)
    np.testing.assert_array_equal(under_quota(groups, a, "entries", 4), expected)

"""Each proximal step against a convex solver or brute force."""

from dataclasses import replace
from itertools import combinations, pairwise, product

import cvxpy as cp
import numpy as np
import pytest

from tests.helpers import soft
from xsparse.engine.matrix.base import InMemory
from xsparse.solvers.penalties.constraints import Constraint
from xsparse.solvers.penalties.fused import fuse
from xsparse.solvers.penalties.overlap import Sets
from xsparse.solvers.penalties.partition import Groups, Ranks
from xsparse.solvers.penalties.penalty import N_TERMS, Penalty
from xsparse.solvers.rank_one.rules import ABSOLUTE_UNITS, Fusion, Rule
from xsparse.solvers.rank_one.step import Steps
from xsparse.solvers.simultaneous.regression import Regression, regress

MIXES = [mix for mix in product([0, 1], repeat=4) if any(mix)]


def strengths(terms):
    """Those of one component and block, with zeros for the terms that are not given."""
    return np.pad(np.array(terms, float), (0, N_TERMS - len(terms))).reshape(1, 1, -1)


def grouped(rng, p=14):
    group = rng.permutation(np.arange(p) % 4 + (np.arange(p) > 10))
    weight = np.sqrt(np.bincount(group))
    return Groups(group, np.zeros(weight.size, int), weight, Ranks.in_order(p))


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
    penalty = Penalty(groups, strengths(terms))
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
    penalty, matrix = Penalty(groups, strengths(terms)), InMemory(x)
    ours, b = regress(matrix, y, penalty, anchor, 20, Regression.empty(matrix)), cp.Variable(14)
    smooth = cp.sum_squares(y - x @ b) + cp.sum_squares(b - anchor) / 20
    assert_minimises(ours.weights, b, smooth + convex_penalty(b, groups, *terms))


def under_quota(groups, values, of, count, l1_ratio=1.0):
    rank = len(values)
    constraint = Constraint(of, slice(0, 1), np.array(count), np.full(rank, l1_ratio))
    return (
        Penalty(groups, np.zeros((rank, 1, N_TERMS)), None, (constraint,)).at(values).prox(values)
    )


def test_keep_thresholds_at_the_next_magnitude():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(2, 14))
    cuts = np.sort(np.abs(a))[[0, 1], [-4, -6]]
    np.testing.assert_allclose(
        under_quota(grouped(rng), a, "features", [3, 5]), soft(a, cuts[:, None])
    )


def test_a_tie_at_the_cut_goes_to_the_first_label():
    groups = Groups(
        np.zeros(5, int), np.zeros(1, int), np.ones(1), Ranks(lambda: np.array([4, 3, 2, 1, 0]))
    )
    kept = under_quota(groups, np.array([[5.0, 3, -3, 3, 1]]), "features", [3])
    np.testing.assert_array_equal(kept, [[4, 0, -2, 2, 0]])


@pytest.mark.parametrize("l1_ratio", [0, 0.3, 0.9, 1])
def test_keep_groups_takes_the_smallest_strength_that_leaves_that_many(l1_ratio):
    rng = np.random.default_rng(2)
    groups, a = grouped(rng), rng.normal(size=(1, 14))

    def step(strength):
        terms = [2 * strength * l1_ratio, 2 * strength * (1 - l1_ratio), 0, 0, 0]
        return Penalty(groups, strengths(terms)).prox(a)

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
    groups = Groups(np.zeros(5, int), np.zeros(1, int), np.ones(1), Ranks.in_order(5))
    a = rng.normal(size=(2, 5))
    best = max(combinations(range(10), 4), key=lambda kept: (a.flat[list(kept)] ** 2).sum())
    expected = np.where(np.isin(np.arange(10), best), a.ravel(), 0).reshape(2, 5)
    np.testing.assert_array_equal(under_quota(groups, a, "entries", 4), expected)


def unit_step(a, **parts):
    """The rank-one step for a rule of one block."""
    groups = Groups.single(a.size, Ranks.in_order(a.size))
    strengths = np.array([[[parts.pop("lasso", 0), 0, 0, 0, 0]]], float)
    bound = parts.pop("bound", None)
    constraints = (
        () if bound is None else (Constraint("length", slice(0, 1), np.array([bound]), np.ones(1)),)
    )
    rule = Rule(Penalty(groups, strengths, None, constraints), **parts)
    return Steps.of([rule], 0, [ABSOLUTE_UNITS])(a[None], np.zeros((1, 1, 2)))[0]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bound", [1, 1.3, 2, 3.9, 9])
def test_the_l1_bound_step_is_optimal(seed, bound):
    a, b = np.random.default_rng(seed).standard_t(3, 30), cp.Variable(30)
    best = cp.Problem(cp.Maximize(a @ b), [cp.norm2(b) <= 1, cp.norm1(b) <= bound]).solve(
        "CLARABEL"
    )
    ours = unit_step(a, bound=bound)
    assert a @ ours == pytest.approx(best, rel=1e-7)
    assert np.abs(ours).sum() <= bound * (1 + 1e-12)
    assert np.count_nonzero(ours) == 1 or bound > 1


@pytest.mark.parametrize("bound", [1, 1.2, 1.9])
def test_tied_largest_entries_share_the_bound_by_label(bound):
    ours = unit_step(np.array([1.0, 3, -3, 3 + 1e-15, 3, 2]), bound=bound)
    assert ours @ ours == pytest.approx(1)
    assert np.abs(ours).sum() == pytest.approx(bound)
    assert ours[0] == ours[5] == 0
    assert (np.diff(np.abs(ours[1:5])) <= 0).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_fused_step_is_optimal(seed, nonnegative):
    rng = np.random.default_rng(seed)
    a = (np.repeat(rng.normal(size=6), 7) + rng.normal(0, 0.5, 42)).round(
        1 if seed % 2 else 9
    ) + 0.301
    edges, fused = np.array([0, 1, 3, 20, 42]), 10 ** rng.uniform(-2, 1)
    b = cp.Variable(42, nonneg=nonnegative)
    jumps = sum(cp.norm1(cp.diff(b[low:high])) for low, high in pairwise(edges[1:]))
    gain = a @ b - 0.1 * cp.norm1(b) - fused * jumps
    best = cp.Problem(cp.Maximize(gain), [cp.norm2(b) <= 1]).solve("CLARABEL")
    fusion, signs = Fusion(edges, np.full((1, 4), fused)), np.full(42, nonnegative)
    b.value = unit_step(a, lasso=0.1, fusion=fusion, nonnegative=signs)
    assert gain.value == pytest.approx(best, abs=1e-7)


def test_the_fused_step_meets_its_optimality_conditions_on_a_million_features():
    a = np.random.default_rng(0).normal(size=10**6) + np.sin(np.arange(10**6) / 5000)
    b = a.copy()
    fuse(b, np.array([0, a.size]), np.array([3.0]))
    dual, jump = np.cumsum(b - a), np.sign(np.diff(b))
    assert np.abs(dual).max() < 3 + 1e-7
    np.testing.assert_allclose(dual[:-1][jump != 0], 3 * jump[jump != 0], atol=1e-7)


def overlapping(rng, p=20):
    members = [np.sort(rng.choice(p, size, replace=False)) for size in (3, 5, 8, 8, 4, 6)]
    members += [np.arange(p // 2), np.arange(p // 2, p), members[2][:4]]
    sizes = np.array([own.size for own in members])
    sets = Sets(
        np.append(0, sizes.cumsum()), np.concatenate(members), np.zeros(9, int), np.sqrt(sizes)
    )
    return replace(Groups.single(p, Ranks.in_order(p)), sets=sets), members


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("terms", [(0, 1.5, 0), (0.4, 0.8, 0.3), (0, 0.2, 0)])
@pytest.mark.parametrize("problem", ["prox", "regression"])
def test_the_latent_group_step_is_optimal(seed, terms, problem):
    rng = np.random.default_rng(seed)
    (groups, members), a, x = overlapping(rng), rng.normal(size=20), rng.normal(size=(12, 20))
    penalty = Penalty(groups, strengths(terms))
    parts = [cp.Variable(own.size) for own in members]
    b = sum(np.eye(20)[:, own] @ part for own, part in zip(members, parts, strict=True))
    latent = sum(np.sqrt(part.size) * cp.norm2(part) for part in parts)
    cost = terms[0] * cp.norm1(b) + terms[1] * latent + terms[2] * cp.sum_squares(b)
    if problem == "prox":
        ours, smooth = penalty.prox(a[None])[0], cp.sum_squares(b - a)
        value = ((ours - a) ** 2).sum()
    else:
        ours = regress(
            InMemory(x), a[:12], penalty, 0 * a, 50, Regression.empty(InMemory(x))
        ).weights
        smooth = cp.sum_squares(a[:12] - x @ b) + cp.sum_squares(b) / 50
        value = ((a[:12] - x @ ours) ** 2).sum() + ours @ ours / 50
    best = cp.Problem(cp.Minimize(smooth + cost)).solve("CLARABEL")
    np.testing.assert_allclose(ours, b.value, atol=1e-3)
    assert value + penalty.value(ours[None])[0] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_keep_groups_counts_overlapping_sets(seed, l1_ratio):
    rng = np.random.default_rng(seed)
    (groups, _), a = overlapping(rng), rng.normal(size=(1, 20))
    shares = groups.sets.shares(under_quota(groups, a, "groups", [3], l1_ratio)[0])
    assert np.count_nonzero(shares > 1e-7 * shares.sum()) == 3

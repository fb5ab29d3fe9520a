"""The penalised rank-one iteration behind `spca`, `pmd`, `cca`, `pls` and `plsda`.

It maximises the sum over pairs of sides of w_k' M_kl w_l, where M_kl is X_k'X_l less the
earlier components, by giving each side in turn its best unit vector. No M_kl is formed. A
single matrix is the case of two sides of which one is the identity.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from xsparse.arrays import Floats, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.spectrum import reduce_columns
from xsparse.engine.matrix.working_set import WorkingSet, solve, warn_of_passes
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits
from xsparse.solvers.penalties.proximal import has_settled
from xsparse.solvers.penalties.scales import largest_factor, too_strong
from xsparse.solvers.rank_one.rules import Rule, Step
from xsparse.solvers.rank_one.sides import Side

Result = TypeVar("Result")


class Component(NamedTuple):
    """Each side's vector, score and threshold, and the (sides, sides) values w_k' M_kl w_l."""

    vectors: list[Floats]
    scores: list[Floats]
    cuts: list[Floats | float]
    values: Floats
    n_iter: int
    converged: bool


def extract(
    sides: Sequence[Side],
    starts: Sequence[tuple[Floats, Floats]],
    r: int,
    limits: Limits,
    removed: Floats | None = None,
) -> Component:
    """Component r from each side's start (vector, score).

    `removed` holds the `values` of the components to deflate by, along its last axis;
    their vectors are the sides' `found`.
    """
    signed = any(side.rule.nonnegative is not None for side in sides)
    tries = [
        _cycle(sides, [(sign * v, sign * t) for v, t in starts], r, limits, removed)
        for sign in ((1, -1) if signed else (1,))
    ]
    return tries[-1] if tries[-1].values.sum() > tries[0].values.sum() * (1 + 1e-9) else tries[0]


def _cycle(
    sides: Sequence[Side],
    starts: Sequence[tuple[Floats, Floats]],
    r: int,
    limits: Limits,
    removed: Floats | None,
) -> Component:
    others = [[j for j in range(len(sides)) if j != k] for k in range(len(sides))]

    def pull_on(k: int) -> tuple[Floats, Floats | None]:
        first, *rest = others[k]
        s = sides[first].score
        for j in rest:
            s = s + sides[j].score
        if removed is None:
            return s, None
        taken = removed[k, first] * sides[first].overlap
        for j in rest:
            taken += removed[k, j] * sides[j].overlap
        return s, taken

    for side, start in zip(sides, starts, strict=True):
        side.begin(*start)
    for k, side in enumerate(sides):
        side.aim(r, *pull_on(k))
    n_iter, settled = 0, False
    seen: list[Floats] = []
    with Progress("Iterating") as bar:
        while not settled and n_iter < limits.max_iter:
            n_iter, settled = n_iter + 1, True
            for k, side in enumerate(sides):
                before = side.score
                side.update(*pull_on(k))
                settled = settled and has_settled(before, side.score, limits.tol)
            if not settled and n_iter > 16:  # counts can make the steps go round for ever
                now = [side.score for side in sides]
                if seen and all(map(has_settled, seen, now, [0.0] * len(now))):
                    break
                seen = now if n_iter.bit_count() == 1 else seen
            bar.advance()
    if sides[0].matrix is None:  # so that its vector is exactly what new samples would get
        sides[0].update(*pull_on(0))

    scores = np.array([side.score for side in sides])
    values = scores @ scores.T
    if removed is not None:
        overlaps = np.array([side.overlap for side in sides])
        values -= np.einsum("klh,kh,lh->kl", removed, overlaps, overlaps)
    np.fill_diagonal(values, 0)
    vectors, cuts = [side.vector for side in sides], [side.cut for side in sides]
    return Component(vectors, list(scores), cuts, values, n_iter, settled)


def on_sides(
    matrices: Sequence[Matrix],
    rules: Sequence[Rule],
    pulls: Callable[[int], Floats],
    run: Callable[[list[Side]], Result],
    *,
    reduce: bool = True,
) -> tuple[Result, list[Floats]]:
    """Call `run` on the smallest sides that give the same result as the whole matrices.

    A dense side needs only XX', and a large sparse one only a working set, which `pulls(k)`
    at the start suggests. Also returns each side's `found`, on all its features.
    """
    working: dict[int, WorkingSet] = {}
    for k, (matrix, rule) in enumerate(zip(matrices, rules, strict=True)):
        if not matrix.in_memory and rule.has_thresholds:
            working[k] = WorkingSet(
                matrix, rule.penalty.groups, rule.penalty.inverse_penalty_factor
            )
            expected = pulls(k)
            thresholds = [_expected_thresholds(rule, r, pull) for r, pull in enumerate(expected)]
            working[k].guess(expected, np.eye(len(expected)), np.array(thresholds), matrix.shape[1])

    roots = {
        k: root
        for k, (matrix, rule) in enumerate(zip(matrices, rules, strict=True))
        if reduce and rule.is_dense and (root := reduce_columns(matrix)) is not matrix
    }

    def side(k: int) -> Side:
        matrix, rule = matrices[k], rules[k]
        if k in working:
            whole, partial = None, working[k].chosen.size < matrix.shape[1]
            if rule.scale == "published" and rule.has_strengths and partial:
                warn_of_passes(whole := reduce_columns(matrix), "The published scale")
            return Side(working[k].part, rule.subset(working[k].chosen), working[k].iterates, whole)
        if k in roots:
            return Side(roots[k], Rule.dense(roots[k].shape[1], rule.rank))
        warn_of_passes(matrix, "This fit")
        return Side(matrix, rule)

    def attempt() -> tuple[Result, list[Side]]:
        sides = [side(k) for k in range(len(matrices))]
        return run(sides), sides

    if (outcome := solve(list(working.values()), attempt)) is None:
        working.clear()
        outcome = attempt()
    found = []
    for k, (matrix, own) in enumerate(zip(matrices, outcome[1], strict=True)):
        vectors = own.found
        if k in working:
            vectors = np.zeros((len(own.found), matrix.shape[1]))
            vectors[:, working[k].chosen] = own.found
        elif k in roots and len(vectors):  # a root's columns are orthogonal
            vectors = matrix.to_features(roots[k].to_samples(vectors / roots[k].column_squares))
            vectors = ratio(vectors, np.sqrt(squares(vectors))[:, None])
        found.append(vectors)
    return outcome[0], found


def _expected_thresholds(rule: Rule, r: int, pull: Floats) -> Floats:
    step = Step(rule, r, rule.units(r, pull) if rule.scale == "relative" else (1, 1))
    length = float(np.linalg.norm(pull)) if step.is_relative_to_pull else 1.0
    return rule.thresholds(step(pull, length)[1])


def refuse_empty(rules: Sequence[Rule], survives: Callable[[list[Rule]], bool]) -> ValueError:
    """The error for rules that leave nothing; `survives` tries weaker ones."""
    given = [rule.penalty for rule in rules]
    strongest = max(penalty.strengths.max() for penalty in given)
    if any(penalty.allowed is not None and not penalty.allowed[0].any() for penalty in given):
        return ValueError(
            "support allows no feature of some block in component 1. Allow one, or leave that "
            "block out of support to keep it free."
        )
    if not strongest:
        return ValueError("No feature is left. Drop nonnegative, or lower fused_lasso.")
    high = 1.0 if rules[0].scale == "absolute" else min(1, 1 / strongest)
    factor = largest_factor(lambda f: survives([rule.weakened(f) for rule in rules]), high)
    return too_strong(given, factor)

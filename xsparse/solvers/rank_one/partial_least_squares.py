"""Sparse partial least squares, on the rank-one iteration.

Deflation depends on nothing but the earlier scores. So a fit can be extended by one
component at a time, under many rules, from those scores alone.

If x has missing cells, the fit is that of the data filled with its own expectations: fit, fill
and repeat. Missing responses are left out of the sums, so that no fit learns from its own guesses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import InMemory, LowRankTerm, Matrix
from xsparse.engine.matrix.spectrum import blocks_of, cross_svd, reduce_columns, reduce_rows
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.engine.running.options import budget
from xsparse.engine.running.progress import Progress
from xsparse.solvers.base import Limits
from xsparse.solvers.rank_one.iteration import Component, extract, on_sides, refuse_empty
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import Side
from xsparse.solvers.scores.expectation import FactorModel, Filling, zero_filled
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import deflated, gains, regress_out, sequential_basis

# Up to this many responses, iterating on Y'X itself beats iterating on X and Y.
NARROW = 40
# Filling can make a selection go back and forth, so after so many fits only the scores move on.
FREE_FITS = 200


class Latent(NamedTuple):
    """`sparse` joins the unit vectors of both sides. Scores are on the stand-in of tall data."""

    sparse: Floats
    scores: Floats
    y_scores: Floats
    n_iter: Ints
    converged: np.ndarray

    @classmethod
    def of(cls, found: list[Component], n: int, p: int) -> "Latent":
        sparse = (
            np.array([np.concatenate(new.vectors) for new in found]) if found else np.empty((0, p))
        )
        scores = np.reshape([new.scores for new in found], (-1, 2, n))
        n_iter = np.array([new.n_iter for new in found], int)
        return cls(
            sparse,
            scores[:, 0],
            scores[:, 1],
            n_iter,
            np.array([new.converged for new in found], bool),
        )

    def signed(self, sign: Floats) -> "Latent":
        return self._replace(
            sparse=sign * self.sparse, scores=sign * self.scores, y_scores=sign * self.y_scores
        )

    def followed_by(self, later: "Latent") -> "Latent":
        return Latent(*map(np.concatenate, zip(self, later, strict=True)))


@dataclass(frozen=True)
class Pls:
    """Maximises u' X'Y v under a rule for each side, then deflates X on its score Xu.

    Y is deflated on that score too or, if `canonical`, on its own.
    """

    rules: list[Rule]
    canonical: bool
    limits: Limits

    @property
    def split(self) -> int:
        return int(self.rules[0].penalty.groups.group.size)

    @property
    def is_narrow(self) -> bool:
        return bool(self.rules[1].penalty.groups.group.size <= NARROW)

    def blocks(self, matrix: Matrix, *, reduce: bool = True) -> list[Matrix]:
        """X and Y, or their stand-ins."""
        whole = matrix.has_missing or not reduce
        small = matrix if whole else reduce_rows(matrix, self.rules[0].rank)
        return blocks_of(small, [slice(0, self.split), slice(self.split, small.shape[1])])

    def fit(self, matrix: Matrix) -> Latent:
        blocks = self.blocks(matrix)
        fit = self.components(blocks, [self.rules] * self.rules[0].rank)
        if not len(fit.sparse):
            raise ValueError("x and y have no covariance: one is constant, or all missing.")
        if not fit.sparse.any():
            raise refuse_empty(
                self.rules, lambda rules: bool(self.components(blocks, [rules]).sparse.any())
            )
        return fit

    def components(self, blocks: Sequence[Matrix], rules: Sequence[Sequence[Rule]]) -> Latent:
        """One component under each pair of rules, or fewer if no covariance is left."""
        x, y = blocks
        fit = self._of_complete(zero_filled(x), y, rules)
        if not (x.has_missing and fit.sparse.any()):
            return fit
        warn_of_passes(x, "PLS with missing cells")
        with Progress("Filling gaps") as bar:
            for n_fits in range(1, self.limits.max_iter + 1):
                filled = x.plus(FactorModel.of(x, fit.scores).fill(x))
                filled.column_squares = x.column_squares  # it only says when nothing is left
                earlier = fit.scores
                if n_fits < FREE_FITS:
                    fit = self._of_complete(filled, y, rules)
                else:
                    fit = fit._replace(scores=self._scores(filled, fit))
                if _has_settled(earlier, fit.scores, self.limits.tol):
                    return fit
                bar.advance()
        return fit._replace(converged=np.zeros(len(fit.sparse), bool))

    def _of_complete(self, x: Matrix, y: Matrix, rules: Sequence[Sequence[Rule]]) -> Latent:
        none = np.empty((0, x.shape[0]))
        fit = Latent.of([], x.shape[0], x.shape[1] + y.shape[1])
        stage = Stage(self, [x, y], none, none)
        for _, run in groupby(rules, id):
            same = list(run)
            fit = fit.followed_by(stage.next(same[0], len(same)))
            stage = Stage(self, [x, y], fit.scores, fit.y_scores)
        return fit

    def _scores(self, x: Matrix, fit: Latent) -> Floats:
        """The scores of complete data under the fit's vectors."""
        products = x.to_samples(fit.sparse[:, : self.split])
        mixes = sequential_basis(products)
        return np.asarray(ratio(mixes, np.diag(mixes)[:, None]) @ products)

    def filling(self, x: Matrix, fit: Latent) -> Filling:
        """How the fit to x scores any sample."""
        gaps = FactorModel.of(x, fit.scores)
        removed = gaps.patterns
        if x.has_missing:
            removed = regress_out(x.plus(gaps.fill(x)), fit.scores)[0]
        sparse = fit.sparse[:, : self.split]
        return Filling(gaps, sparse, Scorer.deflating(removed @ sparse.T))

    def explained(self, matrix: Matrix, fit: Latent) -> Floats:
        x = self.blocks(matrix)[0]
        return gains_of(x, fit.scores, FactorModel.of(x, fit.scores)) / float(
            x.column_squares.sum()
        )


def gains_of(x: Matrix, scores: Floats, gaps: FactorModel) -> Floats:
    """The fall in the sum of squares of the observed cells, as each component is added."""
    if not x.has_missing:
        return squares(scores) * squares(gaps.patterns)
    return gains(x, scores, gaps.patterns)


def _has_settled(before: Floats, after: Floats, tol: float) -> bool:
    """Whether no score moved by more than `tol` of its length, whatever its sign."""
    if before.shape != after.shape:
        return False
    moves = np.minimum(squares(after - before), squares(after + before))
    return bool((moves <= tol**2 * squares(after)).all())


class Stage:
    """X and Y after the components with the given scores, and what the next one's rules share.

    No cell of X is missing.
    """

    def __init__(self, model: Pls, blocks: Sequence[Matrix], scores: Floats, y_scores: Floats):
        self._model, self._blocks, self._done = model, blocks, len(scores)
        self._scores, self._y_scores = scores, y_scores
        x, y = blocks
        self._has_missing = y.has_missing
        fits = 32 * x.shape[1] * y.shape[1] <= budget()
        self._narrow = model.is_narrow and y.in_memory and fits

    def next(self, rules: Sequence[Rule], count: int) -> Latent:
        """So many more components, or fewer if no covariance is left."""
        if not (self._has_missing or self._narrow):
            return self._wide(rules, count)
        stage = self
        found: list[Component] = []
        while len(found) < count:
            stage = stage._after(found[-1]) if found else stage
            new = stage._with_gaps(rules) if self._has_missing else stage._on_cross_product(rules)
            if new is None:
                break
            found.append(new)
        return Latent.of(found, self._blocks[0].shape[0], sum(b.shape[1] for b in self._blocks))

    def _after(self, new: Component) -> "Stage":
        scores = map(np.vstack, zip((self._scores, self._y_scores), new.scores, strict=True))
        return Stage(self._model, self._blocks, *scores)

    @property
    def _removed(self) -> tuple[Floats, Floats]:
        """The scores that X and Y are deflated on."""
        return self._scores, self._y_scores if self._model.canonical else self._scores

    @cached_property
    def _away(self) -> list[Floats]:
        return [ratio(t, np.sqrt(squares(t))[:, None]) for t in self._removed]

    def _is_spent(self, values: Floats) -> bool:
        x, y = (block.column_squares.sum() for block in self._blocks)
        return not values.size or bool(values[0] <= 1e-7 * np.sqrt(x * y))

    @cached_property
    def _cross_product(self) -> tuple[InMemory, Floats, Floats, list[Floats]]:
        """Y'X after deflation, that Y, the leading left singular vector, and the bases removed."""
        (x, y), away = self._blocks, self._away
        assert isinstance(y, InMemory)
        responses = y.values.T - (y.values.T @ away[1].T) @ away[1]
        cross = x.to_features_keeping(responses - (responses @ away[0].T) @ away[0])
        return InMemory(cross), responses, np.linalg.eigh(cross @ cross.T)[1][:, -1], away

    def _on_cross_product(self, rules: Sequence[Rule]) -> Component | None:
        cross, responses, v, away = self._cross_product
        u = cross.to_features(v)
        if self._is_spent(size := np.sqrt(squares(u[None]))):
            return None
        sides = [Side(cross, rules[0]), Side(None, rules[1])]
        starts = [(u / size, size * v), (v, v)]
        new = extract(sides, starts, self._done, self._model.limits)
        u, v = new.vectors
        score = self._blocks[0].sparse_to_samples(u)
        return new._replace(scores=[score - (away[0] @ score) @ away[0], v @ responses])

    def _singular_pairs(self, count: int) -> tuple[Floats, Floats, Floats]:
        left = [
            root.plus(LowRankTerm(-away, root.to_features(away))) if len(away) else root
            for root, away in zip(map(reduce_columns, self._blocks), self._away, strict=True)
        ]
        return cross_svd(left[0], left[1], count)

    @cached_property
    def _start(self) -> tuple[Floats, Floats, Floats]:
        return self._singular_pairs(1)

    def _wide(self, rules: Sequence[Rule], count: int) -> Latent:
        def run(sides: list[Side]) -> list[Component]:
            stage = self
            found: list[Component] = []
            while len(found) < count and not self._is_spent(stage._start[1]):
                for side, away in zip(sides, stage._away, strict=True):
                    side.away = away
                found.append(stage._extract(sides, stage._start))
                for side, vector in zip(sides, found[-1].vectors, strict=True):
                    side.found = np.vstack([side.found, vector])
                stage = stage._after(found[-1])
            return found

        def pulls(k: int) -> Floats:
            t, _, s = self._singular_pairs(count)
            return self._blocks[k].to_features(t if k else s)

        n, p = self._blocks[0].shape[0], sum(block.shape[1] for block in self._blocks)
        if self._is_spent(self._start[1]):
            return Latent.of([], n, p)
        found, vectors = on_sides(self._blocks, rules, pulls, run)
        return Latent.of(found, n, p)._replace(sparse=np.hstack(vectors))

    def _extract(self, sides: Sequence[Side], start: tuple[Floats, Floats, Floats]) -> Component:
        # Only the scores of a start matter here, as nothing is deflated by its vectors.
        scores = start[0][0], start[2][0]
        starts = [(np.zeros(s.found.shape[1]), t) for s, t in zip(sides, scores, strict=True)]
        return extract(sides, starts, self._done, self._model.limits)

    @cached_property
    def _on_observed(self) -> "Stage":
        """The same stage, with Y deflated over its observed cells and zero in the others."""
        x, y = self._blocks
        rest = zero_filled(deflated(y, self._removed[1]))
        rest.column_squares = y.column_squares
        return Stage(self._model, [x, rest], self._scores, self._y_scores)

    def _with_gaps(self, rules: Sequence[Rule]) -> Component | None:
        new = self._on_observed.next(rules, 1)
        if not len(new.sparse):
            return None
        vectors = np.split(new.sparse[0], [self._model.split])
        scores = [new.scores[0], new.y_scores[0]]
        return Component(vectors, scores, [], np.empty(0), new.n_iter[0], new.converged[0])

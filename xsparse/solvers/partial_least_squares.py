"""Sparse partial least squares, on the rank-one iteration.

Deflation depends on nothing but the earlier scores. So a fit can be extended by one
component at a time, under many rules, from those scores alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio, squares
from xsparse.engine.matrix import Addend, InMemory, Matrix
from xsparse.engine.options import budget
from xsparse.engine.spectrum import blocks_of, column_stand_in, cross_svd, row_stand_in
from xsparse.engine.working_set import warn_of_passes
from xsparse.solvers.rank_one import Component, Limits, extract, on_sides, refuse_empty
from xsparse.solvers.rules import Rule
from xsparse.solvers.sides import NipalsSide, Side
from xsparse.solvers.variance import deflated, regress_out

# Up to this many responses, iterating on Y'X itself beats iterating on X and Y.
NARROW = 40


class Latent(NamedTuple):
    """`sparse` joins the unit vectors of both sides. Scores are on the stand-in of tall data."""

    sparse: Floats
    scores: Floats
    y_scores: Floats
    n_iter: Ints
    converged: np.ndarray

    @classmethod
    def empty(cls, n: int, p: int) -> "Latent":
        none = np.empty((0, n))
        return cls(np.empty((0, p)), none, none, np.empty(0, int), np.empty(0, bool))

    def signed(self, sign: Floats) -> tuple[Floats, Floats, Floats]:
        return sign * self.sparse, sign * self.scores, sign * self.y_scores

    def plus(self, new: Component) -> "Latent":
        parts = np.concatenate(new.vectors), *new.scores, new.n_iter, new.converged
        return Latent(
            *(np.concatenate([old, [part]]) for old, part in zip(self, parts, strict=True))
        )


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

    def blocks(self, matrix: Matrix) -> list[Matrix]:
        """X and Y, or their stand-ins."""
        small = matrix if matrix.has_holes else column_stand_in(matrix, self.rules[0].rank)
        return blocks_of(small, [slice(0, self.split), slice(self.split, small.shape[1])])

    def fit(self, matrix: Matrix) -> Latent:
        return self.fit_blocks(self.blocks(matrix))

    def fit_blocks(self, blocks: list[Matrix]) -> Latent:
        start = Stage(
            self, blocks, Latent.empty(blocks[0].shape[0], sum(b.shape[1] for b in blocks))
        )
        fit = start.extended(self.rules, self.rules[0].rank)
        if not len(fit.sparse):
            raise ValueError("x and y have no covariance: one is constant, or all missing.")
        if not fit.sparse.any():
            raise refuse_empty(
                self.rules, lambda rules: bool(start.extended(rules, 1).sparse.any())
            )
        return fit

    def explained(self, matrix: Matrix, fit: Latent) -> Floats:
        x = self.blocks(matrix)[0]
        return np.asarray(regress_out(x, fit.scores)[1] / x.column_squares.sum())


class Stage:
    """X and Y after some components, and what the next one's rules all have in common."""

    def __init__(self, model: Pls, blocks: Sequence[Matrix], fit: Latent):
        self._model, self._blocks, self._fit = model, blocks, fit
        x, y = blocks
        self._has_holes = x.has_holes or y.has_holes
        fits = 32 * x.shape[1] * y.shape[1] <= budget()
        self._narrow = model.is_narrow and y.in_memory and fits

    def extended(self, rules: Sequence[Rule], rank: int) -> Latent:
        """The fit with components added up to `rank`, or until no covariance is left."""
        if not (self._has_holes or self._narrow):
            return self._wide(rules, rank)
        stage = self
        while len(stage._fit.sparse) < rank:
            new = stage._nipals(rules) if self._has_holes else stage._on_cross_product(rules)
            if new is None:
                break
            stage = Stage(self._model, self._blocks, stage._fit.plus(new))
        return stage._fit

    def _removed(self, fit: Latent) -> tuple[Floats, Floats]:
        """The scores that X and Y are deflated on."""
        return fit.scores, fit.y_scores if self._model.canonical else fit.scores

    def _away(self, fit: Latent) -> list[Floats]:
        return [ratio(t, np.sqrt(squares(t))[:, None]) for t in self._removed(fit)]

    def _is_spent(self, values: Floats) -> bool:
        x, y = (block.column_squares.sum() for block in self._blocks)
        return not values.size or bool(values[0] <= 1e-7 * np.sqrt(x * y))

    @cached_property
    def _cross_product(self) -> tuple[InMemory, Floats, Floats, list[Floats]]:
        """Y'X after deflation, that Y, the leading left singular vector, and the bases removed."""
        (x, y), away = self._blocks, self._away(self._fit)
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
        new = extract(sides, starts, len(self._fit.sparse), self._model.limits)
        u, v = new.vectors
        score = self._blocks[0].sparse_to_samples(u)
        return new._replace(scores=[score - (away[0] @ score) @ away[0], v @ responses])

    def _wide(self, rules: Sequence[Rule], rank: int) -> Latent:
        roots = [row_stand_in(block) for block in self._blocks]

        def start(fit: Latent, count: int) -> tuple[Floats, Floats, Floats]:
            left = [
                root.plus(Addend(-away, root.to_features(away))) if len(away) else root
                for root, away in zip(roots, self._away(fit), strict=True)
            ]
            return cross_svd(left[0], left[1], count)

        def run(sides: list[Side]) -> Latent:
            fit = self._fit._replace(sparse=np.empty((len(self._fit.sparse), 0)))
            for r in range(len(fit.sparse), rank):
                t, values, s = start(fit, 1)
                if self._is_spent(values):
                    break
                for side, away in zip(sides, self._away(fit), strict=True):
                    side.away = away
                # Only the scores of a start matter here, as nothing is deflated by its vectors.
                starts = [
                    (np.zeros(side.found.shape[1]), score[0])
                    for side, score in zip(sides, (t, s), strict=True)
                ]
                new = extract(sides, starts, r, self._model.limits)
                for side, vector in zip(sides, new.vectors, strict=True):
                    side.found = np.vstack([side.found, vector])
                fit = fit.plus(new._replace(vectors=[np.empty(0)]))
            return fit

        def pulls(k: int) -> Floats:
            t, _, s = start(self._fit, rank - len(self._fit.sparse))
            return self._blocks[k].to_features(t if k else s)

        fit, vectors = on_sides(self._blocks, rules, pulls, run)
        return fit._replace(sparse=np.vstack([self._fit.sparse, np.hstack(vectors)]))

    @cached_property
    def _with_holes(self) -> tuple[list[Matrix], tuple[Floats, Floats, Floats]]:
        left = list(map(deflated, self._blocks, self._removed(self._fit)))
        roots = left if self._narrow and left[0].in_memory else list(map(row_stand_in, left))
        return left, cross_svd(roots[0], roots[1], 1)

    def _nipals(self, rules: Sequence[Rule]) -> Component | None:
        warn_of_passes(self._blocks[0], "PLS with missing cells")
        left, (t, values, s) = self._with_holes
        if self._is_spent(values):
            return None
        sides = list(map(NipalsSide, left, rules))
        starts = [(np.zeros(m.shape[1]), score[0]) for m, score in zip(left, (t, s), strict=True)]
        return extract(sides, starts, len(self._fit.sparse), self._model.limits)

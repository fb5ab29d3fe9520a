"""Partial least squares of linked blocks (DIABLO; Singh et al. 2019).

Each component maximises the sum over pairs of c_kl w_k' X_k'X_l w_l over unit vectors, where Y is
the last block and c holds the links.

1. Start from v, the leading right singular vector of the stacked X_k'Y, and each w_k along X_k'Yv.
2. Run the rank-one iteration, with the blocks of x in their order and then Y.
3. Deflate each block of x on its own score. From Y take the mean of its regressions on those.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats, ratio
from xsparse.caching import cached_property
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.eigen import lanczos
from xsparse.engine.matrix.reduced import reduce_columns
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.rank_one.iteration import Component, extract
from xsparse.solvers.rank_one.reduction import on_sides
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.rank_one.sides import ScoreDeflation, Side
from xsparse.solvers.scores.expectation import zero_filled
from xsparse.solvers.scores.least_squares import regress_out

# Covariances below this share of the largest possible are rounding, which a Gram matrix doubles.
NEGLIGIBLE = 3e-7


@dataclass(frozen=True, kw_only=True)
class LinkedPls(Pls):
    """The solver of `block_pls` and `block_plsda`. `links` is (sides, sides), with y last."""

    links: Floats

    @property
    def needs_gram(self) -> bool:
        return True

    def stage(self, blocks: Sequence[Matrix], scores: Floats, y_scores: Floats) -> "LinkedStage":
        return LinkedStage(self, blocks, scores)


class LinkedStage:
    """The blocks after the components with the given (blocks of x, R, n) scores."""

    def __init__(self, model: LinkedPls, blocks: Sequence[Matrix], scores: Floats):
        self._model = model
        self._blocks = blocks
        self._scores = scores
        self._n_samples = blocks[0].shape[0]

    def next(self, rivals: Sequence[Sequence[Rule]], count: int) -> Latent:
        """See `Extensible`."""
        widths = [block.shape[1] for block in self._blocks]
        if not count or self._starts is None:
            return Latent.of([], self._n_samples, widths)

        # With gaps in Y, each component needs a matrix of its own.
        at_once = 1 if self._blocks[-1].has_missing else count

        def run(sides: list[Side]) -> Latent:
            components = self._extract_all(sides, at_once)
            return Latent.of(components, self._n_samples, [side.rule.n_features for side in sides])

        def start_covariances(k: int) -> Floats:
            starts = self._leading_scores(at_once)
            targets = np.tensordot(self._model.links[k], starts, 1)
            return self._matrices[k].to_features(self._deflations[k].of_targets(targets))

        restarts = self._model.restarts
        fit, vectors = on_sides(self._matrices, rivals, start_covariances, run, restarts)
        fit = fit._replace(sparse=np.hstack(vectors))
        if at_once == count:
            return fit
        return fit.followed_by(self._after(fit.scores).next(rivals, count - 1))

    def _after(self, scores: Floats) -> "LinkedStage":
        return LinkedStage(
            self._model, self._blocks, np.concatenate([self._scores, scores], axis=1)
        )

    def _extract_all(self, sides: list[Side], count: int) -> list[Component]:
        stage = self
        components: list[Component] = []
        for _ in range(count):
            if stage._starts is None:
                break
            found = stage._extract(sides, stage._starts)
            components += found
            for k, side in enumerate(sides):
                side.add_found(*(component.vectors[k] for component in found))
            stage = stage._after(found[0].scores[:-1, None])
        return components

    def _extract(self, sides: list[Side], starts: Floats) -> list[Component]:
        """One component per run. A block that has no covariance with Y left gets no vector."""
        active = np.flatnonzero(starts.any(axis=1)).tolist()
        for k in active:
            sides[k].deflated_by = self._deflations[k]
        found = extract(
            [sides[k] for k in active],
            [sides[k].start_from_score(starts[k]) for k in active],
            self._scores.shape[1],
            self._model.limits,
            links=self._model.links[np.ix_(active, active)],
        )
        if len(active) == len(sides):
            return found

        padded = []
        for component in found:
            vectors: list[Floats] = [np.zeros(side.rule.n_features) for side in sides]
            for k, vector in zip(active, component.vectors, strict=True):
                vectors[k] = vector
            scores = np.zeros(starts.shape)
            scores[active] = component.scores
            padded.append(component._replace(vectors=vectors, scores=scores))
        return padded

    @cached_property
    def _matrices(self) -> list[Matrix]:
        """The blocks. Y, if it has gaps, is deflated over its observed cells and zero elsewhere."""
        *x, y = self._blocks
        if not y.has_missing:
            return [*x, y]
        for scores in self._scores.swapaxes(0, 1):
            patterns = np.vstack([regress_out(y, score[None])[0] for score in scores])
            y = y.plus(LowRankTerm(-scores / len(scores), patterns, "observed"))
        return [*x, zero_filled(y)]

    @cached_property
    def _deflations(self) -> list[ScoreDeflation]:
        *of_x, of_y = [ScoreDeflation.none(self._n_samples)] * len(self._blocks)
        for scores in self._scores.swapaxes(0, 1):
            of_x = [so_far.followed_by(t[None]) for so_far, t in zip(of_x, scores, strict=True)]
            if not self._blocks[-1].has_missing:
                of_y = of_y.followed_by(scores)
        return [*of_x, of_y]

    @cached_property
    def _starts(self) -> Floats | None:
        """Each side's score at the start of the next component; None if no covariance is left."""
        scores = self._leading_scores(1)
        return scores[:, 0] if scores[:-1].any() else None

    def _leading_scores(self, count: int) -> Floats:
        """The (sides, count, n) scores for the leading singular vectors of the stacked X_k'Y.

        They depend on each block's XX' alone, so they cost no pass over large data.
        """
        *x, y = self._matrices
        *x_deflations, y_deflation = self._deflations
        x = [block if block.in_memory else reduce_columns(block) for block in x]
        y = reduce_columns(y)

        def of_y(vectors: Floats) -> Floats:
            return y_deflation.of_scores(y.to_samples(vectors))

        def through_x(targets: Floats) -> Floats:
            """X_k X_k' times the targets, for each deflated block."""
            images = [
                deflation.of_scores(
                    block.to_samples(block.to_features(deflation.of_targets(targets)))
                )
                for block, deflation in zip(x, x_deflations, strict=True)
            ]
            return np.array(images)

        def y_to_y(vectors: Floats) -> Floats:
            return y.to_features(y_deflation.of_targets(through_x(of_y(vectors)).sum(axis=0)))

        widest = max(max(block.shape) for block in x)
        y_scores = of_y(lanczos(y_to_y, y.shape[1], widest, count).vectors[:count])
        images = through_x(y_scores)

        norms = np.sqrt(np.abs(np.einsum("krn,rn->kr", images, y_scores)))
        *x_totals, y_total = (block.column_squares.sum() for block in self._blocks)
        largest_possible = np.sqrt(np.array(x_totals) * y_total)[:, None]
        norms *= norms > NEGLIGIBLE * largest_possible
        return np.concatenate([ratio(images, norms[..., None]), y_scores[None]])

"""Validation by the correlation between the blocks' scores on held-out samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Floats, Ints, batches, ratio, spread_over, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.matrix.permuted import permuted
from xsparse.engine.matrix.reduced import blocks_of, narrowed, reduce_columns
from xsparse.engine.matrix.tile import LowRankTerm
from xsparse.engine.matrix.working_set import warn_of_passes
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.resampling import held_out_matrix, run_all
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.rank_one.canonical import (
    Canonical,
    Cca,
    centered,
    mean_correlation,
    mean_pair_product,
)
from xsparse.validation.base import Folding, Round, Setup, Trial, score_of
from xsparse.validation.choice import ChoiceRule
from xsparse.validation.exchanges import with_identity
from xsparse.validation.failures import Failure, attempt, warn_of_unconverged
from xsparse.validation.samples import HeldOutSamples, PermutationTest, Permuted
from xsparse.validation.splits import Split

# Fewer samples than this have no correlation worth the name.
FEWEST_TO_CORRELATE = 3
# So many permutations share their products with blocks in memory.
MOST_TOGETHER = 16


@dataclass(frozen=True)
class HeldOutScores:
    """What one fold's fit gives."""

    scores: Floats
    """The (blocks, components, samples) held-out scores, about their training means."""

    means: Floats
    """What those means add to the scores."""

    train_correlations: Floats

    columns: Ints
    vectors: Floats
    """The fit's loadings, in the `columns` where any is non-zero."""


@dataclass(frozen=True)
class HeldOutCorrelation(HeldOutSamples[HeldOutScores]):
    """The error is one minus the held-out correlation, averaged over the components."""

    error_name = "1 \u2212 held-out correlation"
    statistic_name = "correlation"

    solver: Cca

    def compare(
        self,
        rivals: Sequence[Self],
        data: OpenData,
        setup: Setup,
        folding: Folding[Split],
        rule: ChoiceRule,
    ) -> list[Round]:
        def errors(outcomes: list[HeldOutScores]) -> Floats:
            repeats = folding.by_repeat([outcome.scores for outcome in outcomes])
            return np.array([1 - _test_correlations(scores).mean(axis=1) for scores in repeats])

        solvers = [rival.solver for rival in rivals]
        tasks = [_TuningTask(setup, split, solvers) for split in folding.parts]
        by_fold = run_all(_trials, data, tasks, "Tuning")
        return [Round([score_of(trials, errors) for trials in zip(*by_fold, strict=True)])]

    def predict(
        self, data: OpenData, setup: Setup, splits: Sequence[Split], n_components: int
    ) -> list[Trial[HeldOutScores] | Failure]:
        return [attempt(_CcaFold(data, setup, split).trial, self.solver) for split in splits]

    def describe(
        self,
        result: Result,
        inputs: Inputs,
        setup: Setup,
        outcomes: Sequence[HeldOutScores],
        tested: Ints,
    ) -> None:
        rank = result.size("component")
        scores = [_padded(outcome.scores, rank) for outcome in outcomes]
        train = np.full((len(outcomes), rank), np.nan)
        for row, outcome in zip(train, outcomes, strict=True):
            row[: outcome.train_correlations.size] = outcome.train_correlations
        test = np.where(np.isnan(train), np.nan, _test_correlations(scores))

        n_folds = np.count_nonzero(~np.isnan(test), axis=0)
        error = np.where(n_folds, 1 - ratio(np.nansum(test, axis=0), n_folds), np.nan)

        predictions = _with_agreeing_signs(outcomes, rank, inputs.data.n_features)
        predictions = spread_over(predictions, tested, inputs.data.n_samples, 2)
        result.label("data_block", [str(name) for name in inputs.data.names])
        result.add("error", ("component",), error)
        result.add("predictions", ("data_block", SAMPLE, "component"), predictions.mT)
        result.add("train_correlation", ("fold", "component"), train)
        result.add("test_correlation", ("fold", "component"), test)

    def permuted_blocks(self, inputs: Inputs) -> list[int]:
        """All but the widest."""
        blocks = inputs.data.blocks
        widest_first = sorted(blocks, key=lambda block: (-block.size, str(block.name)))
        return [blocks.index(block) for block in widest_first[1:]]

    def permute(self, test: PermutationTest, result: Result) -> Permuted:
        """The statistic is the first component's correlation."""
        moved = self.permuted_blocks(test.inputs)
        donors = test.exchanges.draw(len(moved))
        orders = [dict(zip(moved, rows, strict=True)) for rows in with_identity(donors)]

        prepared = test.setup.prepare(test.data)  # a sample with no data is all zeros
        matrix = prepared.matrix
        warn_of_passes(matrix, "The permutation test")
        for block in blocks_of(matrix, self.solver.spans):
            reduce_columns(block)  # the block keeps it, for all permutations to share
        offset = prepared.offset * matrix.has_missing  # without gaps it changes no correlation
        blanks = _blanks(test.setup)
        slopes = _slopes(test.inputs)

        task = _PermutationTask(self.solver, [], blanks, offset, slopes)
        n_together = min(MOST_TOGETHER, matrix.shape[0] // 2) if task.can_share(matrix) else 1
        tasks = [task._replace(orders=orders[batch]) for batch in batches(len(orders), n_together)]
        refits = list(chain.from_iterable(run_all(_refits, matrix, tasks, "Permuting")))
        if not refits[0].correlation:
            self.solver.fit(matrix)  # raises the error that names the penalty at fault
        warn_of_unconverged(sum(not refit.converged for refit in refits))
        return Permuted(np.array([refit.correlation for refit in refits]), donors)


class _CcaFold:
    """One fold, preprocessed once for all the solvers that are tried on it."""

    def __init__(self, data: OpenData, setup: Setup, split: Split):
        self._setup = setup
        self._split = split
        self._trained = setup.prepare(resampled(data, split.train))
        held_out = resampled(data, split.test)
        correction = setup.correction_of(held_out, self._trained)
        self._held_out = held_out_matrix(held_out, correction, self._trained.scaling)
        self._blanks = _blanks(setup)

    def trial(self, solver: Cca) -> Trial[HeldOutScores]:
        fit = solver.fit(self._trained.matrix)
        selected = np.flatnonzero(fit.sparse.any(axis=0))
        part, columns = narrowed(self._held_out, selected)

        scores = solver.scores(part, fit, columns)
        about_means = scores
        if self._trained.offset.any():
            about_means = solver.scores(centered(part, self._trained.offset[columns]), fit, columns)

        rank = solver.rules[0].rank
        train_correlations = self._train_correlations(solver, fit)
        outcome = HeldOutScores(
            scores=_padded(about_means * self._blanks[..., self._split.test], rank),
            means=scores - about_means,
            train_correlations=np.pad(train_correlations, (0, rank - len(fit.sparse))),
            columns=selected,
            vectors=fit.sparse[:, selected],
        )
        return Trial(outcome, int(np.count_nonzero(fit.sparse)), bool(fit.converged.all()))

    def _train_correlations(self, solver: Cca, fit: Canonical) -> Floats:
        offset = self._trained.offset
        is_reduced = fit.scores.shape[-1] != self._split.train.size
        if is_reduced and not offset.any() and self._setup.presence.all():
            # The reduced matrix keeps all angles, which on centred data are the correlations.
            lengths = np.sqrt(squares(fit.scores))
            return mean_pair_product(ratio(fit.scores, lengths[..., None]))

        scores = fit.scores
        if is_reduced or offset.any():
            scores = solver.scores(centered(self._trained.matrix, offset), fit)
        return mean_correlation(scores * self._blanks[..., self._split.train])


class _TuningTask(NamedTuple):
    setup: Setup
    split: Split
    solvers: list[Cca]


def _trials(data: OpenData, task: _TuningTask) -> list[Trial[HeldOutScores] | Failure]:
    fold = _CcaFold(data, task.setup, task.split)
    return [attempt(fold.trial, solver) for solver in task.solvers]


class _PermutationTask(NamedTuple):
    solver: Cca
    orders: list[dict[int, Ints]]
    blanks: Floats
    offset: Floats
    slopes: Floats | None

    def can_share(self, matrix: Matrix) -> bool:
        """Whether permutations can go side by side, as they change nothing but the order."""
        only_moves = self.slopes is None and not self.offset.any()
        return only_moves and matrix.in_memory and self.solver.restarts.n_starts == 1


class _Refit(NamedTuple):
    correlation: float
    converged: bool


def _refits(matrix: Matrix, task: _PermutationTask) -> list[_Refit]:
    """The first component under each permutation. If it is empty, its correlation is zero."""
    blocks = blocks_of(matrix, task.solver.spans)
    if len(task.orders) == 1:
        return [_refit_alone(blocks, task)]
    components = task.solver.first_under_each(blocks, task.orders)
    scores = np.stack([component.scores for component in components], axis=1)
    correlations = mean_correlation(scores * task.blanks).tolist()
    return list(map(_Refit, correlations, [component.converged for component in components]))


def _refit_alone(blocks: list[Matrix], task: _PermutationTask) -> _Refit:
    for k, order in task.orders[0].items():
        blocks[k] = permuted(blocks[k], order)
        if task.slopes is not None:
            effects = blocks[k].to_features(task.slopes)
            blocks[k] = blocks[k].plus(LowRankTerm(-task.slopes, effects, "observed"))
    fit = task.solver.components(blocks, 1)

    scores = fit.scores
    if task.offset.any():
        about_means = []
        for block, span in zip(blocks, task.solver.spans, strict=True):
            about_means.append(centered(block, task.offset[span]).to_samples(fit.sparse[:, span]))
        scores = np.array(about_means)
    (correlation,) = mean_correlation(scores * task.blanks)
    return _Refit(float(correlation), bool(fit.converged.all()))


def _slopes(inputs: Inputs) -> Floats | None:
    """A basis of the covariates of `adjust`, if it has any.

    A permuted block must be rid of them again. Otherwise it would lie partly where the other
    blocks are zero, and correlate less than by chance.
    """
    adjustment = inputs.correction.adjustment
    if adjustment is None or not adjustment.terms.has_slope.any():
        return None
    return adjustment.model.added_by(adjustment.terms.has_slope)


def _blanks(setup: Setup) -> Floats:
    """A factor on (blocks, components, samples) scores that is NaN where a block is absent."""
    return np.where(setup.presence, 1, np.nan)[:, None]


def _padded(scores: Floats, rank: int) -> Floats:
    """The (blocks, components, samples) scores, with zeros for components that were not found."""
    return np.pad(scores, [(0, 0), (0, rank - scores.shape[1]), (0, 0)])


def _test_correlations(scores: Sequence[Floats]) -> Floats:
    """The (folds, components) correlations of each fold's held-out scores.

    If a fold has too few samples, each gets its part of the pooled correlation about the
    training means, so that the mean over folds is that correlation.
    """
    n_complete = [np.count_nonzero(~np.isnan(fold[:, 0]).any(axis=0)) for fold in scores]
    if min(n_complete) >= FEWEST_TO_CORRELATE:
        return np.array([mean_correlation(fold) for fold in scores])

    starts = np.cumsum([0, *(fold.shape[-1] for fold in scores[:-1])])
    parts = []
    for pair in combinations(np.concatenate(scores, axis=-1), 2):
        first, second = np.where(np.isnan(pair).any(axis=0), 0, pair)
        products = np.add.reduceat(first * second, starts, axis=-1).T
        parts.append(ratio(products, np.sqrt(squares(first) * squares(second))))
    return np.asarray(len(scores) * np.mean(parts, axis=0))


def _with_agreeing_signs(outcomes: Sequence[HeldOutScores], rank: int, n_features: int) -> Floats:
    """All folds' scores, joined. Signs are free, so each fold's follow those of the earlier."""
    consensus = np.zeros((rank, n_features))
    by_fold = []
    for outcome in outcomes:
        found = slice(len(outcome.vectors))
        agreement = (consensus[found, outcome.columns] * outcome.vectors).sum(axis=1)
        signs = np.where(agreement < 0, -1, 1)[:, None]
        consensus[found, outcome.columns] += signs * outcome.vectors

        scores = _padded(outcome.scores, rank)
        scores[:, found] = signs * (scores[:, found] + outcome.means)
        by_fold.append(scores)
    return np.dstack(by_fold)

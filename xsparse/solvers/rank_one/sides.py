"""One side of a rank-one problem: a matrix, its rule, and the state of its iteration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, normalized, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.solvers.penalties.penalty import ENTRY_THRESHOLD
from xsparse.solvers.rank_one.rules import ABSOLUTE_UNITS, Rule, Units, without_rounding
from xsparse.solvers.rank_one.screening import LEAST_CELLS, Screen, build_screen
from xsparse.solvers.rank_one.step import Steps


class Start(NamedTuple):
    """A side's first vector and score, for all runs or as a row for each.

    The score may come from more columns than the side has.
    """

    vector: Floats
    score: Floats


class ScoreDeflation(NamedTuple):
    """Deflating a block by some scores makes it DX, where D = I - left' right."""

    left: Floats
    right: Floats

    @classmethod
    def none(cls, n_samples: int) -> "ScoreDeflation":
        return cls.orthogonal(np.empty((0, n_samples)))

    @classmethod
    def orthogonal(cls, basis: Floats) -> "ScoreDeflation":
        """The projection away from some orthonormal rows."""
        return cls(basis, basis)

    def of_scores(self, scores: Floats) -> Floats:
        """From Xw to DXw."""
        return scores - scores @ self.right.T @ self.left

    def of_targets(self, targets: Floats) -> Floats:
        """From s to D's, whose covariances with X are those of s with DX."""
        return targets - targets @ self.left.T @ self.right

    def followed_by(self, scores: Floats) -> "ScoreDeflation":
        """The same, and then less the mean of the regressions on each of these scores."""
        units = normalized(scores)
        left = np.vstack([self.left, units / len(units)])
        return ScoreDeflation(left, np.vstack([self.right, self.of_targets(units)]))


class Side:
    """Turns a target s over the samples into a unit vector w, by a step on the covariances X's.

    It does so for one run under each of the `rules`. Targets, vectors and scores have a row for
    each run that is still going.

    With no `matrix`, X is the identity. If the matrix is a working set, each step is recorded in
    the `iterates`, and `whole` is a matrix with the XX' of all the columns.

    Attributes
    ----------
    rule
        The first rule, which has the same features, support and signs as the others.
    thresholds
        The (runs, blocks, 2) thresholds of the last step.
    found
        The vectors of the finished components, as rows.
    deflated_by
        The deflation of X by earlier scores, if there is one. X itself is never changed.
    restarts
        The scores of any random starts.
    """

    def __init__(
        self,
        matrix: Matrix | None,
        rules: Sequence[Rule],
        iterates: Iterates | None = None,
        whole: Matrix | None = None,
    ):
        self.matrix = matrix
        self.rules = rules
        self.rule = rules[0]
        self.found: Floats = np.empty((0, self.rule.n_features))
        self.deflated_by: ScoreDeflation | None = None
        self.restarts: list[Floats] = []
        self._iterates = iterates
        self._whole = whole
        self._undeflated = matrix
        self._needs_norms = any(rule.is_relative_to_norm for rule in rules)
        self._column_norms: Floats | None = None
        if matrix is not None and self.rule.has_support:
            self._column_norms = matrix.column_norms

    def add_found(self, *vectors: Floats) -> None:
        """Note the vectors of finished components."""
        self.found = np.vstack([self.found, *vectors])

    def start_vectors(self, targets: Floats) -> Floats:
        """X't for each component's target. The first stays zero, as nothing is deflated by then."""
        assert self.matrix is not None
        vectors = np.zeros((len(targets), self.rule.n_features))
        if len(targets) > 1:
            vectors[1:] = self.matrix.to_features(targets[1:])
        return vectors

    def start_from_score(self, score: Floats) -> Start:
        """A start with no vector, which will do where nothing is deflated by the vectors."""
        return Start(np.zeros(self.rule.n_features), score)

    # From the start of the runs to their end.

    def set_steps(self, component: int, targets: Floats, deflation: Floats | None) -> None:
        """Fix the component's steps, given the arguments that its first `update` would get."""
        self._first_slot = component * len(self.rules)
        units = [ABSOLUTE_UNITS] * len(self.rules)
        if any(rule.is_relative_to_start for rule in self.rules):
            targets = self._deflated_targets(targets)
            by_run = zip(self.rules, self._covariances(targets, deflation), strict=True)
            units = [rule.units(component, covariances) for rule, covariances in by_run]
            if self._iterates is not None:
                self._record_units(self._iterates, targets, units)
        self.steps = Steps.of(self.rules, component, units)

        self._may_screen = (
            self.steps.has_single_threshold
            and not self._needs_norms
            and self._iterates is None
            and isinstance(self.matrix, InMemory)
            and self.matrix.values.size > LEAST_CELLS
        )

    def _record_units(self, iterates: Iterates, targets: Floats, units: list[Units]) -> None:
        """Have the working set check that no column outside it would have raised the units."""
        # Each unit is the threshold of a step that leaves nothing, in a slot that no step uses.
        nothing = np.zeros(self.rule.n_features)
        for run, (lasso, group_lasso) in enumerate(units):
            for offset, pair in enumerate([(lasso, 0), (0, group_lasso)], start=1):
                if any(pair) and self.rules[run].is_relative_to_start:
                    thresholds = np.tile(pair, (self.rule.penalty.n_blocks, 1))
                    slot = -2 * (self._first_slot + run) - offset
                    iterates.record(np.array([slot]), targets[run], thresholds, nothing)

    def begin(self) -> None:
        """Begin all the runs anew."""
        self._going = self.steps
        self._slots = self._first_slot + np.arange(len(self.rules))
        self.thresholds: Floats = np.zeros((len(self.rules), self.rule.penalty.n_blocks, 2))
        self._screen: Screen | None = None
        self._previous_targets: Floats | None = None

    def update(self, targets: Floats, deflation: Floats | None) -> Floats:
        """Step on the covariances X's, less `deflation` times the `found` vectors; and give Xw."""
        targets = self._deflated_targets(targets)
        scores: Floats
        if self._screen is not None and self._step_on_screen(self._screen, targets, deflation):
            scores = self._vectors @ self._screen.values.T
        else:
            self._step_in_full(targets, deflation)
            scores = self._scores(self._vectors)
        self._previous_targets = targets
        return scores if self.deflated_by is None else self.deflated_by.of_scores(scores)

    def overlaps(self) -> Floats:
        """The products of each run's w with the `found` vectors."""
        found = self.found if self._stepped_on is None else self._stepped_on.found
        return self._vectors @ found.T

    def vector(self, row: int) -> Floats:
        """One run's w, on all of this side's columns."""
        if self._stepped_on is None:
            return np.array(self._vectors[row])
        vector = np.zeros(self.rule.n_features)
        vector[self._stepped_on.columns] = self._vectors[row]
        return vector

    def keep_runs(self, rows: Bools) -> None:
        """Go on with only these rows, from the next `update` on."""
        self._going = self._going.of_runs(rows)
        self._slots = self._slots[rows]
        self.thresholds = self.thresholds[rows]
        if self._previous_targets is not None:
            self._previous_targets = self._previous_targets[rows]
        if self._screen is not None:
            self._screen = self._screen.of_runs(rows)

    # The two ways to take a step.

    def _step_in_full(self, targets: Floats, deflation: Floats | None) -> None:
        covariances = self._covariances(targets, deflation)
        if self._column_norms is not None:
            bounds = np.outer(np.sqrt(squares(targets)), self._column_norms)
            covariances = without_rounding(covariances, bounds)
        norms = self._norms(targets, covariances) if self._needs_norms else None
        self._vectors = self._going(covariances, self.thresholds, norms)
        self._stepped_on: Screen | None = None

        if self._iterates is not None:
            self._iterates.record(self._slots, targets, self.thresholds, self._vectors)
        if self._may_screen and self._previous_targets is not None:
            assert isinstance(self.matrix, InMemory)
            thresholds = self.thresholds[:, 0, ENTRY_THRESHOLD].copy()
            self._screen = build_screen(
                self.matrix, self.found, covariances, thresholds, targets, self._previous_targets
            )

    def _step_on_screen(self, screen: Screen, targets: Floats, deflation: Floats | None) -> bool:
        """Take the step on the screen's columns, and say if it is sure to be the one on all."""
        covariances = targets @ screen.values
        if deflation is not None:
            covariances -= deflation @ screen.found
        self._vectors = self._going(covariances, self.thresholds, None, screen.columns)
        self._stepped_on = screen
        return screen.holds(targets, self.thresholds[:, 0, ENTRY_THRESHOLD].copy())

    # The products with X.

    def _deflated_targets(self, targets: Floats) -> Floats:
        return targets if self.deflated_by is None else self.deflated_by.of_targets(targets)

    def _covariances(self, targets: Floats, deflation: Floats | None) -> Floats:
        covariances = targets if self.matrix is None else self.matrix.to_features(targets)
        return covariances if deflation is None else covariances - deflation @ self.found

    def _scores(self, vectors: Floats) -> Floats:
        return vectors if self.matrix is None else self.matrix.sparse_to_samples(vectors)

    def _norms(self, targets: Floats, covariances: Floats) -> Floats:
        """The norms of the covariances of all columns, including those outside a working set."""
        squared_norms = squares(covariances)
        if self._whole is not None and self._undeflated is not None:
            of_all = squares(self._whole.to_features(targets))
            squared_norms += of_all - squares(self._undeflated.to_features(targets))
        return np.sqrt(squared_norms)


class StackedSide(Side):
    """A side on which each run has a small matrix of its own, from a stack of (runs, n, p)."""

    def __init__(self, matrices: Floats, rules: Sequence[Rule]):
        super().__init__(InMemory(matrices[0, :0]), rules)  # it has the columns, and no cell
        self._all_matrices = matrices
        self._matrices = matrices

    def begin(self) -> None:
        super().begin()
        self._matrices = self._all_matrices

    def keep_runs(self, rows: Bools) -> None:
        super().keep_runs(rows)
        self._matrices = self._matrices[rows]

    def _covariances(self, targets: Floats, deflation: Floats | None) -> Floats:
        assert deflation is None
        return (targets[:, None] @ self._matrices)[:, 0]

    def _scores(self, vectors: Floats) -> Floats:
        return (vectors[:, None] @ self._matrices.mT)[:, 0]

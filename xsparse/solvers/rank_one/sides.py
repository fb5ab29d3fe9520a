"""One side of a rank-one problem: a matrix, its rule, and the state of its iteration."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, normalized
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.solvers.rank_one.rules import ABSOLUTE_UNITS, Rule, Thresholds, Units
from xsparse.solvers.rank_one.screening import LEAST_CELLS, Screen, build_screen
from xsparse.solvers.rank_one.step import Step


class Start(NamedTuple):
    """A side's first vector and score. The score may come from more columns than the side has."""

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

    With no `matrix`, X is the identity. If the matrix is a working set, each step is recorded in
    the `iterates`, and `whole` is a matrix with the XX' of all the columns.

    Attributes
    ----------
    score
        Xw, for the current `vector` w.
    thresholds
        The thresholds of the step that gave w.
    found
        The vectors of the earlier components, as rows.
    overlap
        The products of w with those vectors.
    deflated_by
        The deflation of X by earlier scores, if there is one. X itself is never changed.
    restarts
        The scores of any random starts.
    """

    def __init__(
        self,
        matrix: Matrix | None,
        rule: Rule,
        iterates: Iterates | None = None,
        whole: Matrix | None = None,
    ):
        self.matrix = matrix
        self.rule = rule
        self.found: Floats = np.empty((0, rule.n_features))
        self.deflated_by: ScoreDeflation | None = None
        self.restarts: list[Floats] = []
        self.thresholds: Thresholds = 0.0
        self._iterates = iterates
        self._whole = whole
        self._undeflated = matrix

    @property
    def vector(self) -> Floats:
        """The current w, on all of this side's columns."""
        if self._screened_columns is None:
            return self._vector
        vector = np.zeros(self.rule.n_features)
        vector[self._screened_columns] = self._vector
        return vector

    def add_found(self, vector: Floats) -> None:
        """Note the vector of a finished component."""
        self.found = np.vstack([self.found, vector])

    def start_from_score(self, score: Floats) -> Start:
        """A start with no vector, which will do where nothing is deflated by the vectors."""
        return Start(np.zeros(self.rule.n_features), score)

    def begin(self, start: Start) -> None:
        """Begin a new component."""
        self._vector = start.vector
        self.score = start.score
        self.overlap = self.found @ start.vector
        self._screen: Screen | None = None
        self._screened_columns: Ints | None = None
        self._previous_target: Floats | None = None

    def set_step(self, component: int, target: Floats, deflation: Floats | None) -> None:
        """Fix the component's step, given the arguments that its first `update` would get."""
        self._slot = np.array([component])
        units = ABSOLUTE_UNITS
        if self.rule.is_relative_to_start:
            target = self._deflated_target(target)
            units = self.rule.units(component, self._covariances(target, deflation))
            if self._iterates is not None:
                self._record_units(self._iterates, target, units)
        self._step = Step(self.rule, component, units)

        self._may_screen = (
            self._step.has_single_threshold
            and not self.rule.is_relative_to_norm
            and self._iterates is None
            and isinstance(self.matrix, InMemory)
            and self.matrix.values.size > LEAST_CELLS
        )

    def _record_units(self, iterates: Iterates, target: Floats, units: Units) -> None:
        """Have the working set check that no column outside it would have raised the units."""
        # Each unit is the threshold of a step that leaves nothing, in a slot that no step uses.
        for offset, pair in enumerate([(units.lasso, 0), (0, units.group_lasso)], start=1):
            if any(pair):
                thresholds = np.tile(pair, (self.rule.penalty.n_blocks, 1))
                slot = -2 * self._slot - offset
                iterates.record(slot, target, thresholds, np.zeros_like(self._vector))

    def penalty(self) -> float:
        """What the current vector's penalty takes from the objective."""
        return self._step.penalty(self.vector)

    def update(self, target: Floats, deflation: Floats | None) -> None:
        """Take the step for the covariances X's, less `deflation` times the `found` vectors."""
        target = self._deflated_target(target)
        if self._screen is not None and self._update_on_screen(self._screen, target, deflation):
            return
        self._screen = None
        self._screened_columns = None

        covariances = self._covariances(target, deflation)
        norm = self._norm(target, covariances) if self.rule.is_relative_to_norm else 1.0
        self._vector, self.thresholds = self._step(covariances, norm)
        self.score = self._deflated_score(self._score(self._vector))
        if deflation is not None:
            self.overlap = self.found @ self._vector

        if self._iterates is not None:
            thresholds = self.rule.by_block(self.thresholds)
            self._iterates.record(self._slot, target, thresholds, self._vector)
        if self._may_screen:
            self._renew_screen(target, covariances)

    def _deflated_target(self, target: Floats) -> Floats:
        return target if self.deflated_by is None else self.deflated_by.of_targets(target)

    def _deflated_score(self, score: Floats) -> Floats:
        return score if self.deflated_by is None else self.deflated_by.of_scores(score)

    def _covariances(self, target: Floats, deflation: Floats | None) -> Floats:
        covariances = target if self.matrix is None else self.matrix.to_features(target)
        return covariances if deflation is None else covariances - deflation @ self.found

    def _score(self, vector: Floats) -> Floats:
        return vector if self.matrix is None else self.matrix.sparse_to_samples(vector)

    def _norm(self, target: Floats, covariances: Floats) -> float:
        """The norm of the covariances of all columns, including those outside a working set."""
        squared_norm = covariances @ covariances
        if self._whole is not None and self._undeflated is not None:
            of_all = self._whole.to_features(target)
            of_working_set = self._undeflated.to_features(target)
            squared_norm += of_all @ of_all - of_working_set @ of_working_set
        return float(np.sqrt(squared_norm))

    def _renew_screen(self, target: Floats, covariances: Floats) -> None:
        assert isinstance(self.matrix, InMemory)
        if self._previous_target is not None and isinstance(self.thresholds, float):
            self._screen = build_screen(
                self.matrix, self.found, covariances, self.thresholds, target, self._previous_target
            )
        self._previous_target = target

    def _update_on_screen(self, screen: Screen, target: Floats, deflation: Floats | None) -> bool:
        """Take the step on the screen's columns; or return False if it might differ on all."""
        covariances = target @ screen.values
        if deflation is not None:
            covariances -= deflation @ screen.found
        vector, threshold = self._step(covariances, 1.0, screen.columns)
        if not isinstance(threshold, float) or threshold <= screen.bound(target):
            return False

        self._vector = vector
        self._screened_columns = screen.columns
        self._previous_target = target
        self.thresholds = threshold
        self.score = self._deflated_score(screen.values @ vector)
        if deflation is not None:
            self.overlap = screen.found @ vector
        return True

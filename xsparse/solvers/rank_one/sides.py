"""One side of a rank-one problem: a matrix, its rule, and the state of its iteration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, normalized, squares
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.iterates import Iterates
from xsparse.solvers.rank_one.rules import ABSOLUTE_UNITS, Rule, Units, without_rounding
from xsparse.solvers.rank_one.screening import LEAST_CELLS, Screens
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
            runs = np.arange(len(self.rules))
            targets = self._own_targets(targets, runs)
            by_run = zip(self.rules, self._covariances(targets, deflation, runs), strict=True)
            units = [rule.units(component, covariances) for rule, covariances in by_run]
            if self._iterates is not None:
                self._record_units(self._iterates, targets, units)
        self.steps = Steps.of(self.rules, component, units)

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
        self._runs: Ints = np.arange(len(self.rules))
        self.thresholds: Floats = np.zeros((len(self.rules), self.rule.penalty.n_blocks, 2))
        self._screens = self._new_screens()

    def update(self, targets: Floats, deflation: Floats | None) -> Floats:
        """Step on the covariances X's, less `deflation` times the `found` vectors; and give Xw."""
        targets = self._own_targets(targets, self._runs)
        if self._screens is None:
            scores = self._step_in_full(targets, deflation)
        else:
            scores = self._step_on_screens(self._screens, targets, deflation)
        return scores if self.deflated_by is None else self.deflated_by.of_scores(scores)

    def overlaps(self) -> Floats:
        """The products of each run's w with the `found` vectors."""
        if self._screens is None:
            return self._vectors @ self.found.T
        return self._screens.overlaps(self._runs)

    def vectors(self, rows: Ints) -> Floats:
        """The w of some runs."""
        if self._screens is None:
            return self._vectors[rows]
        return self._screens.vectors(self._runs[rows])

    def keep_runs(self, rows: Ints) -> None:
        """Go on with only these rows, from the next `update` on."""
        self._going = self._going.of_runs(rows)
        self._runs = self._runs[rows]
        self.thresholds = self.thresholds[rows]

    # The two ways to take a step.

    def _step_in_full(self, targets: Floats, deflation: Floats | None) -> Floats:
        covariances = self._covariances(targets, deflation, self._runs)
        if self._column_norms is not None:
            bounds = np.outer(np.sqrt(squares(targets)), self._column_norms)
            covariances = without_rounding(covariances, bounds)
        norms = self._norms(targets, covariances) if self._needs_norms else None
        self._vectors = self._going(covariances, self.thresholds, norms)

        if self._iterates is not None:
            slots = self._first_slot + self._runs
            self._iterates.record(slots, targets, self.thresholds, self._vectors)
        return self._to_samples(self._vectors)

    def _new_screens(self) -> Screens | None:
        is_plain = not (self._needs_norms or self.rule.has_support or self._iterates is not None)
        matrices = self._matrices_in_memory()
        if matrices is None or not (is_plain and self.steps.has_single_threshold):
            return None
        if len(self.rules) * matrices[0].size <= LEAST_CELLS:
            return None
        norms = self._norms_by_matrix()
        return Screens(matrices, norms, len(self.rules), self.found, self.rule.nonnegative)

    def _step_on_screens(
        self, screens: Screens, targets: Floats, deflation: Floats | None
    ) -> Floats:
        def covariances_of(rows: Ints) -> Floats:
            own = None if deflation is None else deflation[rows]
            return self._covariances(targets[rows], own, self._runs[rows])

        scores = screens.step(
            self._going, self._runs, targets, deflation, self.thresholds, covariances_of
        )
        if scores is None:
            self._screens = None
            self._vectors = screens.vectors(self._runs)
            return self._to_samples(self._vectors)
        return scores

    # The products with X. Sides whose runs differ in their X override these.

    def _matrices_in_memory(self) -> Floats | None:
        return self.matrix.values[None] if isinstance(self.matrix, InMemory) else None

    def _norms_by_matrix(self) -> Floats:
        assert self.matrix is not None
        return self.matrix.column_norms[None]

    def _own_targets(self, targets: Floats, runs: Ints) -> Floats:
        """Those whose covariances with the `matrix` are the targets' with the side's X."""
        return targets if self.deflated_by is None else self.deflated_by.of_targets(targets)

    def _to_features(self, targets: Floats, runs: Ints) -> Floats:
        return targets if self.matrix is None else self.matrix.to_features(targets)

    def _to_samples(self, vectors: Floats) -> Floats:
        return vectors if self.matrix is None else self.matrix.sparse_to_samples(vectors)

    def _covariances(self, targets: Floats, deflation: Floats | None, runs: Ints) -> Floats:
        covariances = self._to_features(targets, runs)
        return covariances if deflation is None else covariances - deflation @ self.found

    def _norms(self, targets: Floats, covariances: Floats) -> Floats:
        """The norms of the covariances of all columns, including those outside a working set."""
        squared_norms = squares(covariances)
        if self._whole is not None and self._undeflated is not None:
            of_all = squares(self._whole.to_features(targets))
            squared_norms += of_all - squares(self._undeflated.to_features(targets))
        return np.sqrt(squared_norms)

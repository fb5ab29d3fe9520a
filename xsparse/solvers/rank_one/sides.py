"""One side of a rank-one problem: a block, its rule, and what earlier components took."""

from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.matrix.base import InMemory, Matrix
from xsparse.engine.matrix.working_set import Iterates
from xsparse.solvers.rank_one.rules import Rule, Step

# A screen keeps the columns whose pull exceeds this share of the threshold.
SCREEN = 0.72
# Screens pay only on more cells than this, and only if they keep under a third of the columns.
SMALL = 60_000


class _Screen(NamedTuple):
    """No column but these can pull on s harder than `floor` a + `reach` |s - a `center`|."""

    columns: Ints
    values: Floats
    found: Floats
    center: Floats
    floor: float
    reach: float


class Side:
    """Turns a vector s over the samples into a unit vector w and its score Xw.

    With no matrix, X is the identity. Scores are kept orthogonal to the rows of `away`.
    Where the matrix holds only some columns, steps go into the `iterates`, and `whole` has
    the XX' of all.
    """

    def __init__(
        self,
        matrix: Matrix | None,
        rule: Rule,
        iterates: Iterates | None = None,
        whole: Matrix | None = None,
    ):
        self.matrix, self.rule, self._iterates, self._whole = matrix, rule, iterates, whole
        self._undeflated = matrix
        self.found: Floats = np.empty((0, rule.penalty.groups.group.size))
        self.away: Floats | None = None
        self.cut: Floats | float = 0.0

    def begin(self, vector: Floats, score: Floats) -> None:
        """Start from a vector, whose score may come from more columns than this side has."""
        self._vector, self.score, self.overlap = vector, score, self.found @ vector
        self._columns: Ints | None = None
        self._screen: _Screen | None = None
        self._last: Floats | None = None

    def aim(self, r: int, s: Floats, taken: Floats | None) -> None:
        """Set the step for component r, whose start pulls on this side by s."""
        self._slot, units = np.array([r]), (1.0, 1.0)
        if self.rule.scale == "relative" and self.rule.has_strengths:
            s = self.projected(s)
            units = self.rule.units(r, self._pull(s, taken))
            if self._iterates is not None:  # no column outside may pull harder
                for k, gate in enumerate(([units[0], 0], [0, units[1]])):
                    thresholds = np.tile(gate, (self.rule.penalty.n_blocks, 1))
                    if thresholds.any():
                        self._iterates.record(
                            -1 - k - 2 * self._slot, s, thresholds, 0 * self._vector
                        )
        self._step = Step(self.rule, r, units)
        plain = self._step.is_plain and not self._step.is_relative_to_pull
        large = isinstance(self.matrix, InMemory) and self.matrix.values.size > SMALL
        self._screens = plain and large and self._iterates is None

    @property
    def vector(self) -> Floats:
        if self._columns is None:
            return self._vector
        vector = np.zeros(self.found.shape[1])
        vector[self._columns] = self._vector
        return vector

    def projected(self, s: Floats) -> Floats:
        return s if self.away is None else s - (self.away @ s) @ self.away

    def update(self, s: Floats, taken: Floats | None) -> None:
        """Take the step for the pull X's, less `taken` of each earlier vector."""
        s = self.projected(s)
        if self._screen is not None and self._screened(self._screen, s, taken):
            return
        pull = self._pull(s, taken)
        length = self._length(s, pull) if self._step.is_relative_to_pull else 1.0
        self._vector, self.cut = self._step(pull, length)
        self._columns, self._screen = None, None
        self.score = self.projected(self._score(self._vector))
        if taken is not None:
            self.overlap = self.found @ self._vector
        if self._iterates is not None:
            self._iterates.record(self._slot, s, self.rule.thresholds(self.cut), self._vector)
        if self._screens:
            self._build_screen(s, pull)

    def _pull(self, s: Floats, taken: Floats | None) -> Floats:
        pull = s if self.matrix is None else self.matrix.to_features(s)
        return pull if taken is None else pull - taken @ self.found

    def _score(self, vector: Floats) -> Floats:
        return vector if self.matrix is None else self.matrix.sparse_to_samples(vector)

    def _length(self, s: Floats, pull: Floats) -> float:
        square = pull @ pull
        if self._whole is not None and self._undeflated is not None:
            everywhere, here = self._whole.to_features(s), self._undeflated.to_features(s)
            square += everywhere @ everywhere - here @ here
        return float(np.sqrt(square))

    def _build_screen(self, s: Floats, pull: Floats) -> None:
        """Once s moves slowly, most columns provably stay out for the next steps."""
        assert isinstance(self.matrix, InMemory)
        last, self._last = self._last, s
        if last is None or not isinstance(self.cut, float) or not s.any():
            return
        reach = float(self.matrix.lengths.max())
        if reach * _across(s, last)[1] > (1 - SCREEN) * self.cut:
            return
        kept = np.abs(pull) > SCREEN * self.cut
        columns = np.flatnonzero(kept | self.found.any(axis=0) if len(self.found) else kept)
        if columns.size < pull.size // 3:
            values, found = self.matrix.take(columns).values, self.found[:, columns]
            self._screen = _Screen(columns, values, found, s, SCREEN * self.cut, reach)

    def _screened(self, screen: _Screen, s: Floats, taken: Floats | None) -> bool:
        """Take the step on the screen's columns, if it is sure to be that on all."""
        pull = s @ screen.values
        if taken is not None:
            pull -= taken @ screen.found
        vector, cut = self._step(pull, 1.0, screen.columns)
        along, across = _across(s, screen.center)
        if not isinstance(cut, float) or cut <= abs(along) * screen.floor + screen.reach * across:
            return False
        self._vector, self._columns, self.cut, self._last = vector, screen.columns, cut, s
        self.score = self.projected(screen.values @ vector)
        if taken is not None:
            self.overlap = screen.found @ vector
        return True


def _across(vector: Floats, center: Floats) -> tuple[float, float]:
    """The multiple of `center` that is nearest to the vector, and the distance to it."""
    along = float(vector @ center) / (float(center @ center) or 1)
    rest = vector - along * center
    return along, float(rest @ rest) ** 0.5

"""Safe screening: skip the columns of a matrix in memory that provably stay at zero.

Late in an iteration the target s hardly moves, and nearly all the time goes into the covariances
X's of columns that are far below the threshold. So each run has a screen:

1. At some target c, list the columns whose covariance is near the threshold or above it.
2. Take the next steps on those columns alone.
3. Write each new target as s = a c + e. No other column x has a covariance above
   |a| |x'c| + |x| |e|. If the step's threshold exceeds that, the step is the one on all columns.
   Otherwise it is taken again in full, which renews the screen.

Working sets do not replace this. The rank-one methods use those only for data that is not in
memory, and check them after a whole fit, whereas a screen is checked at each step for the price of
two dot products. Without screens, tuning and permutation tests (benchmark jobs 9 to 11) take 1.3
to 1.8 times as long.
"""

from collections.abc import Callable

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.solvers.penalties.penalty import ENTRY_THRESHOLD
from xsparse.solvers.rank_one import screen_loops as loops
from xsparse.solvers.rank_one.step import Steps

LEAST_CELLS = 60_000
"""Screens pay only if the runs together multiply more cells than this at each step."""


class Screens:
    """Those of all the runs of a side. Each of the `matrices` serves as many runs in a row.

    `norms` are those of each matrix's columns, and `found` has the earlier components' vectors.
    """

    def __init__(
        self, matrices: Floats, norms: Floats, n_runs: int, found: Floats, nonnegative: Bools | None
    ):
        count, n, p = matrices.shape
        self._matrices = matrices
        self._n_copied = 0
        self._columns = loops.Columns(
            norms=np.ascontiguousarray(norms),
            copies=np.empty((0, n)),
            places=np.full((count, p), -1, np.int32),
            found=found,
            nonnegative=np.empty(0, bool) if nonnegative is None else nonnegative,
        )
        self._lists = loops.Lists(
            matrix=np.arange(n_runs) // (n_runs // count),
            sizes=np.zeros(n_runs, int),
            columns=np.empty((n_runs, p), np.uint32),
            entries=np.empty((n_runs, p)),
            centers=np.zeros((n_runs, n)),
            floors=np.zeros(n_runs),
            largest_norms=np.full(n_runs, np.inf),
        )

    def step(
        self,
        steps: Steps,
        runs: Ints,
        targets: Floats,
        deflation: Floats | None,
        thresholds: Floats,
        covariances_of: Callable[[Ints], Floats],
    ) -> Floats | None:
        """Take the steps of the numbered runs, overwrite their last `thresholds`, and give Xw.

        `covariances_of` gives those of all columns, for the rows whose screens do not hold. The
        result is None if the screens have grown so wide that the whole matrix is as quick.
        """
        request = loops.Request(runs, targets, steps.kinds, steps.amounts)
        deflation = np.empty((runs.size, 0)) if deflation is None else deflation
        on_entries = thresholds[:, 0, ENTRY_THRESHOLD].copy()
        scores = np.empty(targets.shape)
        left = loops.step_on_lists(
            self._columns, self._lists, request, deflation, on_entries, scores
        )
        if left.size:
            on_entries[left] = self._step_in_full(
                steps.of_runs(left),
                runs[left],
                targets[left],
                covariances_of(left),
                on_entries[left],
            )
        thresholds[:, :, ENTRY_THRESHOLD] = on_entries[:, None]

        if left.size:
            if self._lists.sizes[runs].mean() > self._matrices.shape[2] / 3:
                return None
            scores[left] = self._scores(runs[left])
        return scores

    def _step_in_full(
        self, steps: Steps, runs: Ints, targets: Floats, covariances: Floats, guesses: Floats
    ) -> Floats:
        """Renew the runs' screens, and give their thresholds."""
        lists = self._lists
        request = loops.Request(runs, targets, steps.kinds, steps.amounts)
        thresholds = loops.step_in_full(self._columns, lists, request, covariances, guesses)

        for row in np.flatnonzero(thresholds < 0).tolist():  # Only the general step breaks ties.
            vector, by_block = steps.of_run[row](covariances[row])
            thresholds[row] = by_block[0, ENTRY_THRESHOLD]
            run = runs[row]
            used = np.flatnonzero(vector)
            lists.sizes[run] = used.size
            lists.columns[run, : used.size] = used
            lists.entries[run, : used.size] = vector[used]
            lists.largest_norms[run] = np.inf  # so that its next step is in full too
        return thresholds

    def _scores(self, runs: Ints) -> Floats:
        """Xw for runs whose screens are new."""
        self._make_room(self._lists.sizes[runs].sum())
        self._n_copied = loops.copy_listed(
            self._matrices, self._columns, self._lists, runs, self._n_copied
        )
        return loops.scores_of(self._columns, self._lists, runs)

    def _make_room(self, n_listed: int) -> None:
        """Enough to copy so many more columns. Room that is never written takes no memory."""
        copies = self._columns.copies
        n_columns = self._columns.places.size
        needed = min(self._n_copied + n_listed, n_columns)
        if needed > len(copies):
            grown = np.empty((min(3 * needed, n_columns), copies.shape[1]))
            grown[: self._n_copied] = copies[: self._n_copied]
            self._columns = self._columns._replace(copies=grown)

    def overlaps(self, runs: Ints) -> Floats:
        """The products of each run's w with the earlier components' vectors."""
        return loops.overlaps_of(self._columns.found, self._lists, runs)

    def vectors(self, runs: Ints) -> Floats:
        """Each run's w, on all the columns."""
        vectors = np.zeros((runs.size, self._matrices.shape[2]))
        loops.scatter(self._lists, runs, vectors)
        return vectors

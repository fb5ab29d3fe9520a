"""Groups that overlap: the latent group lasso of Jacob, Obozinski and Vert (2009).

Such groups are called sets here. Split b into latent vectors v_g that add up to b, each of which
is zero outside its set of J_g features. The norm of b is the least sum of sqrt(J_g) |v_g|.

The proximal step of a, where set g has the threshold r_g, comes from the dual problem:

1. Give each set a multiplier mu_g >= 0. A feature's load m_j is the sum of those of its sets.
2. Minimise sum a_j^2 / (1 + m_j) + sum mu_g r_g^2, one multiplier at a time.
3. Then b_j = a_j m_j / (1 + m_j).
"""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties.bisection import bracket
from xsparse.solvers.penalties.proximal import group_limits


@dataclass(frozen=True)
class Sets:
    """Set g holds `members[edges[g]:edges[g + 1]]`, lies in `block[g]`, and has `weight[g]`."""

    edges: Ints
    members: Ints
    block: Ints
    weight: Floats

    @classmethod
    def of(cls, members: list[Ints]) -> "Sets":
        """The sets of one block, from the columns of each."""
        sizes = np.array([columns.size for columns in members])
        edges = np.append(0, sizes.cumsum())
        weight = np.sqrt(np.maximum(sizes, 1))
        return cls(edges, np.concatenate(members), np.zeros(sizes.size, int), weight)

    def part(self, blocks: slice, first_column: int) -> "Sets":
        """The sets of some adjacent blocks, with everything numbered from zero."""
        first, stop = np.searchsorted(self.block, [blocks.start, blocks.stop])
        edges = self.edges[first : stop + 1] - self.edges[first]
        members = self.members[self.edges[first] : self.edges[stop]] - first_column
        block = self.block[first:stop] - blocks.start
        return Sets(edges, members, block, self.weight[first:stop])

    @cached_property
    def _set_of_member(self) -> Ints:
        return np.repeat(np.arange(self.block.size), np.diff(self.edges))

    def norms(self, values: Floats) -> Floats:
        """The L2 norm of one vector within each set."""
        member_squares = (values**2)[self.members]
        return np.sqrt(np.bincount(self._set_of_member, member_squares, self.block.size))

    def prox(self, values: Floats, block_thresholds: Floats, feature_block: Ints) -> Floats:
        """The proximal step of one vector. A block whose threshold is zero is left as it is."""
        thresholds = block_thresholds[self.block] * self.weight
        candidates = np.flatnonzero((thresholds > 0) & (self.norms(values) > thresholds))
        load = self._solve_dual(values, thresholds, candidates, np.zeros(thresholds.size))
        return np.where(block_thresholds[feature_block] > 0, values * load / (1 + load), values)

    def _solve_dual(
        self, values: Floats, thresholds: Floats, candidates: Ints, multipliers: Floats
    ) -> Floats:
        """Optimise the candidates' `multipliers` in place, and return each feature's load."""
        return _descend(values**2, self.edges, self.members, thresholds, candidates, multipliers)

    def _best_split(self, values: Floats) -> tuple[Floats, Floats]:
        """The multipliers and loads for which v_g = mu_g b / m attains the norm of b."""
        norms = self.norms(values)
        multipliers = np.zeros(self.block.size)

        # That split is the limit of the proximal step's split as the threshold vanishes.
        tiny = 1e-10 * (norms / self.weight).max(initial=0)
        load = self._solve_dual(values, tiny * self.weight, np.flatnonzero(norms), multipliers)
        return multipliers * tiny, (1 + load) * tiny

    def shares(self, values: Floats) -> Floats:
        """Each set's term sqrt(J_g) |v_g| in the norm of one vector."""
        multipliers, _ = self._best_split(values)
        return multipliers * self.weight**2

    def chosen(self, values: Floats) -> Bools:
        """The sets that the best split of a vector uses, and not those that merely overlap them."""
        shares = self.shares(values)
        return np.asarray(shares > 1e-7 * shares.sum())

    def curvature(
        self, values: Floats, active: Ints, block_thresholds: Floats
    ) -> tuple[Floats, Floats]:
        """The Hessian, on the `active` features, of the norm times each block's threshold.

        It is diag(threshold / m) - U'U. The result is 1 / m and U.
        """
        multipliers, load = self._best_split(values)
        thresholds = block_thresholds[self.block]
        used = np.flatnonzero((multipliers > 1e-8 * multipliers.max()) & (thresholds > 0))

        membership = np.zeros((used.size, values.size))
        for row, g in zip(membership, used, strict=True):
            columns = self.members[self.edges[g] : self.edges[g + 1]]
            row[columns] = np.sqrt(thresholds[g])
        membership = membership[:, active]
        load = load[active]

        directions = membership * values[active] / load**1.5
        _, singular_values, basis = np.linalg.svd(directions, full_matrices=False)
        independent = singular_values > 1e-10 * singular_values.max(initial=0)
        scale = np.sqrt(membership.max(axis=0, initial=0) ** 2 / load)
        return 1 / load, basis[independent] * scale

    def keep_threshold(self, values: Floats, blocks: slice, count: int, l1_ratio: float) -> float:
        """The smallest threshold at which no more than `count` sets of the blocks are chosen."""
        first, stop = np.searchsorted(self.block, [blocks.start, blocks.stop])
        if count >= stop - first:
            return 0.0

        limits = self._limits(values, first, stop, l1_ratio)
        multipliers = np.zeros(limits.size)  # Each trial starts from those of the last.
        magnitudes = np.abs(values)

        def keeps_too_many(threshold: float) -> bool:
            # Overlap only takes from a set, so one that would not survive alone is no candidate.
            multipliers[limits <= threshold] = 0
            candidates = np.flatnonzero(limits > threshold)
            after_lasso = np.maximum(magnitudes - threshold * l1_ratio, 0)
            set_thresholds = threshold * (1 - l1_ratio) * self.weight
            self._solve_dual(after_lasso, set_thresholds, candidates, multipliers)
            return bool(np.count_nonzero(multipliers) > count)

        # This would be the answer with no overlap. Step down from it to a bracket, and bisect.
        high = float(np.partition(limits, -count - 1)[-count - 1])
        if l1_ratio == 1:
            return high
        negligible = 1e-6 * limits.max()
        low = high * (1 - 1e-9)
        _, high = bracket(keeps_too_many, low, high, step=0.8, tol=1e-9, floor=negligible)
        return high

    def _limits(self, values: Floats, first: int, stop: int, l1_ratio: float) -> Floats:
        """The threshold that drops each of the sets `first:stop` if it is alone; 0 for the rest."""
        gathered = values[None, self.members]
        edges = self.edges[first : stop + 1]
        weight = self.weight[first:stop]
        limits = np.zeros(self.block.size)
        limits[first:stop] = group_limits(gathered, edges, weight, np.array([l1_ratio]))[0]
        return limits


@jit
def _descend(
    squared: Floats,
    edges: Ints,
    members: Ints,
    thresholds: Floats,
    candidates: Ints,
    multipliers: Floats,
) -> Floats:
    """Coordinate descent on the candidates' `multipliers`, in place. It returns the loads.

    Sweeps skip the multipliers that are zero until the others have settled.
    """
    load = _loads(squared.size, edges, members, candidates, multipliers)
    settled = True
    for _ in range(5000):
        is_full_sweep = settled
        largest_change = 0.0
        for g in candidates:
            old = multipliers[g]
            if old == 0 and not is_full_sweep:
                continue

            columns = members[edges[g] : edges[g + 1]]
            new, sensitivity = _best_multiplier(squared, load, columns, old, thresholds[g])
            if new != old:
                for j in columns:
                    load[j] += new - old
                largest_change = max(largest_change, abs(new - old) * sensitivity)
                multipliers[g] = new

        settled = largest_change <= 1e-12
        if settled and is_full_sweep:
            break

    # Summing anew clears the rounding that the updates left, so that a zero load is exact.
    return _loads(squared.size, edges, members, candidates, multipliers)


@jit
def _loads(size: int, edges: Ints, members: Ints, candidates: Ints, multipliers: Floats) -> Floats:
    """For each feature, the sum of the multipliers of the candidates that hold it."""
    load = np.zeros(size)
    for g in candidates:
        for j in members[edges[g] : edges[g + 1]]:
            load[j] += multipliers[g]
    return load


@jit
def _best_multiplier(
    squared: Floats, load: Floats, columns: Ints, old: float, threshold: float
) -> tuple[float, float]:
    """The multiplier at which the set's residual a / (1 + m) has the threshold as its norm.

    It is found by Newton's method on one over that norm, which is nearly linear. The second
    result is the norm's relative change per unit of the multiplier.
    """
    new = old
    for _ in range(100):
        squared_norm = 0.0
        slope = 0.0
        for j in columns:
            inverse = 1 / (1 + max(load[j] - old, 0.0) + new)
            squared_norm += squared[j] * inverse**2
            slope += squared[j] * inverse**3

        stays_out = new == 0 and squared_norm <= threshold**2 * (1 + 1e-10)
        if squared_norm == 0 or stays_out:
            new = 0.0
            break

        step = (np.sqrt(squared_norm) / threshold - 1) * squared_norm / slope
        new = max(new + step, 0.0)
        if abs(step) <= 1e-3 * new or abs(step) <= 1e-14:
            break
    return new, slope / max(squared_norm, 1e-300)

"""Groups that overlap: the latent group lasso of Jacob, Obozinski and Vert (2009).

Its norm is the least sum of sqrt(J_g) |v_g| over vectors v_g, each on one set, that add up
to b. Its proximal step at radii r_g is b_j = a_j m_j / (1 + m_j), where m_j sums the
multipliers mu_g >= 0 of j's sets, and those minimise sum a_j^2 / (1 + m_j) + sum mu_g r_g^2.
"""

from dataclasses import dataclass, replace

import numpy as np

from xsparse.arrays import Bools, Floats, Ints
from xsparse.caching import cached_property
from xsparse.engine.running.jit import jit
from xsparse.solvers.penalties import proximal


@jit
def _descend(
    square: Floats, edges: Ints, members: Ints, radius: Floats, some: Ints, mu: Floats
) -> Floats:
    """Minimise over the multipliers of `some` sets in turn, from `mu`; return each m_j."""
    load = np.zeros(square.size)
    for g in some:
        for j in members[edges[g] : edges[g + 1]]:
            load[j] += mu[g]
    settled = True
    for _ in range(5000):
        everyone, change = settled, 0.0
        for g in some:
            if mu[g] == 0 and not everyone:
                continue
            own, new = members[edges[g] : edges[g + 1]], mu[g]
            for _ in range(100):  # Newton on 1 / |z_g|, which is nearly linear in mu
                norm = slope = 0.0
                for j in own:
                    inverse = 1 / (1 + max(load[j] - mu[g], 0.0) + new)
                    norm += square[j] * inverse**2
                    slope += square[j] * inverse**3
                if norm == 0 or (new == 0 and norm <= radius[g] ** 2 * (1 + 1e-10)):
                    new = 0.0
                    break
                step = (np.sqrt(norm) / radius[g] - 1) * norm / slope
                new = max(new + step, 0.0)
                if abs(step) <= 1e-3 * new or abs(step) <= 1e-14:
                    break
            if new != mu[g]:
                for j in own:
                    load[j] += new - mu[g]
                change = max(change, abs(new - mu[g]) * slope / max(norm, 1e-300))
                mu[g] = new
        settled = change <= 1e-12
        if settled and everyone:
            break
    load[:] = 0
    for g in some:
        for j in members[edges[g] : edges[g + 1]]:
            load[j] += mu[g]
    return load


@dataclass(frozen=True)
class Sets:
    """Set g holds `members[edges[g]:edges[g + 1]]`, lies in `block[g]`, and has a `weight`."""

    edges: Ints
    members: Ints
    block: Ints
    weight: Floats

    @classmethod
    def of(cls, members: list[Ints]) -> "Sets":
        """The sets of one block."""
        sizes = np.array([own.size for own in members])
        edges, weight = np.append(0, sizes.cumsum()), np.sqrt(np.maximum(sizes, 1))
        return cls(edges, np.concatenate(members), np.zeros(sizes.size, int), weight)

    @cached_property
    def _owner(self) -> Ints:
        return np.repeat(np.arange(self.block.size), np.diff(self.edges))

    def part(self, blocks: slice, first_column: int) -> "Sets":
        low, high = np.searchsorted(self.block, [blocks.start, blocks.stop])
        members = self.members[self.edges[low] : self.edges[high]] - first_column
        edges, block = self.edges[low : high + 1] - self.edges[low], self.block[low:high]
        return replace(
            self,
            edges=edges,
            members=members,
            block=block - blocks.start,
            weight=self.weight[low:high],
        )

    def norms(self, values: Floats) -> Floats:
        return np.sqrt(np.bincount(self._owner, (values**2)[self.members], self.block.size))

    def _solve(self, values: Floats, radius: Floats, mu: Floats, some: Ints) -> Floats:
        return _descend(values**2, self.edges, self.members, radius, some, mu)

    def prox(self, values: Floats, cuts: Floats, block: Ints) -> Floats:
        """The step for one vector, with a threshold per block; `block` is each feature's."""
        radius = cuts[self.block] * self.weight
        some = np.flatnonzero((radius > 0) & (self.norms(values) > radius))
        load = self._solve(values, radius, np.zeros(radius.size), some)
        return np.where(cuts[block] > 0, values * load / (1 + load), values)

    def multipliers(self, values: Floats) -> tuple[Floats, Floats]:
        """The mu_g and m_j for which b's own best split is v_g = mu_g b / m on set g."""
        norms, mu = self.norms(values), np.zeros(self.block.size)
        # That split is the limit of the proximal step's as the threshold vanishes.
        cut = 1e-10 * (norms / self.weight).max(initial=0)
        load = self._solve(values, cut * self.weight, mu, np.flatnonzero(norms))
        return mu * cut, (1 + load) * cut

    def shares(self, values: Floats) -> Floats:
        """Each set's term sqrt(J_g) |v_g| of the norm."""
        return self.multipliers(values)[0] * self.weight**2

    def chosen(self, values: Floats) -> Bools:
        """The sets that the norm's own split of a vector uses; not those that just overlap them."""
        shares = self.shares(values)
        return np.asarray(shares > 1e-7 * shares.sum())

    def curvature(self, values: Floats, active: Ints, cuts: Floats) -> tuple[Floats, Floats]:
        """The norm's Hessian times the blocks' `cuts` is diag(cut / m) - U'U; give 1 / m and U."""
        mu, load = self.multipliers(values)
        live = np.flatnonzero((mu > 1e-8 * mu.max()) & (cuts[self.block] > 0))
        member = np.zeros((live.size, values.size))
        for row, g in zip(member, live, strict=True):
            row[self.members[self.edges[g] : self.edges[g + 1]]] = np.sqrt(cuts[self.block[g]])
        b, m = values[active], load[active]
        _, size, rows = np.linalg.svd(member[:, active] * b / m**1.5, full_matrices=False)
        scale = np.sqrt(member[:, active].max(axis=0, initial=0) ** 2 / m)
        return 1 / m, rows[size > 1e-10 * size.max(initial=0)] * scale

    def cut_for(self, values: Floats, blocks: slice, count: int, l1_ratio: float) -> float:
        """The smallest strength at which no more than `count` sets of the blocks are chosen."""
        low, high = np.searchsorted(self.block, [blocks.start, blocks.stop])
        if count >= high - low:
            return 0.0
        edges, limits = self.edges[low : high + 1], np.zeros(self.block.size)
        gathered, share = values[None, self.members], np.array([l1_ratio])
        limits[low:high] = proximal.group_limits(gathered, edges, self.weight[low:high], share)[0]
        mu, size = np.zeros(limits.size), np.abs(values)

        def too_many(strength: float) -> bool:
            # Overlap only takes from a set, so one that would not pass alone needs no look.
            mu[limits <= strength] = 0
            some = np.flatnonzero(limits > strength)
            radius = strength * (1 - l1_ratio) * self.weight
            self._solve(np.maximum(size - strength * l1_ratio, 0), radius, mu, some)
            return bool(np.count_nonzero(mu) > count)

        above = float(np.partition(limits, -count - 1)[-count - 1])
        if l1_ratio == 1:
            return above
        below = above * (1 - 1e-9)
        while below > 1e-6 * limits.max() and not too_many(below):
            above, below = below, 0.8 * below
        while above - below > 1e-9 * above and below > 1e-6 * limits.max():
            middle = (above + below) / 2
            below, above = (middle, above) if too_many(middle) else (below, middle)
        return above

"""Random starts, which the rank-one iteration may try beside the singular vectors."""

from dataclasses import dataclass

import numpy as np

from xsparse.arrays import Floats
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.rank_one.rules import Rule


@dataclass(frozen=True)
class Restarts:
    """So many starts for each component in all, of which the first is not random."""

    n_starts: int = 1
    seed: int | None = 0

    def scores(self, matrix: Matrix | None, rule: Rule) -> list[Floats]:
        """A side's scores on random vectors, whose entries follow the features' labels."""
        if self.n_starts == 1:
            return []
        places = np.argsort(np.argsort(rule.penalty.groups.ranks.values))
        draws = np.random.default_rng(self.seed).normal(size=(self.n_starts - 1, places.size))
        vectors = draws[:, places]
        return list(vectors if matrix is None else matrix.to_samples(vectors))

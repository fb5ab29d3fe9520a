"""The limits of a sample's distances within a model and from it."""

from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Floats, Raw
from xsparse.solvers.scores.least_squares import sequential_basis

# Training samples further above the median than so many robust deviations do not set the limit.
FARTHEST_TRUSTED = 6
# With so many training samples beyond a limit, their own quantile is steady enough to be it.
FEWEST_BEYOND = 10


class ScoreSpread(NamedTuple):
    """The training scores' mean, and the (R, rank) map that gives them a unit covariance."""

    mean: Floats
    whitening: Floats
    n_samples: int

    @classmethod
    def of(cls, scores: Floats) -> Self:
        """From (samples, R) scores, of which those with NaN do not count."""
        scores = scores[~np.isnan(scores).any(axis=1)]
        mean = scores.mean(axis=0)
        basis = sequential_basis((scores - mean).T)
        return cls(mean, np.sqrt(len(scores) - 1) * basis[basis.any(axis=1)].T, len(scores))

    def distances(self, scores: Raw) -> Raw:
        """Hotelling's T2 of (samples, R) scores."""
        return (((scores - self.mean) @ self.whitening) ** 2).sum(axis=1)

    def limit(self, alpha: float) -> float:
        """That of a new sample, whose T2 follows a multiple of Fisher's distribution."""
        from scipy.stats import f

        n = self.n_samples
        rank = self.whitening.shape[1]
        if not 0 < rank < n:
            return np.inf
        return float(rank * (n * n - 1) / (n * (n - rank)) * f.isf(alpha, rank, n - rank))


def residual_limit(expected: Floats, alpha: float) -> float:
    """The limit of a new sample's Q, from values such as it is expected to have; NaN is padding.

    A sum of squares is skewed, and its logarithm nearly normal. So this is the normal prediction
    bound on that scale, or the values' own quantile if that is higher, as it is with heavy tails.
    """
    from scipy.stats import median_abs_deviation, t

    expected = expected[~np.isnan(expected)]
    if expected.size < 3:
        return np.inf
    logs = np.log(expected[expected > 0])
    if logs.size < 3:  # the model is exact
        return float(expected.max())
    deviation = median_abs_deviation(logs, scale="normal")
    if deviation:
        logs = logs[logs <= np.median(logs) + FARTHEST_TRUSTED * deviation]

    n = logs.size
    quantile = np.quantile(logs, 1 - alpha, method="weibull")
    if alpha * n >= FEWEST_BEYOND:
        return float(np.exp(quantile))
    margin = t.isf(alpha, n - 1) * logs.std(ddof=1) * np.sqrt(1 + 1 / n)
    return float(np.exp(max(logs.mean() + margin, quantile)))

"""Where each effect is tested: among the samples, or among the means of its subjects.

An effect that varies within subjects is tested with subject in the reduced model. Any other is
tested on the plain subject means, with the means of all other columns in the reduced model.
Correcting the means by within-subject estimates would make them share those estimates' error.
Each mean is divided by its standard deviation, from variances that are pooled over the features.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, beyond, orthonormal, ratio, squares
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.designed.anova import LinearModel, indicators
from xsparse.solvers.designed.panels import Panel, Span, Units, per_feature, summed


class Regression(NamedTuple):
    """Each feature's regression in one stratum, on rows of equal variance."""

    reduced_residuals: Floats
    explained: Floats
    """The sum of squares that the tested columns add."""
    error: Floats
    df: Floats
    error_df: Floats
    present: Floats
    """One for each row that has an observed cell."""
    leverage: Floats


@dataclass(frozen=True)
class Stratum:
    """The rows of a test, and its `reduced` and `tested` columns, as vectors over the samples.

    The rows are the samples, less the means of any `blocks`; or else the means of `levels[0]`,
    within which lie the further `levels`. Those and the samples have the `variances`, which
    are None if the design makes all rows alike. The features were divided by their standard
    deviations to the `scale_power`.
    """

    reduced: Floats
    tested: Floats
    blocks: Units | None = None
    levels: tuple[Units, ...] = ()
    variances: Floats | None = None
    scale_power: float = 0

    @property
    def n_rows(self) -> int:
        return self.levels[0].size if self.levels else self.reduced.shape[1]

    @property
    def n_vectors(self) -> int:
        return len(self.reduced) + len(self.tested) + 1

    @property
    def everyone(self) -> Floats:
        """What is observed if no cell is missing."""
        return np.ones((1, self.reduced.shape[1]))

    def shares(self, observed: Floats) -> Floats:
        """What each level's variance, and last the samples', adds to that of each row."""
        if not self.levels:
            return observed[None]
        units = self.levels[0]
        sizes = [level.sums(observed)[..., level.codes] for level in self.levels]
        totals = [units.sums(observed * size) for size in sizes] + [units.sums(observed)]
        return ratio(np.array(totals), units.sums(observed) ** 2)

    def weights(self, observed: Floats) -> Floats:
        """One over each row's standard deviation, in a unit that suits the sums of squares.

        In a balanced design that is the root of the samples per row, as in a classical table.
        """
        if not self.levels:
            return observed
        variances = np.ones(len(self.levels) + 1) if self.variances is None else self.variances
        precision = ratio(1, np.tensordot(variances, self.shares(observed), 1))
        complete = 1 / np.tensordot(variances, self.shares(self.everyone), 1)
        return np.asarray(np.sqrt(precision * (observed.shape[-1] / complete.sum())))

    def rows(self, vectors: Floats, observed: Floats) -> Floats:
        """Vectors (features, vectors, samples) as this stratum sees them."""
        if self.levels:
            return (
                self.levels[0].means(vectors, observed[:, None]) * self.weights(observed)[:, None]
            )
        if self.blocks is not None:
            return self.blocks.within(vectors, observed[:, None])
        return vectors * observed[:, None]

    def bases(self) -> tuple[Floats, Floats]:
        """With no cell missing: a basis of the reduced model, and of what the effect adds."""
        reduced = self.reduced
        tested = self.tested
        if self.levels:
            reduced = self.rows(reduced[None], self.everyone)[0]
            tested = self.rows(tested[None], self.everyone)[0]
        elif self.blocks is not None:
            reduced = np.vstack([reduced, indicators(self.blocks.codes)])
        reduced = orthonormal(reduced)
        return reduced, beyond(tested, reduced)

    @property
    def rescales(self) -> bool:
        return bool(self.scale_power) and self.variances is not None

    def _rescaling(self, panel: Panel) -> Floats:
        """The factor that scales each feature by a spread in which all rows count alike.

        Its standard deviation depends most on the subjects with many samples, so it shrinks
        their means more than the others'. Over many features that alone would be significant.
        """
        weights = self.weights(panel.observed)
        rows = self.rows(panel.values[:, None], panel.observed)[:, 0]
        of_mean = ratio((rows * weights).sum(axis=1) ** 2, squares(weights))
        between = squares(rows) - of_mean
        within = squares(self.levels[0].within(panel.values, panel.observed))
        return ratio(squares(panel.values), np.abs(within + between)) ** (self.scale_power / 2)

    def regress(self, panel: Panel) -> Regression:
        observed = panel.observed
        reduced = Span.of(self.rows(self.reduced[None], observed))
        tested = Span.of(reduced.residuals(self.rows(self.tested[None], observed)))
        rest = reduced.residuals(self.rows(panel.values[:, None], observed))
        rest = reduced.residuals(rest)  # again, for the digits that a large effect took
        if self.rescales:
            rest *= self._rescaling(panel)[:, None, None]

        present = np.sign(self.weights(observed))
        leverage = reduced.leverage + tested.leverage
        if self.blocks is not None:
            leverage += ratio(observed, self.blocks.sums(observed)[:, self.blocks.codes])
        n_features = len(rest)
        return Regression(
            reduced_residuals=rest[:, 0],
            explained=squares((rest @ tested.basis.mT)[:, 0]),
            error=squares(tested.residuals(rest)[:, 0]),
            df=np.broadcast_to(tested.rank, n_features).astype(float),
            error_df=np.broadcast_to(np.rint((present - leverage).sum(axis=1)), n_features),
            present=present,
            leverage=leverage,
        )


def stratum_of(
    model: LinearModel, k: int | None, units: list[Units], data: Matrix, scale_power: float
) -> Stratum:
    """The stratum that tests term k; for None, that of the residuals.

    `data` is X or, if it is complete and not scaled, anything with the same XX'.
    """
    random = sorted((unit for unit in units if k not in unit.terms), key=lambda unit: unit.size)
    if k is not None:
        for subjects in random:
            if subjects.is_constant(model.terms[k].basis):
                stratum = replace(_among(subjects, model, k, random), scale_power=scale_power)
                return _weighed(stratum, model, random, data)
    return _within(model, k, random)


def _columns(model: LinearModel, k: int | None, left_out: set[int], fixed: list[Units]) -> Stratum:
    """Term k against the other terms, less some, and the indicators of some units."""
    terms = [term.basis for j, term in enumerate(model.terms) if j != k and j not in left_out]
    reduced = orthonormal(np.vstack(terms + [indicators(unit.codes) for unit in fixed]))
    return Stratum(reduced, reduced[:0] if k is None else model.terms[k].basis)


def _within(model: LinearModel, k: int | None, random: list[Units]) -> Stratum:
    """Among the samples, within the finest of the `random` units, which come coarsest first."""
    if not random:
        return _columns(model, k, set(), [])
    blocks = random[-1]
    absorbed = {j for j, term in enumerate(model.terms) if j and blocks.is_constant(term.basis)}
    crossed = [unit for unit in random if not blocks.lies_in(unit)]
    return replace(_columns(model, k, absorbed, crossed), blocks=blocks)


def _among(subjects: Units, model: LinearModel, k: int | None, random: list[Units]) -> Stratum:
    """Among the means of the subjects. Units that contain them are fixed for this test."""
    inner = [unit for unit in random if unit is not subjects and unit.lies_in(subjects)]
    outer = [unit for unit in random if unit.size < subjects.size and subjects.lies_in(unit)]
    levels = (subjects, *(unit for unit in inner if unit.size > subjects.size))
    their_terms = {j for unit in (subjects, *inner) for j in unit.terms}
    return replace(_columns(model, k, their_terms, outer), levels=levels)


def _weighed(stratum: Stratum, model: LinearModel, random: list[Units], data: Matrix) -> Stratum:
    """The stratum with its variances, by the method of moments, from the samples upwards.

    Each feature's REML estimates would not do: they stop at zero, so their sum is too large.
    """
    is_balanced = np.ptp(stratum.shares(stratum.everyone), axis=-1).max() < 1e-12
    if is_balanced and not data.has_missing:
        return stratum

    strata = [_among(level, model, None, random) for level in stratum.levels]
    variances = np.empty(0)
    for level in reversed([*strata, _within(model, None, random)]):
        moments = per_feature(
            partial(_moments, level, stratum.scale_power), data, len(variances) + 2, level.n_vectors
        )

        # The expected error is this level's variance times its coefficient, plus the lower ones'.
        error, coefficient, *lower_coefficients = summed(moments)
        excess = max(error - variances @ lower_coefficients, 0)
        variance = ratio(excess, coefficient * (coefficient > 1e-6))
        variances = np.append(variance, variances)
    if not variances.any():
        return stratum
    return replace(stratum, variances=variances / variances.sum())


def _moments(stratum: Stratum, scale_power: float, panel: Panel) -> Floats:
    """Each feature's error sum of squares, and what each variance is expected to add to it."""
    fit = stratum.regress(panel)
    free = (fit.present - fit.leverage) * stratum.weights(panel.observed) ** 2
    expected = (free * stratum.shares(panel.observed)).sum(axis=-1)
    # An error that is large by chance was scaled down the more. This undoes that, to first order.
    error_share = ratio(fit.error, fit.error_df * squares(panel.values))
    error = fit.error * (1 + 2 * scale_power * error_share)
    return np.column_stack([error, (expected * panel.takes_part).T])

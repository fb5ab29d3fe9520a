"""Each feature's own fit of a linear model: over its observed cells, with a random intercept.

The model is x = fixed effects + subject + e, with variances b and w and their ratio r = b / w.
Generalised least squares then counts deviations within subjects in full, and weighs the mean of
a subject with c samples by c / (1 + r c). For each feature:

1. Take the ordinary least squares fit off, so that a large effect costs no digits.
2. Form the cross-products of the design and the feature: within subjects, and between the
   means of the subjects with each count c. No later step depends on the number of samples.
3. Find the r at which the restricted likelihood (REML) is flat, or 0 if it falls from there.
4. Solve the weighted normal equations.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.solvers.designed.anova import LinearModel
from xsparse.solvers.designed.panels import UNSEEN, Panel, Units, per_feature

# The ratio of a feature that is constant within subjects; a larger one would cost digits.
LARGEST_RATIO = 1e8


class Estimates(NamedTuple):
    """The (q, p) coordinates of the fitted values in the model's basis, and the variances.

    `subject_means` has each subject's mean residuals, or no rows if those were not asked for.
    """

    coordinates: Floats
    unit_variance: Floats
    residual_variance: Floats
    subject_means: Floats

    def pooled_covariance(self, basis: Floats, subjects: Units) -> Floats:
        """That of a typical feature's coordinates, in units of its residual variance."""
        varies = self.residual_variance > 0
        ratios = self.unit_variance[varies] / self.residual_variance[varies]
        typical = np.median(ratios) if ratios.size else 0
        sums = subjects.sums(basis)
        lost = typical / (1 + typical * np.bincount(subjects.codes))
        return np.linalg.inv(np.eye(len(basis)) - (sums * lost) @ sums.T)


def estimate(
    model: LinearModel, subjects: Units | None, matrix: Matrix, *, with_means: bool
) -> Estimates:
    """Fit every feature, in one pass. With no `subjects` this is ordinary least squares."""
    q, p = len(model.basis), matrix.shape[1]
    n_means = subjects.size if subjects is not None and with_means else 0
    fit = partial(_estimate, model.basis, _hierarchy(model), subjects, with_means)
    results = per_feature(fit, matrix, q + 2 + n_means, q + 1).take(np.arange(p)).values
    return Estimates(results[:q], results[q], results[q + 1], results[q + 2 :])


def residuals(
    basis: Floats, subjects: Units | None, matrix: Matrix, coordinates: Floats, *, net: bool
) -> Matrix:
    """The data less its fitted values, and if `net` less each subject's mean of the rest.

    A missing cell is taken to be its fitted value plus that mean.
    """
    subtract = partial(_residuals, basis, subjects, net)
    return per_feature(subtract, matrix, matrix.shape[0], 2, coordinates)


def _residuals(
    basis: Floats, subjects: Units | None, net: bool, panel: Panel, coordinates: Floats
) -> Floats:
    rest = np.asarray((panel.values - coordinates.T @ basis) * panel.seen)
    if subjects is None:
        return rest
    means = subjects.means(rest, panel.seen)[:, subjects.codes]
    return np.asarray(rest - means * panel.seen if net else rest + means * (1 - panel.seen))


def _hierarchy(model: LinearModel) -> Floats:
    """A quadratic cost on the coordinates, by which an interaction is dearer than its factors."""
    cost = np.zeros((len(model.basis), len(model.basis)))
    for k, term in enumerate(model.terms):
        effect = model.effect_map(k)
        cost += 1e3 ** min(term.degree, 3) * effect.T @ effect
    return np.asarray(cost / np.abs(cost).max())


def _estimate(
    basis: Floats, cost: Floats, subjects: Units | None, with_means: bool, panel: Panel
) -> Floats:
    normal = (basis * panel.seen[:, None]) @ basis.T
    sizes, turns = np.linalg.eigh(normal)
    unseen = (turns * (sizes <= UNSEEN)[:, None]) @ turns.mT
    coordinates = np.linalg.inv(normal + unseen) @ (panel.values @ basis.T)[..., None]
    rest = (panel.values - coordinates[..., 0] @ basis) * panel.seen
    df = panel.seen.sum(axis=1) - (sizes > UNSEEN).sum(axis=1)

    ratios: Floats = np.zeros(len(rest))
    error = (rest**2).sum(axis=1)
    if subjects is not None:
        products = _Products.of(basis, subjects, Panel(rest, panel.seen), unseen, df)
        ratios = _reml_ratios(products)
        solution = products.solve(ratios)
        coordinates = coordinates + solution.coordinates[..., None]
        error = solution.error

    # A feature that lacks a whole design cell has many best fits. Take the simplest.
    if unseen.any():
        system = unseen @ cost @ unseen + (np.eye(len(basis)) - unseen) * 1e-6
        coordinates = coordinates - unseen @ np.linalg.solve(system, unseen @ cost @ coordinates)
    variance = ratio(error, df)
    results = [coordinates[..., 0], ratios * variance, variance]
    if subjects is not None and with_means:
        results.append(subjects.means(panel.values - coordinates[..., 0] @ basis, panel.seen))
    return np.column_stack(results)


class _Solution(NamedTuple):
    """The fit at some ratio. `excess` is negative if REML wants a larger one, and 0 at its own."""

    coordinates: Floats
    error: Floats
    excess: Floats


@dataclass(frozen=True)
class _Products:
    """Cross-products of the q design columns and, last, the feature.

    `between` has one matrix for each of the `counts`, summed over so many `subjects`.
    """

    within: Floats
    between: Floats
    counts: Floats
    subjects: Floats
    df: Floats

    @classmethod
    def of(
        cls, basis: Floats, units: Units, panel: Panel, unseen: Floats, df: Floats
    ) -> "_Products":
        n_features, q = len(panel.values), len(basis)
        design = np.broadcast_to(basis, (n_features, *basis.shape))
        columns = np.concatenate([design, panel.values[:, None]], axis=1)
        seen = panel.seen[:, None]
        means = units.means(columns, seen)
        deviations = (columns - means[..., units.codes]) * seen
        within = deviations @ deviations.mT
        within[:, :q, :q] += unseen  # holds at zero what no cell says anything about

        own_count = np.broadcast_to(units.sums(panel.seen), (n_features, units.size))
        counts = np.unique(own_count)
        between = [(means * (own_count == count)[:, None]) @ means.mT for count in counts]
        subjects = (own_count[..., None] == counts).sum(axis=1)
        df = np.broadcast_to(df, n_features)
        return cls(within, np.stack(between, axis=1), counts, subjects, df)

    def __getitem__(self, some: Ints) -> "_Products":
        return _Products(
            self.within[some], self.between[some], self.counts, self.subjects[some], self.df[some]
        )

    def solve(self, ratios: Floats) -> _Solution:
        weights = self.counts / (1 + ratios[:, None] * self.counts)
        normal = self.within + np.einsum("jc,jcrs->jrs", weights, self.between)
        inverse = np.linalg.inv(normal[:, :-1, :-1])
        coordinates = np.einsum("jrs,js->jr", inverse, normal[:, :-1, -1])
        residual = np.column_stack([-coordinates, np.ones(len(ratios))])
        error = np.maximum(np.einsum("jr,jrs,js->j", residual, normal, residual), 0)

        # The likelihood is flat where the subjects' squared residuals are as large as expected.
        squared = np.einsum("jc,jcrs->jrs", weights**2, self.between)
        observed = np.einsum("jr,jrs,js->j", residual, squared, residual)
        whole = (weights * self.subjects).sum(axis=1)
        free = whole - np.einsum("jrs,jrs->j", inverse, squared[:, :-1, :-1])
        expected = free * ratio(error, self.df)
        informative = (free > 1e-9 * whole) & (observed > 0) & (self.df > 0)
        excess = np.where(informative, ratio(expected, observed) - 1, 1)
        return _Solution(coordinates, error, excess)


def _reml_ratios(products: _Products) -> Floats:
    """The root of each feature's `excess`, by secants kept within a bracket.

    In a balanced design the excess is linear in the ratio, so the first secant finds it.
    """
    ratios = np.zeros(len(products.df))
    last_excess = products.solve(ratios).excess
    going = np.flatnonzero(last_excess < -1e-9)
    last = ratios.copy()
    low = ratios.copy()
    high = np.full(ratios.size, LARGEST_RATIO)
    ratios[going] = 1
    for _ in range(200):
        if not going.size:
            break
        now = ratios[going]
        excess = products[going].solve(now).excess
        low[going] = np.where(excess < 0, now, low[going])
        high[going] = np.where(excess < 0, high[going], now)
        secant = now - excess * ratio(now - last[going], excess - last_excess[going])
        inside = (low[going] < secant) & (secant < high[going])
        middle = np.sqrt((1 + low[going]) * (1 + high[going])) - 1
        following = np.where(inside, secant, middle)
        last[going] = now
        last_excess[going] = excess
        moves = (np.abs(excess) > 1e-12) & (np.abs(following - now) > 1e-11 * (1 + now))
        going = going[moves]
        ratios[going] = following[moves]
    return ratios

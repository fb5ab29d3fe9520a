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
from xsparse.solvers.designed.panels import LEAST_ESTIMABLE, Panel, Units, per_feature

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
    q = len(model.basis)
    n_means = subjects.size if subjects is not None and with_means else 0
    fit = partial(_estimate, model.basis, _hierarchy(model), subjects, with_means)
    results = per_feature(fit, matrix, q + 2 + n_means, n_vectors=q + 1).take_all().values
    return Estimates(
        coordinates=results[:q],
        unit_variance=results[q],
        residual_variance=results[q + 1],
        subject_means=results[q + 2 :],
    )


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
    rest = np.asarray((panel.values - coordinates.T @ basis) * panel.observed)
    if subjects is None:
        return rest
    means = subjects.means(rest, panel.observed)[:, subjects.codes]
    if net:
        return np.asarray(rest - means * panel.observed)
    return np.asarray(rest + means * (1 - panel.observed))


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
    """The fields of `Estimates`, side by side, with a row for each feature of the panel."""
    normal = (basis * panel.observed[:, None]) @ basis.T
    eigenvalues, eigenvectors = np.linalg.eigh(normal)
    is_estimable = eigenvalues > LEAST_ESTIMABLE

    # The projector on the directions that a feature's cells say nothing about.
    inestimable = (eigenvectors * ~is_estimable[:, None]) @ eigenvectors.mT
    coordinates = np.linalg.inv(normal + inestimable) @ (panel.values @ basis.T)[..., None]
    rest = (panel.values - coordinates[..., 0] @ basis) * panel.observed
    df = panel.observed.sum(axis=1) - is_estimable.sum(axis=1)

    ratios: Floats = np.zeros(len(rest))
    error = (rest**2).sum(axis=1)
    if subjects is not None:
        products = _Products.of(basis, subjects, Panel(rest, panel.observed), inestimable, df)
        ratios = _reml_ratios(products)
        solution = products.solve(ratios)
        coordinates = coordinates + solution.coordinates[..., None]
        error = solution.error

    # A feature that lacks a whole design cell has many best fits. Take the simplest.
    if inestimable.any():
        system = inestimable @ cost @ inestimable + (np.eye(len(basis)) - inestimable) * 1e-6
        change = np.linalg.solve(system, inestimable @ cost @ coordinates)
        coordinates = coordinates - inestimable @ change

    variance = ratio(error, df)
    results = [coordinates[..., 0], ratios * variance, variance]
    if subjects is not None and with_means:
        residuals = panel.values - coordinates[..., 0] @ basis
        results.append(subjects.means(residuals, panel.observed))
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
        cls, basis: Floats, units: Units, panel: Panel, inestimable: Floats, df: Floats
    ) -> "_Products":
        n_features = len(panel.values)
        q = len(basis)
        design = np.broadcast_to(basis, (n_features, *basis.shape))
        columns = np.concatenate([design, panel.values[:, None]], axis=1)
        observed = panel.observed[:, None]
        means = units.means(columns, observed)
        deviations = (columns - means[..., units.codes]) * observed
        within = deviations @ deviations.mT
        within[:, :q, :q] += inestimable  # holds at zero what no cell says anything about

        subject_counts = np.broadcast_to(units.sums(panel.observed), (n_features, units.size))
        counts = np.unique(subject_counts)
        between = [(means * (subject_counts == count)[:, None]) @ means.mT for count in counts]
        subjects = (subject_counts[..., None] == counts).sum(axis=1)
        df = np.broadcast_to(df, n_features)
        return cls(within, np.stack(between, axis=1), counts, subjects, df)

    def __getitem__(self, features: Ints) -> "_Products":
        return _Products(
            self.within[features],
            self.between[features],
            self.counts,
            self.subjects[features],
            self.df[features],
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
        actual = np.einsum("jr,jrs,js->j", residual, squared, residual)
        whole = (weights * self.subjects).sum(axis=1)
        free = whole - np.einsum("jrs,jrs->j", inverse, squared[:, :-1, :-1])
        expected = free * ratio(error, self.df)
        informative = (free > 1e-9 * whole) & (actual > 0) & (self.df > 0)
        excess = np.where(informative, ratio(expected, actual) - 1, 1)
        return _Solution(coordinates, error, excess)


def _reml_ratios(products: _Products) -> Floats:
    """The root of each feature's `excess`, by secants kept within a bracket.

    In a balanced design the excess is linear in the ratio, so the first secant finds it.
    """
    ratios = np.zeros(len(products.df))
    last_excess = products.solve(ratios).excess
    active = np.flatnonzero(last_excess < -1e-9)
    last = ratios.copy()
    low = ratios.copy()
    high = np.full(ratios.size, LARGEST_RATIO)
    ratios[active] = 1
    for _ in range(200):
        if not active.size:
            break
        now = ratios[active]
        excess = products[active].solve(now).excess
        low[active] = np.where(excess < 0, now, low[active])
        high[active] = np.where(excess < 0, high[active], now)

        secant = now - excess * ratio(now - last[active], excess - last_excess[active])
        inside = (low[active] < secant) & (secant < high[active])
        middle = np.sqrt((1 + low[active]) * (1 + high[active])) - 1
        following = np.where(inside, secant, middle)

        last[active] = now
        last_excess[active] = excess
        moves = (np.abs(excess) > 1e-12) & (np.abs(following - now) > 1e-11 * (1 + now))
        active = active[moves]
        ratios[active] = following[moves]
    return ratios

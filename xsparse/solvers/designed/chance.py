"""The links and groups that features would form by chance, if they were unrelated.

An effect with few levels makes any two features look alike, so a map can be full of groups that
mean nothing. The baseline is the same map of data in which each feature is shuffled on its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xsparse.arrays import Floats, Ints, batches, beyond, orthonormal, ratio, squares
from xsparse.engine.matrix.base import InMemory
from xsparse.engine.running.budget import require
from xsparse.engine.running.progress import Progress
from xsparse.solvers.designed.anova import LinearModel, indicators
from xsparse.solvers.designed.cliques import has_group
from xsparse.solvers.designed.feature_maps import FeatureMap, MapInput
from xsparse.solvers.designed.panels import Units

Draw: TypeAlias = Callable[[np.random.Generator], MapInput]

GAMMAS = np.arange(1, 20) / 20
# Past this many samples, so many rows of noise take their place. That errs towards chance.
MOST_ROWS = 2_000


@dataclass(frozen=True)
class Baseline:
    """The maps that `build` makes of `count` draws. Each use draws the same ones again."""

    draw: Draw
    build: Callable[[MapInput], FeatureMap]
    count: int
    seed: int | None

    def maps(self) -> Iterator[FeatureMap]:
        with Progress("Shuffling features", self.count) as bar:
            for child in np.random.SeedSequence(self.seed).spawn(self.count):
                yield self.build(self.draw(np.random.default_rng(child)))
                bar.advance()

    def links(self, gammas: Floats) -> Floats:
        """The mean number of links above each gamma."""
        counts = [count_links(shuffled, gammas) for shuffled in self.maps()]
        return np.asarray(np.mean(counts, axis=0))

    def p_value(self, goals: list[tuple[float, int]]) -> float:
        """How often chance gives a group of any of these (gamma, size) pairs."""
        hits = 0
        for shuffled in self.maps():
            hits += any(has_group(shuffled, gamma, size) for gamma, size in goals)
        return (hits + 1) / (self.count + 1)


def count_links(feature_map: FeatureMap, gammas: Floats) -> Ints:
    """The pairs of features whose association exceeds each gamma in magnitude."""
    p = len(feature_map)
    counts = np.zeros(len(gammas), int)
    for rows in batches(p, 1_000_000 // p):
        magnitudes = np.triu(np.abs(feature_map.rows(rows)), rows.start + 1)
        magnitudes = magnitudes[magnitudes > gammas.min()]
        counts += [np.count_nonzero(magnitudes > gamma) for gamma in gammas]
    return counts


def by_evidence(gammas: Floats, links: Ints, chance_links: Floats) -> Floats:
    """The gammas, from the one whose real links most outnumber its false ones.

    Ties go to the higher gamma.
    """
    real_links = links - chance_links
    return gammas[np.lexsort([-gammas, chance_links - real_links])]


def shuffled_effect(
    model: LinearModel, k: int, covariance: Floats, lengths: Floats, n_samples: int
) -> Draw:
    """Draws of effect k in which each feature keeps its length, but takes a direction of noise.

    `covariance` is that of the estimated coordinates in the model's basis. This is what shuffling
    the samples comes to, without the data.
    """
    term = model.terms[k]
    first, counts = term.distinct_rows
    coefficients = model.solver[model.spans[k]] @ model.basis.T
    coefficient_covariance = coefficients @ covariance @ coefficients.T
    root = term.vectors.T[first] @ np.linalg.cholesky(coefficient_covariance)

    def draw(rng: np.random.Generator) -> MapInput:
        values = root @ rng.normal(size=(root.shape[1], lengths.size))
        values *= ratio(lengths, np.sqrt(counts @ values**2))
        return MapInput(InMemory(values), n_samples, counts)

    return draw


def shuffled_samples(
    source: MapInput,
    rows: Ints,
    columns: Ints,
    others: Floats | None = None,
    subjects: Units | None = None,
    *,
    net: bool = False,
) -> Draw:
    """Draws of a source whose `rows` and `columns` are put in order, and each column shuffled.

    Like the source, a draw is rid of the `others` among the model's columns and, if `net`, of
    the `subjects`. Otherwise the subjects' means are shuffled apart from the rest. It is adjusted
    as the source was.
    """
    n, p = source.matrix.shape
    if n > MOST_ROWS:
        return _noise(source, columns, None if net else subjects)
    if not source.matrix.in_memory:
        require(32 * n * p, "Shuffling the features", "Select fewer features")
    values = source.matrix.take_all().values[rows][:, columns].T

    removed = np.empty((0, n)) if others is None else orthonormal(others[:, rows])
    units = None if subjects is None else Units(subjects.codes[rows])
    if units is not None and net:
        removed = np.vstack([removed, beyond(indicators(units.codes), removed)])
        units = None
    design = None if source.adjusted_for is None else source.adjusted_for.rows(rows)

    def draw(rng: np.random.Generator) -> MapInput:
        if units is None:
            shuffled = rng.permuted(values, axis=1)
        else:
            everyone = np.ones(n)
            means = rng.permuted(units.means(values, everyone), axis=1)
            deviations = rng.permuted(units.within(values, everyone), axis=1)
            shuffled = means[:, units.codes] + units.within(deviations, everyone)
        shuffled -= shuffled @ removed.T @ removed
        drawn = np.ascontiguousarray(shuffled.T) if design is None else design.residuals(shuffled.T)
        return MapInput(InMemory(drawn), n, adjusted_for=design)

    return draw


def _noise(source: MapInput, columns: Ints, subjects: Units | None) -> Draw:
    """Draws of normal noise, in which each column has the length that it has in the source."""
    lengths = np.sqrt(source.matrix.column_squares[columns])
    n_free = source.n_free
    n = min(n_free if subjects is None else subjects.size, MOST_ROWS)

    def draw(rng: np.random.Generator) -> MapInput:
        values = rng.normal(size=(n, lengths.size))
        values = values * lengths / np.sqrt(squares(values.T))
        return MapInput(InMemory(values), n_free)

    return draw

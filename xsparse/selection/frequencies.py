"""Counting what is selected over many resamples, for `stability`.

1. Fit all samples. Its components are the reference.
2. Draw each resample, perhaps weaken a random half of the features or loadings, and refit.
3. Match the refit's components to the reference's, and count their non-zeros.
"""

from collections.abc import Hashable
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsparse.arrays import Bools, Floats, Ints
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.reading.opening import OpenData, resampled
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.resampling import run_all
from xsparse.engine.running.budget import require_free
from xsparse.engine.scan import Scan
from xsparse.labels.arguments.checks import by_key
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.groups import LabelledGroups, labelled_groups
from xsparse.methods.shared.diagnostics import warn_of_rank
from xsparse.methods.shared.sparse_method import AnySolver
from xsparse.selection.study import Problem, Study
from xsparse.solvers.base import SparseFit, WeighsLoadings
from xsparse.solvers.penalties.overlap import Sets
from xsparse.solvers.scores.congruence import partners
from xsparse.validation.draws import BYTES_PER_STREAM, Purpose, Samples, streams
from xsparse.validation.failures import (
    Failure,
    attempt,
    failures,
    successes,
    warn_of_failures,
    warn_of_unconverged,
)


@dataclass(frozen=True, kw_only=True)
class Resampling:
    """The checked arguments of `stability` that say what is drawn."""

    count: int
    bootstrap: bool
    weakness: float
    weakens_loadings: bool
    unit: Hashable | None


class GroupFrequencies(NamedTuple):
    """The share of resamples in which each (component, group) has a selected feature."""

    labels: pd.Index
    probability: Floats


class Frequencies(NamedTuple):
    """`of_features` is (components, features)."""

    of_features: Floats
    of_groups: dict[Block, GroupFrequencies]


class Selection(NamedTuple):
    """`entries` are flat positions in the reference, and `groups` has a table for each block."""

    entries: Ints
    groups: list[Bools]
    converged: bool

    def united(self, other: "Selection") -> "Selection":
        """What either has selected."""
        groups = [ours | theirs for ours, theirs in zip(self.groups, other.groups, strict=True)]
        return Selection(
            np.union1d(self.entries, other.entries), groups, self.converged and other.converged
        )


class Resamples:
    """The same resamples, to be refitted under one problem or several.

    The components of all refits are matched to those of the `reference` problem on all samples.

    Attributes
    ----------
    times_drawn
        How often each sample is in each resample.
    """

    def __init__(self, study: Study, reference: Problem, plan: Resampling):
        inputs = reference.inputs
        size = plan.count * (BYTES_PER_STREAM + 24 * inputs.data.n_samples)
        require_free(size, f"Drawing {plan.count:,} resamples", "Lower n_resamples")
        weakening = _Weakening.of(reference, plan)
        samples, sparse = _fit_reference(study, reference, plan)

        self._data = study.data(reference)
        self._groups = _labelled_groups(reference)
        self._shared = _Shared(
            recipe=reference.recipe,
            correction=inputs.correction.steps,
            used=inputs.used,
            reference=sparse,
            weakening=weakening,
            groups=[(block.columns, Sets.of(sets)) for block, (_, sets) in self._groups.items()],
        )
        self._rngs = streams(study.seed, plan.count, Purpose.RESAMPLES)
        draws = [samples.resample(rng, bootstrap=plan.bootstrap) for rng in self._rngs]
        self.times_drawn = np.array(draws)

    def refit(self, problem: Problem) -> list[Selection | Failure]:
        """What each resample selects."""
        tasks = []
        for times, rng in zip(self.times_drawn, self._rngs, strict=True):
            rows = np.repeat(np.arange(times.size), times)
            tasks.append(_Task(self._shared, problem.solver_for(rows), rows, rng))
        return run_all(_refit, self._data, tasks, "Resampling")

    def frequencies(self, outcomes: list[Selection | Failure]) -> Frequencies:
        """A resample that failed has selected nothing, so it can only lower a frequency."""
        selections = successes(outcomes)
        reference = self._shared.reference
        entries = np.concatenate([np.empty(0, int), *(chosen.entries for chosen in selections)])
        hits = np.bincount(entries, minlength=reference.size).reshape(reference.shape)

        of_groups = {}
        for k, (block, (labels, _)) in enumerate(self._groups.items()):
            none = np.zeros((len(reference), len(labels)))
            group_hits = sum((chosen.groups[k] for chosen in selections), none)
            of_groups[block] = GroupFrequencies(labels, group_hits / len(outcomes))
        return Frequencies(hits / len(outcomes), of_groups)


def _fit_reference(study: Study, problem: Problem, plan: Resampling) -> tuple[Samples, Floats]:
    """The samples that have data, and the sparse matrix of their fit."""
    prepared = study.prepare(problem)
    has_data = np.zeros(problem.inputs.data.n_samples, bool)
    has_data[slice(None) if prepared.rows is None else prepared.rows] = True
    samples = Samples.of(problem.inputs, has_data, plan.unit, "unit")

    fit: SparseFit = problem.solver_for(prepared.rows).fit(prepared.matrix)
    warn_of_rank(len(fit.sparse), problem.n_components)
    return samples, fit.sparse


def _labelled_groups(problem: Problem) -> dict[Block, LabelledGroups]:
    """The labels and members of the groups, in each block that the groups coord lies along."""
    data = problem.inputs.data
    names = by_key("groups", problem.method.sparsity.groups, data.names, "block")
    groups = {}
    for block, name in zip(data.blocks, names, strict=True):
        if name is not None and set(data.ds.variables[name].dims) & set(block.dims):
            groups[block] = labelled_groups(data.ds, block, name)
    return groups


class _Weakening(NamedTuple):
    """The randomised lasso. The draw follows the features' labels, and spares the responses."""

    weakness: float
    feature_rank: Ints
    responses: slice
    n_components: int | None
    """If each loading is drawn on its own, how many a feature has."""

    @classmethod
    def of(cls, problem: Problem, plan: Resampling) -> "_Weakening | None":
        solver = problem.solver
        if plan.weakens_loadings:
            if plan.weakness == 1:
                raise ValueError("weaken='loadings' needs a weakness below 1, such as 0.5.")
            if not (isinstance(solver, WeighsLoadings) and solver.takes_costs):
                raise ValueError(
                    "weaken='loadings' needs sca or wspca, with lasso or keep and no other "
                    "penalty. Use weaken='features'."
                )
        if plan.weakness == 1:
            return None
        n_components = problem.n_components if plan.weakens_loadings else None
        return cls(
            plan.weakness, problem.inputs.data.feature_rank, problem.inputs.y_columns, n_components
        )

    def factors(self, rng: np.random.Generator) -> Floats:
        """For each feature or, as (components, features), for each loading."""
        shape = [size for size in (self.n_components, self.feature_rank.size) if size]
        # A task that is retried must draw the same again.
        draws = deepcopy(rng).random(shape)[..., self.feature_rank]
        factors = np.where(draws < 0.5, self.weakness, 1)
        factors[..., self.responses] = 1
        return factors


class _Shared(NamedTuple):
    recipe: Recipe
    correction: Correction
    used: Bools
    reference: Floats
    weakening: _Weakening | None
    groups: list[tuple[slice, Sets]]


class _Task(NamedTuple):
    shared: _Shared
    solver: AnySolver
    rows: Ints
    rng: np.random.Generator


def _refit(data: OpenData, task: _Task) -> Selection | Failure:
    shared = task.shared
    factors = None if shared.weakening is None else shared.weakening.factors(task.rng)
    solver = task.solver
    if factors is not None and factors.ndim == 2:
        assert isinstance(solver, WeighsLoadings)
        solver = solver.with_costs(1 / factors)
        factors = None

    drawn = resampled(data, task.rows)
    prepared = Scan(drawn, shared.recipe, shared.used, shared.correction, factors).prepared()
    fit: SparseFit | Failure = attempt(solver.fit, prepared.matrix)
    if isinstance(fit, Failure):
        return fit

    matched, _ = partners(shared.reference, fit.sparse)
    groups = [
        np.array([sets.chosen(vector[columns]) for vector in matched])
        for columns, sets in shared.groups
    ]
    return Selection(np.flatnonzero(matched != 0), groups, bool(np.all(fit.converged)))


def report_failures(outcomes: list[Selection | Failure]) -> None:
    """Warn of the refits that failed or did not converge. It is an error if none succeeded."""
    selections = successes(outcomes)
    failed = failures(outcomes)
    if not selections:
        raise ValueError(f"No resample could be fitted. {failed[0].reason}")
    warn_of_failures(failed, len(outcomes), "resamples")
    warn_of_unconverged(sum(not selection.converged for selection in selections))

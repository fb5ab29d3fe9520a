"""Counting what is selected over many resamples, for `stability`.

1. Fit all samples. Its components are the reference.
2. Draw each resample, perhaps weaken a random half of the features, and refit.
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
from xsparse.labels.resolved import Inputs
from xsparse.methods.shared.diagnostics import warn_of_rank
from xsparse.methods.shared.sparse_method import AnySolver
from xsparse.selection.study import Problem, Study
from xsparse.solvers.base import SparseFit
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
    unit: Hashable | None


class GroupFrequencies(NamedTuple):
    """The share of resamples in which each (component, group) has a selected feature."""

    labels: pd.Index
    probability: Floats


class Frequencies(NamedTuple):
    """`of_features` is (components, features), and `times_drawn` is (resamples, samples)."""

    of_features: Floats
    of_groups: dict[Block, GroupFrequencies]
    times_drawn: Ints


def selection_frequencies(study: Study, problem: Problem, plan: Resampling) -> Frequencies:
    """A resample that failed has selected nothing, so it can only lower a frequency."""
    inputs = problem.inputs
    n_samples = inputs.data.n_samples
    size = plan.count * (BYTES_PER_STREAM + 24 * n_samples)
    require_free(size, f"Drawing {plan.count:,} resamples", "Lower n_resamples")
    samples, reference = _fit_reference(study, problem, plan)

    groups = _labelled_groups(problem)
    shared = _Shared(
        recipe=problem.recipe,
        correction=inputs.correction.steps,
        used=inputs.used,
        reference=reference,
        weakening=_Weakening.of(inputs, plan.weakness),
        groups=[(block.columns, Sets.of(members)) for block, (_, members) in groups.items()],
    )
    rngs = streams(study.seed, plan.count, Purpose.RESAMPLES)
    times_drawn = np.array([samples.resample(rng, bootstrap=plan.bootstrap) for rng in rngs])
    tasks = []
    for times, rng in zip(times_drawn, rngs, strict=True):
        rows = np.repeat(np.arange(n_samples), times)
        tasks.append(_Task(shared, problem.solver_for(rows), rows, rng))
    selections = _successful(run_all(_refit, study.data(problem), tasks, "Resampling"))

    entries = np.concatenate([selection.entries for selection in selections])
    hits = np.bincount(entries, minlength=reference.size).reshape(reference.shape)
    of_groups = {}
    for k, (block, (labels, _)) in enumerate(groups.items()):
        group_hits = np.sum([selection.groups[k] for selection in selections], axis=0)
        of_groups[block] = GroupFrequencies(labels, group_hits / plan.count)
    return Frequencies(hits / plan.count, of_groups, times_drawn)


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

    @classmethod
    def of(cls, inputs: Inputs, weakness: float) -> "_Weakening | None":
        return None if weakness == 1 else cls(weakness, inputs.data.feature_rank, inputs.y_columns)

    def factors(self, rng: np.random.Generator) -> Floats:
        # A task that is retried must draw the same again.
        draws = deepcopy(rng).random(self.feature_rank.size)[self.feature_rank]
        factors = np.where(draws < 0.5, self.weakness, 1)
        factors[self.responses] = 1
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


class _Selection(NamedTuple):
    """`entries` are flat positions in the reference, and `groups` has a table for each block."""

    entries: Ints
    groups: list[Bools]
    converged: bool


def _refit(data: OpenData, task: _Task) -> _Selection | Failure:
    shared = task.shared
    factors = None if shared.weakening is None else shared.weakening.factors(task.rng)
    drawn = resampled(data, task.rows)
    prepared = Scan(drawn, shared.recipe, shared.used, shared.correction, factors).prepared()
    fit: SparseFit | Failure = attempt(task.solver.fit, prepared.matrix)
    if isinstance(fit, Failure):
        return fit

    matched, _ = partners(shared.reference, fit.sparse)
    groups = [
        np.array([sets.chosen(vector[columns]) for vector in matched])
        for columns, sets in shared.groups
    ]
    return _Selection(np.flatnonzero(matched != 0), groups, bool(np.all(fit.converged)))


def _successful(outcomes: list[_Selection | Failure]) -> list[_Selection]:
    selections = successes(outcomes)
    failed = failures(outcomes)
    if not selections:
        raise ValueError(f"No resample could be fitted. {failed[0].reason}")
    warn_of_failures(failed, len(outcomes), "resamples")
    warn_of_unconverged(sum(not selection.converged for selection in selections))
    return selections

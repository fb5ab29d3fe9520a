"""How often each feature is selected when the samples change."""

from collections.abc import Hashable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice, counted, integer, number
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.frequencies import Frequencies, Resamples, Resampling, report_failures
from xsparse.selection.grid import GridSpec
from xsparse.selection.stability_path import Descent, descend
from xsparse.selection.study import Problem, Study

_ROUNDING = 1e-12


@documented(RESAMPLING)
def stability(
    ds: Input,
    /,
    method: str,
    n_resamples: int = 100,
    threshold: float = 0.9,
    expected_false: float = 1,
    *,
    resampling: Literal["half", "bootstrap"] = "half",
    weakness: float = 1.0,
    weaken: Literal["features", "loadings"] = "features",
    n_stable: int | Literal["auto"] | None = None,
    grid: GridSpec | None = None,
    unit: Hashable | None = None,
    **arguments: object,
) -> xr.DataTree:
    """Estimate each feature's probability of being selected, and keep the stable ones.

    Each resample's components are matched to those of the fit to all samples, by Tucker
    congruence. If half-samples select q of J features, then for each component (Meinshausen
    and Buehlmann, 2010)::

        expected falsely stable features <= q^2 / ((2 threshold - 1) J)

    Parameters
    ----------
    n_resamples : int
        The number of refits.
    threshold : float
        The probability from which a feature is stable; above 0.5.
    expected_false : float
        With no sparsity argument, `keep` is the largest q that holds the bound to this, or
        `keep_groups` if there are `groups`.
    resampling : {"half", "bootstrap"}
        Half of each class without replacement, or all with it; the bound needs the former.
    weakness : float
        Below 1 gives the randomised lasso: in each resample a random half of the features
        is multiplied by it, which raises their penalty.
    weaken : {"features", "loadings"}
        "loadings" draws that half for each component on its own, and divides the lasso of those
        loadings by the `weakness`, as Van Deun et al. (2019) do. It is for `sca` and `wspca`.
    n_stable : int or "auto", optional
        Lower the penalty step by step, until each component has at least so many stable
        features. A probability is then the highest at any step. "auto" is the q that
        `expected_false` allows, as in that paper. The bound counts all that a resample chose at
        any step, and so can be far above `expected_false`.
    grid : dict, optional
        With `n_stable`, the steps: the values of one strength, count or bound. By default `lasso`
        falls from 0.9 to 0.03 in 16 steps.
    unit : str, optional
        A coord, such as the subject, whose samples are drawn together.

    Returns
    -------
    DataTree
        The nodes `probability` and `stable`, which is a valid `support`, and with `groups`
        also `group_probability`. `n_selected` is the mean q, and `false_positive_bound` the
        bound, by `data_block` and component; under `keep_groups` both count groups. With
        `n_stable`, also each component's `last_step`, and `n_stable` along `step`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_multiblock()
    >>> result = ds.sparse.stability("wspca", 20, block="genes", keep=22, n_starts=2)
    >>> refit = ds.sparse.wspca("genes", support=result.stable)
    >>> refit.sparse.summary()["n_selected"].tolist()
    [20, 20]
    """
    study = Study(ds, method, arguments, stability)
    plan = Resampling(
        count=counted("n_resamples", n_resamples, "resamples", 2),
        weakness=number("weakness", weakness, 0.01, 1),
        weakens_loadings=choice("weaken", weaken, ["features", "loadings"]) == "loadings",
        bootstrap=choice("resampling", resampling, ["half", "bootstrap"]) == "bootstrap",
        unit=unit,
    )
    if number("threshold", threshold, 0, 1) <= 0.5:
        raise ValueError(f"threshold must be above 0.5 for the bound to hold, not {threshold}.")
    allowance = number("expected_false", expected_false, 1e-9) * (2 * threshold - 1)

    settings = {"method": method, "n_resamples": plan.count, "threshold": threshold, "unit": unit}
    settings |= {"expected_false": expected_false, "resampling": resampling, "weaken": weaken}
    settings |= {"weakness": plan.weakness, "n_stable": n_stable, "grid": grid, **arguments}
    if n_stable is not None:
        return _along_path(
            study, Descent.of(study, grid), plan, _Goal(threshold, allowance, n_stable), settings
        )
    if grid is not None:
        raise ValueError(
            "The grid of stability is for n_stable. Give that too, or fix the penalty."
        )

    problem = study.probe()
    derived = {} if problem.method.sparsity.selects else _sparsity_within(problem, allowance)
    problem = study.problem(derived)
    resamples = Resamples(study, problem, plan)
    outcomes = resamples.refit(problem)
    report_failures(outcomes)
    frequencies = resamples.frequencies(outcomes)

    result = Result(problem.inputs.data, None, "stability", settings | derived)
    _describe(result, problem, frequencies, resamples, threshold)
    _add_bound(result, problem, frequencies, threshold, holds=not plan.bootstrap)
    return result.tree()


class _Goal(NamedTuple):
    """From which probability a feature is stable, and how many of them are enough."""

    threshold: float
    allowance: float
    n_stable: int | Literal["auto"]


def _along_path(
    study: Study, descent: Descent, plan: Resampling, goal: _Goal, settings: Mapping[str, object]
) -> xr.DataTree:
    weakest = descent.problems[-1]
    inputs = weakest.inputs
    if isinstance(goal.n_stable, str):
        choice("n_stable", goal.n_stable, ["auto"])
        n_features = sum(inputs.features_per_block[: inputs.n_x])
        enough = max(1, int(np.sqrt(n_features * goal.allowance)))
    else:
        enough = integer("n_stable", goal.n_stable)

    resamples = Resamples(study, weakest, plan)
    found = descend(resamples, descent, goal.threshold - _ROUNDING, enough, inputs.x_columns)

    result = Result(inputs.data, None, "stability", settings)
    _describe(result, weakest, found.highest, resamples, goal.threshold)
    _add_bound(result, weakest, found.of_union, goal.threshold, holds=not plan.bootstrap)
    result.label("step", descent.axis.numbers)
    result.add("n_stable", ("step", "component"), found.n_stable)
    result.add("last_step", ("component",), np.array(descent.axis.numbers)[found.last_steps])
    return result.tree()


def _sparsity_within(problem: Problem, allowance: float) -> dict[str, object]:
    """The largest count q for which q^2 / J is within the allowance (Van Deun 2019, eq. 7)."""
    name = problem.method.sparsity.natural_count
    sizes = problem.method.selectable(problem.inputs)[: problem.inputs.n_x]

    def largest(size: int) -> int:
        if size * allowance < 1 - 1e-9:
            raise ValueError(
                f"With {size} to choose from, even {name}=1 exceeds the bound. Raise "
                f"expected_false or threshold, or give {name}."
            )
        return min(int(np.sqrt(size * allowance) + 1e-9), size)

    if problem.method.traits.scores == "per_block":
        return {name: dict(zip(problem.inputs.data.names, map(largest, sizes), strict=False))}
    return {name: largest(sum(sizes))}


def _describe(
    result: Result,
    problem: Problem,
    frequencies: Frequencies,
    resamples: Resamples,
    threshold: float,
) -> None:
    blocks = problem.method.selecting_blocks(problem.inputs, problem.solver)
    probability = frequencies.of_features[:, : blocks[-1].columns.stop]
    result.label("component", np.arange(1, len(probability) + 1))
    result.add_blocks("probability", ("component",), probability)
    result.add_blocks("stable", ("component",), probability >= threshold - _ROUNDING)
    for block in blocks:
        if groups := frequencies.of_groups.get(block):
            result.add_by_group("group_probability", block, groups.labels, groups.probability.T)

    times_drawn = resamples.times_drawn
    smallest_type = np.min_scalar_type(times_drawn.max())
    result.add("times_drawn", ("resample", SAMPLE), times_drawn.astype(smallest_type))


def _add_bound(
    result: Result, problem: Problem, chosen: Frequencies, threshold: float, *, holds: bool
) -> None:
    """The bound on false positives, from each block's q and J."""
    blocks = problem.method.selecting_blocks(problem.inputs, problem.solver)
    n_selected = np.array([chosen.of_features[:, block.columns].sum(axis=1) for block in blocks])
    n_available = np.array(problem.inputs.features_per_block[: len(blocks)])
    for k, block in enumerate(blocks):
        groups = chosen.of_groups.get(block)
        if groups and problem.method.sparsity.keep_groups is not None:
            n_selected[k] = groups.probability.sum(axis=1)
            n_available[k] = len(groups.labels)
    bound = n_selected**2 / ((2 * threshold - 1) * n_available[:, None])
    if not holds:
        bound[:] = np.nan

    result.label("data_block", [str(block.name) for block in blocks])
    result.add("n_selected", ("data_block", "component"), n_selected)
    result.add("false_positive_bound", ("data_block", "component"), bound)

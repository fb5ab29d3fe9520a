"""How often each feature is selected when the samples change."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xsparse.docstrings import documented
from xsparse.labels.arguments.checks import choice, counted, number
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.selection.descriptions import RESAMPLING
from xsparse.selection.frequencies import Frequencies, Resampling, selection_frequencies
from xsparse.selection.study import Problem, Study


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
    unit : str, optional
        A coord, such as the subject, whose samples are drawn together.

    Returns
    -------
    DataTree
        The nodes `probability` and `stable`, which is a valid `support`, and with `groups`
        also `group_probability`. `n_selected` is the mean q, and `false_positive_bound` the
        bound, by `data_block` and component; under `keep_groups` both count groups.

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
    count = counted("n_resamples", n_resamples, "resamples", 2)
    weakness = number("weakness", weakness, 0.01, 1)
    bootstrap = choice("resampling", resampling, ["half", "bootstrap"]) == "bootstrap"
    if number("threshold", threshold, 0, 1) <= 0.5:
        raise ValueError(f"threshold must be above 0.5 for the bound to hold, not {threshold}.")
    allowance = number("expected_false", expected_false, 1e-9) * (2 * threshold - 1)

    problem = study.probe()
    derived = {} if problem.method.sparsity.selects else _sparsity_within(problem, allowance)
    problem = study.problem(derived)
    plan = Resampling(count=count, bootstrap=bootstrap, weakness=weakness, unit=unit)
    frequencies = selection_frequencies(study, problem, plan)

    settings = {"method": method, "n_resamples": count, "threshold": threshold, "unit": unit}
    settings |= {"expected_false": expected_false, "resampling": resampling, "weakness": weakness}
    result = Result(problem.inputs.data, None, "stability", settings | arguments | derived)
    _describe(result, problem, frequencies, threshold, has_bound=not bootstrap)
    return result.tree()


def _sparsity_within(problem: Problem, allowance: float) -> dict[str, object]:
    """The largest count q for which q^2 / J is within the allowance (Van Deun 2019, eq. 7)."""
    name = problem.method.sparsity.natural_count
    sizes = problem.method.selectable(problem.inputs)

    def largest(size: int) -> int:
        if size * allowance < 1 - 1e-9:
            raise ValueError(
                f"With {size} to choose from, even {name}=1 exceeds the bound. Raise "
                f"expected_false or threshold, or give {name}."
            )
        return min(int(np.sqrt(size * allowance) + 1e-9), size)

    if problem.method.traits.scores == "per_block":
        return {name: dict(zip(problem.inputs.data.names, map(largest, sizes), strict=True))}
    return {name: largest(sum(sizes[: problem.inputs.n_x]))}


def _describe(
    result: Result, problem: Problem, frequencies: Frequencies, threshold: float, *, has_bound: bool
) -> None:
    blocks = problem.method.selecting_blocks(problem.inputs, problem.solver)
    probability = frequencies.of_features[:, : blocks[-1].columns.stop]
    result.label("component", np.arange(1, len(probability) + 1))
    result.add_blocks("probability", ("component",), probability)
    result.add_blocks("stable", ("component",), probability >= threshold - 1e-12)

    # The bound's q and J, for each block.
    n_selected = np.array([probability[:, block.columns].sum(axis=1) for block in blocks])
    n_available = np.array(problem.inputs.features_per_block[: len(blocks)])
    for k, block in enumerate(blocks):
        if groups := frequencies.of_groups.get(block):
            result.add_by_group("group_probability", block, groups.labels, groups.probability.T)
            if problem.method.sparsity.keep_groups is not None:
                n_selected[k] = groups.probability.sum(axis=1)
                n_available[k] = len(groups.labels)
    bound = n_selected**2 / ((2 * threshold - 1) * n_available[:, None])
    if not has_bound:
        bound[:] = np.nan

    times_drawn = frequencies.times_drawn
    smallest_type = np.min_scalar_type(times_drawn.max())
    result.label("data_block", [str(block.name) for block in blocks])
    result.add("n_selected", ("data_block", "component"), n_selected)
    result.add("false_positive_bound", ("data_block", "component"), bound)
    result.add("times_drawn", ("resample", SAMPLE), times_drawn.astype(smallest_type))

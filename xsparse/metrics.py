"""How well a fit recovers a known truth.

Each function takes the truth first. DataArrays are matched by label, plain arrays by position.
"""

from collections.abc import Hashable
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsparse.arrays import Floats, squares
from xsparse.docstrings import documented
from xsparse.solvers.scores import congruence

__all__ = ["badness_of_recovery", "total_discordance", "true_positive_rate", "tucker_congruence"]

_SELECTIONS = """
true, estimated : DataArray or array
    Loadings or masks, with a column per component. Components are paired one to one, so that
    the sum of their absolute cosines is largest.
"""


def tucker_congruence(true: ArrayLike, estimated: ArrayLike) -> Floats:
    """Give the cosine of each true component with its estimate, whatever their order and sign.

    Components are paired so that the sum of the absolute cosines is largest.

    Parameters
    ----------
    true, estimated : DataArray or array
        Loadings or scores, with a column per component.

    Returns
    -------
    ndarray
        From 0 to 1, for each true component.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.metrics.tucker_congruence([[1, 0], [0, 1], [0, 0]], [[0, -2], [3, 0], [4, 0]])
    array([1. , 0.6])
    """
    return _pair_components(true, estimated).cosines


def badness_of_recovery(true: ArrayLike, estimated: ArrayLike) -> float:
    """Give ``|true - estimated|^2 / |true|^2``, over the cells where the truth is known.

    Parameters
    ----------
    true, estimated : DataArray or array
        The noise-free data, and a reconstruction of it.

    Returns
    -------
    float
        0 for a perfect recovery.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.metrics.badness_of_recovery([3, 4], [3, 3])
    0.04
    """
    truth, estimate = _as_matrices(true, estimated)
    if truth.shape != estimate.shape:
        raise ValueError("true and estimated must have the same dims and sizes.")
    is_known = ~np.isnan(truth)
    errors = truth[is_known] - estimate[is_known]
    return float(squares(errors) / squares(truth[is_known]))


@documented(_SELECTIONS)
def true_positive_rate(true: ArrayLike, estimated: ArrayLike) -> float:
    """Give the share of the true non-zeros that were selected, TP / (TP + FN).

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.metrics.true_positive_rate([1, 1, 0, 0], [0.3, 0, 0.2, 0])
    0.5
    """
    pairs = _pair_components(true, estimated)
    is_nonzero = pairs.true != 0
    if not is_nonzero.any():
        raise ValueError("The truth has no non-zero, so the rate is undefined.")
    is_selected = pairs.estimated != 0
    return float(is_selected[is_nonzero].mean())


@documented(_SELECTIONS)
def total_discordance(true: ArrayLike, estimated: ArrayLike) -> int:
    """Count the features that were wrongly selected or wrongly dropped, FP + FN.

    Estimated components that are left without a partner are not counted.

    Returns
    -------
    int
        0 for a perfect selection.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.metrics.total_discordance([1, 1, 0, 0], [0.3, 0, 0.2, 0])
    2
    """
    pairs = _pair_components(true, estimated)
    is_nonzero = pairs.true != 0
    is_selected = pairs.estimated != 0
    return int(np.count_nonzero(is_nonzero != is_selected))


class _ComponentPairs(NamedTuple):
    """Each true component, as a row, and the estimated one that is paired with it."""

    true: Floats
    estimated: Floats
    """A row is zero if no estimated component was left for it."""
    cosines: Floats


def _pair_components(true: ArrayLike, estimated: ArrayLike) -> _ComponentPairs:
    truth, estimate = _as_matrices(true, estimated)
    true_vectors = np.nan_to_num(truth.T)
    estimated_vectors = np.nan_to_num(estimate.T)
    partners, cosines = congruence.partners(true_vectors, estimated_vectors)
    return _ComponentPairs(true_vectors, partners, cosines)


def _as_matrices(true: ArrayLike, estimated: ArrayLike) -> tuple[Floats, Floats]:
    """Both as (cells, components) matrices. A dim that only one has holds its components."""
    if isinstance(true, xr.DataArray) and isinstance(estimated, xr.DataArray):
        shared = [dim for dim in true.dims if dim in estimated.dims and dim != "component"]
        if not shared:
            raise ValueError(f"The dims {true.dims} and {estimated.dims} have none in common.")
        estimated = _in_order_of(true, estimated, shared)
        truth = true.transpose(*shared, ...).values
        estimate = estimated.transpose(*shared, ...).values
        n_cell_axes = len(shared)
    else:
        truth = np.atleast_1d(true)
        estimate = np.atleast_1d(estimated)
        n_cell_axes = 1

    n_cells = prod(truth.shape[:n_cell_axes])
    if prod(estimate.shape[:n_cell_axes]) != n_cells:
        raise ValueError(f"The shapes {truth.shape} and {estimate.shape} do not share their rows.")
    truth = np.asarray(truth, float).reshape(n_cells, -1)
    estimate = np.asarray(estimate, float).reshape(n_cells, -1)
    return truth, estimate


def _in_order_of(true: xr.DataArray, estimated: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    """The estimate in the truth's order, along those of the dims that have labels in both."""
    for dim in dims:
        if dim not in true.indexes or dim not in estimated.indexes:
            continue
        if set(true.indexes[dim]) != set(estimated.indexes[dim]):
            raise ValueError(f"The labels along {dim!r} differ. Select the same ones in both.")
        estimated = estimated.reindex({dim: true.indexes[dim]})
    return estimated

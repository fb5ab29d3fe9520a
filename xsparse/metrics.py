"""How well a fit recovers a known truth.

Each function takes the truth first. DataArrays are matched by label, plain arrays by position.
"""

from typing import Any

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, squares
from xsparse.solvers.scores import congruence

__all__ = ["badness_of_recovery", "total_discordance", "true_positive_rate", "tucker_congruence"]


def _paired(true: Any, estimated: Any) -> tuple[Floats, Floats]:
    """Both as (cells, components). A dim that only one has holds its components."""
    if isinstance(true, xr.DataArray) and isinstance(estimated, xr.DataArray):
        shared = [dim for dim in true.dims if dim in estimated.dims and dim != "component"]
        if not shared:
            raise ValueError(f"The dims {true.dims} and {estimated.dims} have none in common.")
        for dim in shared:
            if dim in true.indexes and dim in estimated.indexes:
                if set(true.indexes[dim]) != set(estimated.indexes[dim]):
                    raise ValueError(
                        f"The labels along {dim!r} differ. Select the same ones in both."
                    )
                estimated = estimated.reindex({dim: true.indexes[dim]})
        cells = [int(np.prod([a.sizes[dim] for dim in shared])) for a in (true, estimated)]
        arrays = [a.transpose(*shared, ...).values for a in (true, estimated)]
    else:
        arrays = [np.atleast_1d(true), np.atleast_1d(estimated)]
        cells = [len(array) for array in arrays]
    if cells[0] != cells[1]:
        raise ValueError(
            f"The shapes {arrays[0].shape} and {arrays[1].shape} do not share their rows."
        )
    first, second = (np.asarray(array, float).reshape(cells[0], -1) for array in arrays)
    return first, second


def _matched(true: Any, estimated: Any) -> tuple[Floats, Floats, Floats]:
    """The truth, its best one-to-one partners (zeros where none is left), and their cosines."""
    first, second = (np.nan_to_num(array.T) for array in _paired(true, estimated))
    return first, *congruence.partners(first, second)


def tucker_congruence(true: Any, estimated: Any) -> Floats:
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
    return _matched(true, estimated)[2]


def badness_of_recovery(true: Any, estimated: Any) -> float:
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
    first, second = _paired(true, estimated)
    if first.shape != second.shape:
        raise ValueError("true and estimated must have the same dims and sizes.")
    known = ~np.isnan(first)
    return float(squares(first[known] - second[known]) / squares(first[known]))


def true_positive_rate(true: Any, estimated: Any) -> float:
    """Give the share of the true non-zeros that were selected, TP / (TP + FN).

    Parameters
    ----------
    true, estimated : DataArray or array
        Loadings or masks. Components are paired as in `tucker_congruence`.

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
    first, partners, _ = _matched(true, estimated)
    if not first.any():
        raise ValueError("The truth has no non-zero, so the rate is undefined.")
    return float((partners[first != 0] != 0).mean())


def total_discordance(true: Any, estimated: Any) -> int:
    """Count the features that were wrongly selected or wrongly dropped, FP + FN.

    Parameters
    ----------
    true, estimated : DataArray or array
        Loadings or masks. Components are paired as in `tucker_congruence`; estimated ones
        with no partner are not counted.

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
    first, partners, _ = _matched(true, estimated)
    return int(np.count_nonzero((first != 0) != (partners != 0)))

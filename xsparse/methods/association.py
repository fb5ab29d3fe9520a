"""The association map, and the groups that it holds at each gamma."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, batches
from xsparse.engine.options import require
from xsparse.exceptions import listing
from xsparse.labels.arguments import number
from xsparse.labels.blocks import Data, Input, Names
from xsparse.labels.design import Design
from xsparse.labels.maps import labelled_map
from xsparse.labels.preprocess import BlockScale, Center, Scale, prepare, recipe
from xsparse.labels.schema import described
from xsparse.methods import grouping
from xsparse.methods.common import arguments_of
from xsparse.methods.effects import Effects, MapSource
from xsparse.methods.grouping import Association, MapRequest
from xsparse.solvers.association import FeatureMap, Source
from xsparse.solvers.cliques import find_groups


def association(
    ds: Input,
    blocks: Names = None,
    *,
    method: Literal["auto", "spearman", "pearson", "meda"] = "auto",
    rank: int | None = None,
    formula: str | None = None,
    effect: str | None = None,
    source: MapSource | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    sample_dim: Hashable | None = None,
) -> xr.DataArray:
    """Compute the feature x feature map in which `gpca` and `gasca` find their groups.

    "spearman" is the rank correlation, set to 0 where its p-value exceeds 0.01. "pearson"
    is the plain correlation. "meda" is ``(2 C_lj - A_lj) |A_lj| / (C_ll C_jj)``, where C = X'X
    and A is its best approximation of the given rank.

    Parameters
    ----------
    ds : Dataset or DataArray
        The data, in memory or on dask.
    blocks : str or list of str, optional
        The blocks to join; by default all.
    method : {"auto", "spearman", "pearson", "meda"}
        "auto" is Spearman's map, but MEDA for an effect with one degree of freedom.
    rank : int, optional
        For MEDA; by default the one with the least column-wise k-fold prediction error.
    formula, effect : str, optional
        A design as in `asca`, and the effect to map.
    source : {"effect", "effect+residual"}, optional
        As in `gasca`.
    center, scale, block_scale, sample_dim
        As in `sca`, but by default nothing is scaled.

    Returns
    -------
    DataArray
        On the feature dim and `<dim>_other`. Several blocks or feature dims are joined
        into the dim `feature`, labelled "block:label".

    Examples
    --------
    >>> import xsparse as xs
    >>> links = xs.datasets.make_factorial().sparse.association(method="pearson")
    >>> links.dims
    ('metabolite', 'metabolite_other')
    """
    arguments = arguments_of(locals())
    data = Data(ds, blocks, sample_dim)
    p = data.n_features
    remedy = "Select fewer features (gpca, gasca and gamma_scan do not need the dense map)"
    require(8 * p**2, f"The dense map of {p:,} features", remedy)
    feature_map, _, attrs = _build(data, arguments)
    values = np.empty((p, p))
    for rows in batches(p, 1_000_000 // p):
        values[rows] = feature_map.rows(rows)
    return labelled_map(data, values).assign_attrs(attrs)


def gamma_scan(
    ds: Input,
    blocks: Names = None,
    *,
    gamma: Iterable[float] | None = None,
    min_group_size: int | None = None,
    method: Association = "auto",
    rank: int | None = None,
    formula: str | None = None,
    effect: str | None = None,
    source: MapSource | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    sample_dim: Hashable | None = None,
) -> xr.Dataset:
    """Count and measure the groups that each gamma gives, to help choose one.

    A good gamma leaves a few groups of moderate size.

    Parameters
    ----------
    ds, blocks
        As in `association`.
    gamma : list of float, optional
        By default 0.05 to 0.95, in steps of 0.05.
    min_group_size : int, optional
        As in `gpca`.
    method, rank, formula, effect, source, center, scale, block_scale, sample_dim
        As in `association`; `method` may also be your own map.

    Returns
    -------
    Dataset
        `n_groups`, `n_features`, `min_size`, `median_size` and `max_size` along `gamma`.
        If a MEDA rank was chosen, `press` along `rank` is the curve whose minimum it is.

    Examples
    --------
    >>> import xsparse as xs
    >>> scan = xs.datasets.make_factorial().sparse.gamma_scan(min_group_size=3)
    >>> int(scan["n_groups"].sel(gamma=0.6))
    2
    """
    arguments = arguments_of(locals())
    data = Data(ds, blocks, sample_dim)
    given = np.arange(1, 20) / 20 if gamma is None else np.atleast_1d(np.asarray(gamma))
    gammas = [number("gamma", value) for value in given]
    least = grouping.smallest_group(data, min_group_size)
    feature_map, press, attrs = _build(data, arguments)
    by_label = feature_map.reordered(data.feature_order)

    columns: dict[str, list[Any]] = {}
    for value in gammas:
        groups = find_groups(by_label, value, least)
        sizes = [len(members) for members in groups] or [0]
        row = {"n_groups": len(groups), "n_features": len(set().union(*groups))}
        spread = {"min_size": min(sizes), "median_size": np.median(sizes), "max_size": max(sizes)}
        for name, entry in (row | spread).items():
            columns.setdefault(name, []).append(entry)
    variables = {name: ("gamma", column, described(name)) for name, column in columns.items()}
    scan = xr.Dataset(variables, {"gamma": gammas}, attrs | {"min_group_size": least})
    if press is not None:
        ranks = [("rank", np.arange(1, press.size + 1))]
        scan["press"] = xr.DataArray(press, ranks, attrs=described("press"))
    return scan


def _build(data: Data, given: dict[str, Any]) -> tuple[FeatureMap, Floats | None, dict[str, Any]]:
    """The map that the arguments describe, its PRESS curve if any, and attrs that name it."""
    designed = given["formula"] is not None
    how = recipe(
        given["center"], given["scale"], given["block_scale"], fill=not designed, intercept=designed
    )
    if not designed:
        if given["effect"] is not None or given["source"] is not None:
            raise ValueError("effect and source need a design. Give formula= as well.")
        request, attrs = MapRequest.of(data, "method", given["method"], given["rank"]), {}

        def source() -> Source:
            return Source(prepare(data, how).matrix, data.n_samples)

    else:
        design = Design(data, given["formula"])
        if given["effect"] is None and len(design.names) > 1:
            raise ValueError(f"Say which effect to map, with effect=: {listing(design.names, 12)}.")
        k = 1 if given["effect"] is None else design.index(given["effect"])
        request = MapRequest.of(data, "method", given["method"], given["rank"], design.df[k - 1])
        kind = grouping.map_source(given["source"], request)
        attrs = {"effect": design.names[k - 1], "source": kind}

        def source() -> Source:
            return Effects(data, design, prepare(data, how), by_feature=True).source(k, kind)

    grouping.refuse_idle_rank([request])
    feature_map, press = request.build(source)
    rank = {"rank": feature_map.modelled.shape[1]} if request.method == "meda" else {}
    return feature_map, press, {"method": request.method, **rank, **attrs}

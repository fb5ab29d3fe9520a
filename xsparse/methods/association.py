"""The association map, and the groups that it holds at each gamma."""

from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any, Literal

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, batches
from xsparse.engine.running.options import require
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import counted, grid_values, number, seed
from xsparse.labels.arguments.preprocessing import BlockScale, Center, Scale, prepare, recipe
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.design import Design
from xsparse.labels.inputs.maps import labelled_map
from xsparse.labels.results.schema import described
from xsparse.methods.common import arguments_of
from xsparse.methods.designed import grouping
from xsparse.methods.designed.effects import Effects, MapSource
from xsparse.methods.designed.grouping import Association, Mapped, MapRequest
from xsparse.solvers.designed import chance
from xsparse.solvers.designed.cliques import find_groups
from xsparse.solvers.designed.feature_maps import FeatureMap, MapInput


@names_our_arguments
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
    mapped, attrs = _build(data, arguments)
    values = np.empty((p, p))
    for rows in batches(p, 1_000_000 // p):
        values[rows] = mapped.in_data_order.rows(rows)
    return labelled_map(data, values).assign_attrs(attrs)


@names_our_arguments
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
    n_permutations: int | None = None,
    center: Center = True,
    scale: Scale = False,
    block_scale: BlockScale = None,
    random_state: int | None = 0,
    sample_dim: Hashable | None = None,
) -> xr.Dataset:
    """Count and measure the groups that each gamma gives, beside those that chance gives.

    The baseline is the same map of data in which each feature is shuffled on its own. Among
    the gammas that leave a group, ``gamma="auto"`` maximises links - 2 chance links, so it goes
    down for as long as an added link is likelier to be real than to arise by chance.

    Parameters
    ----------
    ds, blocks
        As in `association`.
    gamma : list of float, optional
        By default 0.05 to 0.95, in steps of 0.05.
    min_group_size : int, optional
        As in `gpca`.
    method, rank, formula, effect, source, center, scale, block_scale, sample_dim
        As in `association`; `method` may also be your own map, which has no baseline.
    n_permutations : int, optional
        The shuffles, each of which costs a scan. By default 19, but none past 1,000 features.
    random_state : int or None
        Seeds them.

    Returns
    -------
    Dataset
        `n_links`, `n_groups`, `n_features`, `min_size`, `median_size` and `max_size` along
        `gamma`. With a baseline, the mean of each over the shuffles as `permuted_n_links` and so
        on; `p_value`, for a group as large as the largest; and the attr `auto_gamma`.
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
    given = chance.GAMMAS if gamma is None else gamma
    given = grid_values("gamma", given if np.iterable(given) else [given])
    gammas = np.array([number("gamma", value) for value in given])
    least = grouping.smallest_group(data, min_group_size)
    count = _shuffles(data, n_permutations, is_own_map=not isinstance(method, str))
    random_state = seed(random_state)
    mapped, attrs = _build(data, arguments)

    columns = _measures(mapped.feature_map, gammas, least)
    attrs["min_group_size"] = least
    if count:
        baseline = mapped.baseline(count, random_state)
        null = [_measures(own, gammas, least) for own in baseline.maps()]
        hits = np.sum([own["max_size"] >= columns["max_size"] for own in null], axis=0)
        columns |= {f"permuted_{key}": np.mean([own[key] for own in null], 0) for key in columns}
        columns["p_value"] = (hits + 1) / (count + 1)
        ranked = chance.by_evidence(gammas, columns["n_links"], columns["permuted_n_links"])
        usable = ranked[np.isin(ranked, gammas[columns["n_groups"] > 0])]
        attrs["auto_gamma"] = float(usable[0]) if usable.size else np.nan
    variables = {name: ("gamma", column, described(name)) for name, column in columns.items()}
    scan = xr.Dataset(variables, {"gamma": gammas}, attrs)
    if mapped.press is not None:
        ranks = [("rank", np.arange(1, mapped.press.size + 1))]
        scan["press"] = xr.DataArray(mapped.press, ranks, attrs=described("press"))
    return scan


def _shuffles(data: Data, n_permutations: int | None, *, is_own_map: bool) -> int:
    if n_permutations is None:
        affordable = data.n_features <= grouping.MOST_FEATURES_TESTED
        return grouping.N_SHUFFLES if affordable and not is_own_map else 0
    count = counted("n_permutations", n_permutations, "permutations that refit", 0)
    if count and is_own_map:
        raise ValueError("Your own map cannot be made anew of shuffled data. Drop n_permutations.")
    return count


def _measures(feature_map: FeatureMap, gammas: Floats, least: int) -> dict[str, Any]:
    groups = [find_groups(feature_map, gamma, least) for gamma in gammas]
    sizes = [[len(members) for members in own] or [0] for own in groups]
    columns = {
        "n_groups": [len(own) for own in groups],
        "n_features": [np.unique(np.concatenate(own)).size if own else 0 for own in groups],
        "min_size": [min(own) for own in sizes],
        "median_size": [np.median(own) for own in sizes],
        "max_size": [max(own) for own in sizes],
        "n_links": chance.count_links(feature_map, gammas),
    }
    return {name: np.array(column) for name, column in columns.items()}


def _build(data: Data, given: dict[str, Any]) -> tuple[Mapped, dict[str, Any]]:
    """The map that the arguments describe, and attrs that name it."""
    build = _of_data if given["formula"] is None else _of_effect
    mapped, attrs = build(data, given)
    rank = {"rank": mapped.rank} if mapped.request.method == "meda" else {}
    return mapped, {"method": mapped.request.method, **rank, **attrs}


def _of_data(data: Data, given: dict[str, Any]) -> tuple[Mapped, dict[str, Any]]:
    how = recipe(given["center"], given["scale"], given["block_scale"], fill=True)
    if given["effect"] is not None or given["source"] is not None:
        raise ValueError("effect and source need a design. Give formula= as well.")
    request = MapRequest.of(data, "method", given["method"], given["rank"])
    grouping.refuse_idle_rank([request])
    return Mapped(data, request, lambda: MapInput.of(prepare(data, how))), {}


def _of_effect(data: Data, given: dict[str, Any]) -> tuple[Mapped, dict[str, Any]]:
    how = recipe(given["center"], given["scale"], given["block_scale"], intercept=True)
    design = Design(data, given["formula"])
    if given["effect"] is None and len(design.names) > 1:
        raise ValueError(f"Say which effect to map, with effect=: {listing(design.names, 12)}.")
    k = 1 if given["effect"] is None else design.index(given["effect"])
    request = MapRequest.of(data, "method", given["method"], given["rank"], design.df[k - 1])
    grouping.refuse_idle_rank([request])
    kind = grouping.map_source(given["source"], request)
    effects = cache(lambda: Effects(data, design, prepare(data, how), by_feature=True))
    mapped = Mapped(
        data,
        request,
        lambda: effects().source(k, kind),
        lambda source: effects().shuffler(k, source),
    )
    return mapped, {"effect": design.names[k - 1], "source": kind}

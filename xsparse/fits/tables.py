"""A fit as plain DataFrames."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Ints
from xsparse.fits import summaries
from xsparse.fits.pathways import chosen_groups
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import number
from xsparse.labels.inputs.blocks import Block


def selected(fit: xr.DataTree, *, groups: bool = False) -> pd.DataFrame:
    """List the features with a non-zero loading or weight; after `stability`, the stable ones.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    groups : bool
        List the chosen groups instead, for a fit that was given `groups` or found its own.

    Returns
    -------
    DataFrame
        One row per feature and component, the largest first: `effect` where there is one,
        `component`, `block`, `feature`, `loading` or `weight`, `vip` if the fit has it, and the
        features' coords. For groups: `group`, its `size`,
        `n_selected` and the `norm` of its loadings.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(n_components=3, lasso=0.3, group_lasso=0.1)
    >>> fit.sparse.selected()[["component", "block", "feature", "loading"]].head(3).round(2)
       component   block feature  loading
    0          1  lipids     l04     0.56
    1          1  lipids     l07     0.56
    2          1  lipids     l02    -0.55
    """
    view = Fit(fit)
    vectors = view.sparse()
    if groups:
        return chosen_groups(view, vectors)

    n_features = view.feature_blocks[-1].columns.stop
    nonzero = np.nonzero(vectors[..., :n_features])
    *vector_positions, columns = nonzero
    values = vectors[nonzero]

    # lexsort takes the main key last, so this sorts by effect, by component and then by size.
    order = np.lexsort([-np.abs(values), *reversed(vector_positions)])
    keys = {
        dim: view.labels(dim)[positions[order]]
        for dim, positions in zip(view.vector_dims, vector_positions, strict=True)
    }
    value_name = view.sparse_node.removesuffix("s")
    numbers = {value_name: values[order]}
    if "vip" in fit.children:
        vip = view.joined("vip", *view.vector_dims)
        of_y = [(0, 0), (0, n_features - vip.shape[-1])]
        numbers["vip"] = np.pad(vip, of_y, constant_values=np.nan)[nonzero][order]
    return _feature_table(view, columns[order], keys, numbers)


def groups(fit: xr.DataTree) -> pd.DataFrame:
    """List the groups of a `gpca` or `gasca` fit, whether or not a component uses them.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced by effect or component.

    Returns
    -------
    DataFrame
        One row per member: `effect` where there is one, `group`, `block`, `feature`, and
        the features' coords. ``fit.feature_groups["component_group"]`` has each
        component's group.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_factorial().sparse.gpca(gamma=0.6, min_group_size=3)
    >>> fit.sparse.groups().groupby("group")["feature"].agg(" ".join).to_frame()
                       feature
    group
    1      m01 m02 m03 m04 m05
    2      m06 m07 m08 m09 m10
    """
    view = Fit(fit)
    if "feature_groups" not in fit.children:
        raise ValueError("Only a gpca or gasca fit has groups to list. See selected(groups=True).")

    dims = (*view.outer_dims, "group_member")
    member_groups = view.array("feature_groups/member_group", *dims)
    columns = view.columns_now(view.array("feature_groups/member_column", *dims))

    # Group 0 is padding, and column -1 is a feature that was sliced away.
    is_listed = (member_groups > 0) & (columns >= 0)
    keys = {}
    if view.traits.scores == "per_effect":
        effect_positions, _ = np.nonzero(is_listed)
        keys["effect"] = view.labels("effect")[effect_positions]
    keys["group"] = member_groups[is_listed]
    return _feature_table(view, columns[is_listed], keys, {})


def summary(fit: xr.DataTree, *, alpha: float = 0.05) -> pd.DataFrame:
    """Summarise a fit, with one row per component, or per effect for `asca` and `gasca`.

    With several blocks, a component's `kind` is "distinctive" if it selects features of one
    block, "common" if of all, and "local" if of some. An effect whose p-value exceeds
    `alpha` has the note "not significant": its components may be noise. The note also
    tells of a gamma that had to be lowered, and of groups that are no better than chance. In
    `pls`, `n_selected` and `explained` are those of x. Where `sca` or `wspca` shrinks,
    `explained` is what the shrunk model fits, and `explained_unshrunk` what the same features
    fit by least squares.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced. The result of `path`, `tune`, `cross_validate`, `evaluate`,
        `stability` or `permutation_test` gives its main table. With `repeats`, that has each
        figure's mean, and its standard deviation as `error_sd` and so on.
    alpha : float
        The level at which an effect counts as significant.

    Returns
    -------
    DataFrame
        Explained variance and counts of selected features; for effects, the ANOVA table too.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(n_components=3, lasso=0.3, group_lasso=0.1)
    >>> fit.sparse.summary()[["explained", "n_selected", "kind"]].round(2)
               explained  n_selected         kind
    component
    1               0.08          41       common
    2               0.06          23  distinctive
    3               0.03          11  distinctive
    """
    if main_variables := summaries.main_variables(fit):
        return summaries.of_variables(fit, main_variables)

    view = Fit(fit)
    if view.traits.scores == "per_effect":
        return summaries.by_effect(view, number("alpha", alpha, 0, 1))
    return summaries.by_component(view)


def _feature_table(
    view: Fit, columns: Ints, keys: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each of some columns of the joined blocks.

    It has the `keys`, the block and the feature, the `values`, and then the feature's coords.
    """
    taken: set[Hashable] = {*keys, *values, "block", "feature"}
    by_block = [_describe_features(view, block, columns, taken) for block in view.blocks]

    # An empty table would spoil the dtypes of the others, but one is needed for its columns.
    filled = [table for table in by_block if len(table)]
    features = pd.concat(filled or [by_block[0]]).sort_index()

    table = pd.DataFrame(keys).join(features[["block", "feature"]]).assign(**values)
    return table.join(features.drop(columns=["block", "feature"]))


def _describe_features(
    view: Fit, block: Block, columns: Ints, taken: set[Hashable]
) -> pd.DataFrame:
    """The labels and coords of those `columns` that are in a block, indexed by their row."""
    rows = np.flatnonzero(block.holds(columns))
    positions = columns[rows] - block.columns.start
    table: dict[Hashable, object] = {
        "block": view.original(block.name),
        "feature": view.feature_labels(block, positions),
    }

    for name, coord in view.node(view.labelled_node).coords.variables.items():
        is_along_features = coord.ndim > 0 and set(coord.dims) <= set(block.dims)
        is_feature_label = block.dims == (name,)
        if is_along_features and not is_feature_label:
            title = view.original(name)
            if title in taken:
                title = f"{title}_"
            table[title] = block.broadcast(coord)[positions]
    return pd.DataFrame(table, index=rows)

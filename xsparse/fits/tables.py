"""A fit as plain DataFrames."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Ints
from xsparse.fits.pathways import chosen_groups
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import number

_SUMMARIES = {
    "path": ["fit", "zero_share", "converged", "failure"],
    "tune": ["mean_error", "standard_error", "n_selected", "chosen", "failure"],
    "cross_validate": ["error", "error_rate"],
    "stability": ["n_selected", "false_positive_bound"],
    "permutation_test": ["statistic", "p_value"],
}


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
        `component`, `block`, `feature`, `loading` or `weight`, and the features' coords. For
        groups: `group`, its `size`, `n_selected` and the `norm` of its loadings.

    Examples
    --------
    >>> import xsparse as xs
    >>> table = xs.datasets.make_multiblock().sparse.sca(keep=10).sparse.selected()
    >>> len(table), list(table.columns[:4])
    (20, ['component', 'block', 'feature', 'loading'])
    """
    view = Fit(fit)
    values = view.sparse()
    if groups:
        return chosen_groups(view, values)
    if view.method == "plsda":  # the classes have loadings too, but are not features
        values = values[..., : view.inputs[-1].columns.stop]
    *lead, columns = index = np.nonzero(values)
    order = np.lexsort([-np.abs(values[index]), *lead[::-1]])
    head = {dim: view.labels(dim)[at[order]] for dim, at in zip(view.lead, lead, strict=True)}
    value = {view.sparse_node.removesuffix("s"): values[index][order]}
    return _feature_table(view, columns[order], head, value)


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
    >>> fit.sparse.groups().groupby("group").size().tolist()
    [5, 5]
    """
    view = Fit(fit)
    if "feature_groups" not in fit.children:
        raise ValueError("Only a gpca or gasca fit has groups to list. See selected(groups=True).")
    dims = (*view.lead[:-1], "group_member")
    numbers = view.array("feature_groups/member_group", *dims)
    columns = view.columns_now(view.array("feature_groups/member_column", *dims))
    index = np.nonzero((numbers > 0) & (columns >= 0))
    head = {dim: view.labels(dim)[at] for dim, at in zip(dims[:-1], index, strict=False)}
    return _feature_table(view, columns[index], head | {"group": numbers[index]}, {})


def _feature_table(
    view: Fit, columns: Ints, head: dict[str, Any], values: dict[str, Any]
) -> pd.DataFrame:
    """The given columns of the joined blocks by name, between `head` and their coords."""
    labels, parts = view.node(view.labelled_node), []
    taken = {*head, *values, "block", "feature"}
    for block in view.blocks:
        rows = np.flatnonzero((columns >= block.columns.start) & (columns < block.columns.stop))
        own = columns[rows] - block.columns.start
        part: dict[Any, Any] = {"block": view.original(block.name)}
        part["feature"] = view.feature_labels(block, own)
        for name, coord in labels.coords.variables.items():
            is_label = block.dims == (name,)
            if coord.dims and set(coord.dims) <= set(block.dims) and not is_label:
                title = view.original(name)
                part[f"{title}_" if title in taken else title] = block.spread(coord)[own]
        parts.append(pd.DataFrame(part, index=rows))
    table = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index()
    first = pd.DataFrame(head).join(table[["block", "feature"]]).assign(**values)
    return first.join(table.drop(columns=["block", "feature"]))


def summary(fit: xr.DataTree, *, alpha: float = 0.05) -> pd.DataFrame:
    """Sum a fit up: one row per component, or per effect for `asca` and `gasca`.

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
        A fit, whole or sliced. The results of `path`, `tune` and their kin give their main table.
    alpha : float
        The level at which an effect counts as significant.

    Returns
    -------
    DataFrame
        Explained variance and counts of selected features; for effects, the ANOVA table too.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(keep=[30, 15])
    >>> fit.sparse.summary()["n_selected"].tolist()
    [30, 15]
    """
    if fit.attrs.get("method") in _SUMMARIES:
        own = [name for name in _SUMMARIES[fit.attrs["method"]] if name in fit.data_vars]
        main = fit.to_dataset()[own].reset_coords(drop=True)
        return main.to_dataframe() if main.dims else main.to_pandas().to_frame().T
    view = Fit(fit)
    chosen = view.sparse() != 0
    if "effect" in view.lead:
        explained = view.array("explained_variance_ratio", *view.lead)
        return _by_effect(view, explained, chosen.sum(axis=-1), number("alpha", alpha, 0, 1))

    index = pd.Index(view.labels("component"), name="component")
    table = pd.DataFrame(index=index)
    overall = {
        "explained_variance_ratio": "explained",
        "unshrunk_explained_variance_ratio": "explained_unshrunk",
        "y_explained_variance_ratio": "y_explained",
    }
    for name, title in (
        overall | {"singular_values": "singular_value", "correlation": "correlation"}
    ).items():
        if name in fit.data_vars and (name not in overall or view.method != "cca"):
            table[title] = view.array(name, "component")
    table["n_selected"] = chosen[:, : view.inputs[-1].columns.stop].sum(axis=1)
    evidence = _group_evidence(view)
    if evidence and (evidence["note"][0] or view.arguments["gamma"] == "auto"):
        table = table.assign(**{name: own[0] for name, own in evidence.items()})
    blocks = view.inputs if view.method == "plsda" else view.blocks
    if len(blocks) == 1:
        return table
    names = np.array([str(view.original(block.name)) for block in blocks])
    counts = np.column_stack([chosen[:, block.columns].sum(axis=1) for block in blocks])
    if view.method not in ("cca", "pls", "plsda"):
        kinds = {0: "empty", 1: "distinctive", len(names): "common"}
        table["kind"] = [kinds.get(int((row > 0).sum()), "local") for row in counts]
        table["blocks"] = [", ".join(names[row > 0]) for row in counts]
    table[[f"n_selected_{name}" for name in names]] = counts
    if "data_block" in fit.coords:
        name = (
            "explained_variance_ratio" if view.method == "cca" else "block_explained_variance_ratio"
        )
        shares = view.array(name, "component", "data_block")
        table[[f"explained_{name}" for name in view.labels("data_block")]] = shares
    return table


def _by_effect(view: Fit, explained: np.ndarray, counts: np.ndarray, alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            name: view.array(name, "effect")
            for name in ("df", "sum_of_squares", "f_ratio", "p_value")
        },
        pd.Index(view.labels("effect"), name="effect"),
    )
    table.insert(2, "share", table["sum_of_squares"] / view.array("total_sum_of_squares"))
    p_value = table["p_value"]
    table["significant"] = (p_value <= alpha).astype("boolean").mask(p_value.isna())
    table["note"] = np.select(
        [p_value.isna(), p_value > alpha], ["not tested", "not significant"], ""
    )
    for r, component in enumerate(view.labels("component")):
        table[f"explained_{component}"] = explained[:, r]
        table[f"n_selected_{component}"] = counts[:, r]
    for name in "tested_sum_of_squares", "error_sum_of_squares", "error_df":
        if name in view.tree.data_vars:
            table[name] = view.array(name, "effect")
    if evidence := _group_evidence(view):
        notes = zip(table["note"], evidence.pop("note"), strict=True)
        table = table.assign(note=["; ".join(filter(None, own)) for own in notes], **evidence)
    return table


def _group_evidence(view: Fit) -> dict[str, Any]:
    """For each effect, or for all of `gpca`: gamma, the test of the groups, and a note on both."""
    node = view.tree.children.get("feature_groups")
    if node is None or "gamma_lowered" not in node:
        return {}
    gammas, lowered, p_values = (
        np.atleast_1d(view.array(f"feature_groups/{name}", *view.lead[:-1]))
        for name in ("gamma", "gamma_lowered", "group_p_value")
    )
    was_asked = bool(view.arguments.get("n_permutations"))
    notes = []
    for gamma, is_lowered, p_value in zip(gammas, lowered, p_values, strict=True):
        parts = []
        if is_lowered:
            parts.append(f"gamma lowered to {gamma:g}, the highest that leaves a group")
        if p_value > 0.05:
            parts.append("groups no better than chance")
        if was_asked and np.isnan(p_value) and not np.isnan(gamma):
            parts.append("groups not tested")
        notes.append("; ".join(parts))
    return {"gamma": gammas, "group_p_value": p_values, "note": notes}

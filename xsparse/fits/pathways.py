"""Which groups a fit chose, and which are enriched among its features."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block, feature_labels
from xsparse.labels.inputs.groups import labelled_groups
from xsparse.labels.inputs.named_sets import GeneSets, as_pairs, matched
from xsparse.solvers.penalties.overlap import Sets


def _vectors(view: Fit, values: Floats) -> Iterator[tuple[dict[str, Any], tuple[int, ...], Floats]]:
    """Each component's labels, index and sparse vector."""
    for index in np.ndindex(values.shape[:-1]):
        labels = {dim: view.labels(dim)[k] for dim, k in zip(view.lead, index, strict=True)}
        yield labels, index, values[index]


def _coord_groups(view: Fit, block: Block, name: Hashable) -> tuple[pd.Index, list[Ints]] | None:
    """A block's groups under a coord of the fit, if that coord is along its features."""
    labels = view.node(view.labelled_node)
    own = {old: new for new, old in view.originals.items()}.get(name, name)
    if own not in labels.coords:
        raise unknown(
            "groups coord", name, map(view.original, labels.coords.keys() - view.tree.coords.keys())
        )
    along = set(labels[own].dims) & set(block.dims)
    return labelled_groups(labels, block, own) if along else None


def chosen_groups(view: Fit, values: Floats) -> pd.DataFrame:
    """One row per component and chosen group."""
    rows: list[dict[str, Any]] = []
    columns = [*view.lead, "block", "group", "size", "n_selected", "norm"]

    def add(head: dict[str, Any], block: Hashable, group: Any, own: Floats) -> None:
        counts = {"size": own.size, "n_selected": np.count_nonzero(own)}
        rows.append(head | {"block": block, "group": group, "norm": np.linalg.norm(own)} | counts)

    if "feature_groups" in view.tree.children:
        homes = view.array("feature_groups/component_group", *view.lead)
        dims = (*view.lead[:-1], "group_member")
        numbers, members = (
            view.array(f"feature_groups/member_{n}", *dims) for n in ("group", "column")
        )
        for head, index, vector in _vectors(view, values):
            own = view.columns_now(members[index[:-1]][numbers[index[:-1]] == homes[index]])
            names = [str(view.original(b.name)) for b in view.blocks if vector[b.columns].any()]
            if homes[index]:
                add(head, ", ".join(names), homes[index], vector[own[own >= 0]])
        return pd.DataFrame(rows, columns=columns)

    names = [view.argument_for("groups", block) for block in view.blocks]
    if not any(names):
        raise ValueError("This fit has no groups. Fit with groups=, or use enrichment(groups).")
    for block, name in zip(view.blocks, names, strict=True):
        if name is None or (found := _coord_groups(view, block, name)) is None:
            continue
        labels, members_of = found
        sets = Sets.of(members_of)
        for head, _, vector in _vectors(view, values[..., block.columns]):
            for g in np.flatnonzero(sets.chosen(vector)):
                add(head, view.original(block.name), labels[g], vector[members_of[g]])
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values(["component", "norm"], ascending=[True, False], ignore_index=True)


def enrichment(fit: xr.DataTree, groups: Hashable | GeneSets) -> pd.DataFrame:
    """Test which groups hold more of each component's selected features than chance would.

    The p-value is the hypergeometric P(overlap or more), where the universe is the block's
    measured features. The FDR is Benjamini and Hochberg's, within each component. Groups
    that the fit itself selected by come out enriched by construction.

    Parameters
    ----------
    fit : DataTree
        A sparse fit, whole or sliced by component or effect.
    groups : str, dict, Series or DataFrame
        A coord that the data had, of labels or of (feature, set) flags; or sets as
        `assign_groups` takes them.

    Returns
    -------
    DataFrame
        One row per component, block and group with a measured member, the smallest p-value
        first: `size`, `n_selected`, `overlap`, `expected`, `p_value`, `fdr` and `features`.

    Examples
    --------
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_modules().sparse.pls("genes", "markers", n_components=1, keep=60)
    >>> sorted(fit.sparse.enrichment("module").query("fdr < 0.05")["group"])
    [1, 2, 3, 4]
    """
    from scipy.stats import false_discovery_control, hypergeom

    view = Fit(fit)
    values = view.sparse()
    measured, parts = np.ones(values.shape[-1], bool), []
    if view.has("feature_count"):
        measured = view.joined("model/feature_count") > 0
    for block in view.blocks:
        features = feature_labels(view.node(view.labelled_node), block, np.arange(block.size))
        by_name = isinstance(groups, Hashable)
        found = (
            _coord_groups(view, block, groups) if by_name else matched(as_pairs(groups), features)
        )
        if found is None:
            continue
        seen = measured[block.columns]
        members = [own[seen[own]] for own in found[1]]
        size = np.array([own.size for own in members], int)
        for head, _, vector in _vectors(view, values[..., block.columns]):
            hits, drawn = [own[vector[own] != 0] for own in members], np.count_nonzero(vector)
            overlap = np.array([own.size for own in hits], int)
            table = {
                **head,
                "block": view.original(block.name),
                "group": found[0],
                "size": size,
                "n_selected": drawn,
                "overlap": overlap,
                "expected": size * drawn / max(seen.sum(), 1),
                "p_value": hypergeom.sf(overlap - 1, seen.sum(), size, drawn),
                "fdr": np.nan,
                "features": [features[own].tolist() if own.size else [] for own in hits],
            }
            parts.append(pd.DataFrame(table)[size > 0])
    if not sum(map(len, parts)):
        raise ValueError(
            "None of the groups holds a feature of this fit. Check that they use the same kind "
            "of names as the features."
        )
    result = pd.concat(parts, ignore_index=True)
    by_component = result.groupby(list(view.lead), sort=False)
    result["fdr"] = by_component["p_value"].transform(false_discovery_control)
    order = np.lexsort([result["p_value"], by_component.ngroup()])
    return result.iloc[order].reset_index(drop=True)

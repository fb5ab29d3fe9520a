"""Which groups a fit chose, and which are enriched among its features."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.exceptions import unknown
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block, feature_labels
from xsparse.labels.inputs.groups import LabelledGroups, labelled_groups
from xsparse.labels.inputs.named_sets import GeneSets, as_pairs, matched
from xsparse.solvers.penalties.overlap import Sets

_GROUP_COLUMNS = ["block", "group", "size", "n_selected", "norm"]


class _Component(NamedTuple):
    """A sparse vector, with its labels and its position along the dims `Fit.vector_dims`."""

    labels: dict[str, object]
    position: tuple[int, ...]
    vector: Floats


def _components(view: Fit, vectors: Floats) -> Iterator[_Component]:
    for position in np.ndindex(vectors.shape[:-1]):
        labels = {
            dim: view.labels(dim)[k] for dim, k in zip(view.vector_dims, position, strict=True)
        }
        yield _Component(labels, position, vectors[position])


def _coord_groups(view: Fit, block: Block, name: Hashable) -> LabelledGroups | None:
    """A block's groups under a coord of the fit, or None if that is not along its features."""
    labels = view.node(view.labelled_node)
    spellings = {in_data: in_fit for in_fit, in_data in view.originals.items()}
    coord = spellings.get(name, name)
    if coord not in labels.coords:
        feature_coords = [other for other in labels.coords if other not in view.tree.coords]
        raise unknown("groups coord", name, map(view.original, feature_coords))

    if set(labels[coord].dims).isdisjoint(block.dims):
        return None
    return labelled_groups(labels, block, coord)


def chosen_groups(view: Fit, vectors: Floats) -> pd.DataFrame:
    """A table with one row for each component and each group that its sparse vector uses."""
    columns = [*view.vector_dims, *_GROUP_COLUMNS]
    if "feature_groups" in view.tree.children:
        return pd.DataFrame(_rows_of_stored_groups(view, vectors), columns=columns)

    coords = [view.argument_for("groups", block) for block in view.blocks]
    if not any(coords):
        raise ValueError("This fit has no groups. Fit with groups=, or use enrichment(groups).")

    rows = []
    for block, coord in zip(view.blocks, coords, strict=True):
        groups = None if coord is None else _coord_groups(view, block, coord)
        if groups is not None:
            rows += _rows_of_coord_groups(view, vectors, block, groups)
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values(["component", "norm"], ascending=[True, False], ignore_index=True)


def _rows_of_stored_groups(view: Fit, vectors: Floats) -> list[dict[str, object]]:
    """For a fit that stores its groups, and puts each component on one of them."""
    component_groups = view.array("feature_groups/component_group", *view.vector_dims)
    member_dims = (*view.outer_dims, "group_member")
    member_groups = view.array("feature_groups/member_group", *member_dims)
    member_columns = view.array("feature_groups/member_column", *member_dims)

    rows = []
    for component in _components(view, vectors):
        group = component_groups[component.position]
        if group == 0:  # The component is empty.
            continue
        effect = component.position[:-1]
        is_member = member_groups[effect] == group
        columns = view.columns_now(member_columns[effect][is_member])
        entries = component.vector[columns[columns >= 0]]

        blocks = [block for block in view.blocks if component.vector[block.columns].any()]
        names = ", ".join(view.block_label(block) for block in blocks)
        rows.append(_group_row(component, names, group, entries))
    return rows


def _rows_of_coord_groups(
    view: Fit, vectors: Floats, block: Block, groups: LabelledGroups
) -> list[dict[str, object]]:
    """For a fit whose penalty selected among the groups of a coord."""
    name = view.original(block.name)
    sets = Sets.of(groups.members)

    rows = []
    for component in _components(view, vectors[..., block.columns]):
        for k in np.flatnonzero(sets.chosen(component.vector)):
            entries = component.vector[groups.members[k]]
            rows.append(_group_row(component, name, groups.labels[k], entries))
    return rows


def _group_row(
    component: _Component, block: Hashable, group: object, entries: Floats
) -> dict[str, object]:
    return {
        **component.labels,
        "block": block,
        "group": group,
        "size": entries.size,
        "n_selected": np.count_nonzero(entries),
        "norm": np.linalg.norm(entries),
    }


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
        The name of a coord that the data had, which holds group labels or (feature, set) flags.
        Or the sets themselves: a dict of each set's members, a Series or dict of each feature's
        group, or a table whose two columns are the feature and the group.

    Returns
    -------
    DataFrame
        One row per component, block and group with a measured member, the smallest p-value
        first: `size`, `n_selected`, `overlap`, `expected`, `p_value`, `fdr` and `features`.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_modules()
    >>> fit = ds.sparse.pls("genes", "markers", n_components=1, keep=60)
    >>> table = fit.sparse.enrichment("module")
    >>> table.query("fdr < 0.05")[["group", "overlap", "size"]].sort_values("group")
       group  overlap  size
    0      1       15    20
    1      2       15    20
    2      3       15    20
    3      4       15    20
    """
    from scipy.stats import false_discovery_control

    view = Fit(fit)
    vectors = view.sparse()
    is_measured = view.per_feature("feature_count", default=1) > 0

    tables = []
    for block in view.blocks:
        columns = block.columns
        tables += _test_block(view, block, groups, vectors[..., columns], is_measured[columns])
    if all(table.empty for table in tables):
        raise ValueError(
            "None of the groups holds a feature of this fit. Check that they use the same kind "
            "of names as the features."
        )

    table = pd.concat(tables, ignore_index=True)
    by_component = table.groupby(list(view.vector_dims), sort=False)
    table["fdr"] = by_component["p_value"].transform(false_discovery_control)
    order = np.lexsort([table["p_value"], by_component.ngroup()])
    return table.iloc[order].reset_index(drop=True)


def _test_block(
    view: Fit, block: Block, given: Hashable | GeneSets, vectors: Floats, is_measured: Bools
) -> list[pd.DataFrame]:
    """For each component, the tests of a block's groups. The FDR is left to be filled in."""
    features = feature_labels(view.node(view.labelled_node), block, np.arange(block.size))
    if isinstance(given, Hashable):
        groups = _coord_groups(view, block, given)
    else:
        groups = matched(as_pairs(given), features)
    if groups is None:
        return []

    measured_members = [members[is_measured[members]] for members in groups.members]
    n_measured = int(is_measured.sum())
    tables = []
    for component in _components(view, vectors):
        tests = _overlap_tests(component.vector, measured_members, n_measured, features)
        names = {"block": view.original(block.name), "group": groups.labels}
        table = pd.DataFrame(component.labels | names | tests)
        tables.append(table[table["size"] > 0])
    return tables


def _overlap_tests(
    vector: Floats, groups: list[Ints], n_measured: int, features: pd.Index
) -> dict[str, object]:
    """The columns of the hypergeometric test of each group's overlap with the selection."""
    from scipy.stats import hypergeom

    n_selected = np.count_nonzero(vector)
    sizes = np.array([members.size for members in groups], int)
    selected_members = [members[vector[members] != 0] for members in groups]
    overlaps = np.array([members.size for members in selected_members], int)
    return {
        "size": sizes,
        "n_selected": n_selected,
        "overlap": overlaps,
        "expected": sizes * n_selected / max(n_measured, 1),
        "p_value": hypergeom.sf(overlaps - 1, n_measured, sizes, n_selected),
        "fdr": np.nan,
        "features": [features[hits].tolist() if hits.size else [] for hits in selected_members],
    }

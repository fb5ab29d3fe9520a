"""The tables that `summary` gives. Each has columns for whatever the result holds."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.fits.view import Fit

# A result that holds no fit is known by one of its variables, and summarised by these.
# The first match counts.
_MAIN_VARIABLES = {
    "mean_error": ["mean_error", "standard_error", "n_selected", "chosen", "failure"],
    "zero_share": ["fit", "zero_share", "converged", "failure"],
    "error": ["error", "error_rate", "auc", "q2"],
    "false_positive_bound": ["n_selected", "false_positive_bound"],
    "statistic": ["statistic", "p_value"],
}

# The variables along `component` that a summary shows, and the titles of their columns.
_EXPLAINED_TITLES = {
    "explained_variance_ratio": "explained",
    "unshrunk_explained_variance_ratio": "explained_unshrunk",
    "y_explained_variance_ratio": "y_explained",
}
_STRENGTH_TITLES = {"singular_values": "singular_value", "correlation": "correlation"}


class _GroupEvidence(NamedTuple):
    """How the feature groups were found and tested, for each effect or once for the fit."""

    gammas: Floats
    p_values: Floats
    notes: list[str]


def main_variables(result: xr.DataTree) -> list[str]:
    """The variables that summarise the result of a search or a resampling. A fit has none."""
    if "xsparse_format" not in result.attrs or "loadings" in result.children:
        return []
    for marker, names in _MAIN_VARIABLES.items():
        if marker in result.data_vars:
            return [name for name in names if name in result.data_vars]
    return []


def of_variables(result: xr.DataTree, names: list[str]) -> pd.DataFrame:
    """Some variables of the root as a table. If they are scalars it has one row."""
    variables = result.to_dataset()[names].reset_coords(drop=True)
    if "auc" in variables:  # the mean over the classes
        class_dims = [dim for dim in variables["auc"].dims if dim not in ("repeat", "component")]
        variables["auc"] = variables["auc"].mean(class_dims)
        variables = variables.drop_vars(class_dims, errors="ignore")
    if "repeat" in variables.dims:
        spreads = variables.std("repeat", ddof=1) if variables.sizes["repeat"] > 1 else {}
        variables = variables.mean("repeat").assign({f"{k}_sd": sd for k, sd in spreads.items()})
        variables = variables[
            sorted(variables, key=lambda k: names.index(str(k).removesuffix("_sd")))
        ]
    if variables.dims:
        return variables.to_dataframe()
    return variables.to_pandas().to_frame().T


def by_component(view: Fit) -> pd.DataFrame:
    """The explained variance and the counts of selected features, with a row per component."""
    is_selected = view.sparse() != 0
    table = pd.DataFrame(index=pd.Index(view.labels("component"), name="component"))

    for name in view.component_annotations:
        table[name] = view.labels(name)

    # Where each block has its own scores, variance is explained only block by block.
    titles = _STRENGTH_TITLES
    if view.traits.scores == "joint":
        titles = _EXPLAINED_TITLES | _STRENGTH_TITLES
    for name, title in titles.items():
        if name in view.tree.data_vars:
            table[title] = view.array(name, "component")
    table["n_selected"] = is_selected[:, view.input_columns].sum(axis=1)

    evidence = _group_evidence(view)
    if evidence is not None and (evidence.notes[0] or view.arguments["gamma"] == "auto"):
        table["gamma"] = evidence.gammas[0]
        table["group_p_value"] = evidence.p_values[0]
        table["note"] = evidence.notes[0]

    if len(view.feature_blocks) > 1:
        _add_block_counts(table, view, is_selected)
        _add_block_shares(table, view)
    return table


def _add_block_counts(table: pd.DataFrame, view: Fit, is_selected: Bools) -> None:
    """Add how many features each component selects in each block."""
    blocks = view.feature_blocks
    names = np.array([view.block_label(block) for block in blocks])
    counts = np.column_stack([is_selected[:, block.columns].sum(axis=1) for block in blocks])

    # Only blocks that share their scores as equals can be left out of a component.
    if view.traits.scores == "joint" and view.traits.response is None:
        table["kind"] = [_kind(by_block) for by_block in counts]
        table["blocks"] = [", ".join(names[by_block > 0]) for by_block in counts]
    table[[f"n_selected_{name}" for name in names]] = counts


def _kind(counts: Ints) -> str:
    """The kind of a component that selects so many features in each block."""
    n_blocks = np.count_nonzero(counts)
    if n_blocks == 0:
        return "empty"
    if n_blocks == 1:
        return "distinctive"
    return "common" if n_blocks == len(counts) else "local"


def _add_block_shares(table: pd.DataFrame, view: Fit) -> None:
    """Add the share of each block's variance that each component explains, if the fit has it."""
    is_per_block = view.traits.scores == "per_block"
    name = "explained_variance_ratio" if is_per_block else "block_explained_variance_ratio"
    if "data_block" in view.tree.coords and name in view.tree.data_vars:
        titles = [f"explained_{label}" for label in view.labels("data_block")]
        table[titles] = view.array(name, "component", "data_block")


def by_effect(view: Fit, alpha: float) -> pd.DataFrame:
    """The ANOVA table, with what each effect's components explain and select."""
    table = _anova_table(view, alpha)

    explained = view.array("explained_variance_ratio", "effect", "component")
    n_selected = np.count_nonzero(view.sparse(), axis=-1)
    for k, component in enumerate(view.labels("component")):
        table[f"explained_{component}"] = explained[:, k]
        table[f"n_selected_{component}"] = n_selected[:, k]

    for name in ("tested_sum_of_squares", "error_sum_of_squares", "error_df"):
        if name in view.tree.data_vars:
            table[name] = view.array(name, "effect")

    evidence = _group_evidence(view)
    if evidence is None:
        return table
    both_notes = zip(table["note"], evidence.notes, strict=True)
    notes = ["; ".join(filter(None, pair)) for pair in both_notes]
    return table.assign(note=notes, gamma=evidence.gammas, group_p_value=evidence.p_values)


def _anova_table(view: Fit, alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(view.labels("effect"), name="effect"))
    table["df"] = view.array("df", "effect")
    table["sum_of_squares"] = view.array("sum_of_squares", "effect")
    table["share"] = table["sum_of_squares"] / view.array("total_sum_of_squares")
    table["f_ratio"] = view.array("f_ratio", "effect")
    table["p_value"] = view.array("p_value", "effect")

    p_values = table["p_value"]
    is_untested = p_values.isna()
    table["significant"] = (p_values <= alpha).astype("boolean").mask(is_untested)
    table["note"] = np.select(
        [is_untested, p_values > alpha], ["not tested", "not significant"], default=""
    )
    return table


def _group_evidence(view: Fit) -> _GroupEvidence | None:
    """None if the fit did not record how it found its groups."""
    node = view.tree.children.get("feature_groups")
    if node is None or "gamma_lowered" not in node:
        return None

    def read(name: str) -> np.ndarray:
        return np.atleast_1d(view.array(f"feature_groups/{name}", *view.outer_dims))

    gammas = read("gamma")
    p_values = read("group_p_value")
    wanted_test = bool(view.arguments.get("n_permutations"))
    notes = [
        _group_note(gamma, p_value, was_lowered, wanted_test)
        for gamma, p_value, was_lowered in zip(gammas, p_values, read("gamma_lowered"), strict=True)
    ]
    return _GroupEvidence(gammas, p_values, notes)


def _group_note(gamma: float, p_value: float, was_lowered: bool, wanted_test: bool) -> str:
    remarks = []
    if was_lowered:
        remarks.append(f"gamma lowered to {gamma:g}, the highest that leaves a group")
    if p_value > 0.05:
        remarks.append("groups no better than chance")
    if wanted_test and np.isnan(p_value) and not np.isnan(gamma):
        remarks.append("groups not tested")
    return "; ".join(remarks)

"""Sets of feature names, matched to the features by label."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xsparse.labels.inputs.groups import LabelledGroups

GeneSets: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame
"""Each set's members, each feature's group, or a table of pairs. Labels may be of any type."""


def is_listing(groups: GeneSets) -> bool:
    """Whether this maps each set to its members, and not each feature to its group."""
    if not isinstance(groups, Mapping | pd.Series):
        return False
    return all(_is_collection(value) for _, value in groups.items())


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def as_pairs(groups: GeneSets) -> pd.DataFrame:
    """The distinct pairs, as a table with the columns "feature" and "group"."""
    pairs = _as_table(groups)
    if pairs.empty:
        raise ValueError("groups is empty. Give at least one set with a member.")
    return pairs.set_axis(["feature", "group"], axis=1).dropna().drop_duplicates()


def _as_table(groups: GeneSets) -> pd.DataFrame:
    if isinstance(groups, Mapping | pd.Series):
        items = list(groups.items())
        if is_listing(groups):
            items = [(member, name) for name, members in items for member in members]
        return pd.DataFrame(items)

    if isinstance(groups, pd.DataFrame) and len(groups.columns) == 1:
        return groups.reset_index()
    if isinstance(groups, pd.DataFrame) and len(groups.columns) == 2:
        return groups
    raise ValueError(
        "groups must be a dict of each set's members, a Series or dict of each feature's "
        "group, or a table whose two columns are the feature and the group."
    )


def matched(pairs: pd.DataFrame, features: pd.Index) -> LabelledGroups:
    """The groups, with the positions of their members among features whose labels may repeat."""
    codes, labels = pd.factorize(pairs["group"])
    member_names = pd.Index(pairs["feature"])
    feature_names = pd.Index(np.asarray(features), tupleize_cols=False)

    # Files hold gene numbers as text, so compare as text if only one side has integers.
    if _holds_integers(member_names) != _holds_integers(feature_names):
        member_names = member_names.astype(str)
        feature_names = feature_names.astype(str)

    positions = np.arange(len(feature_names))
    by_member = pd.DataFrame({"name": member_names.astype(object), "code": codes})
    by_feature = pd.DataFrame({"name": feature_names.astype(object), "position": positions})
    matches = by_member.merge(by_feature).sort_values(["code", "position"])

    boundaries = np.searchsorted(matches["code"], np.arange(1, len(labels)))
    return LabelledGroups(pd.Index(labels), np.split(matches["position"].to_numpy(), boundaries))


def _holds_integers(index: pd.Index) -> bool:
    return index.dtype.kind in "iu"

"""Sets of feature names, matched to the features by label."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xsparse.arrays import Ints

GeneSets: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame


def is_listing(groups: Any) -> bool:
    """Whether this maps each set to its members, and not each feature to its group."""
    return isinstance(groups, Mapping | pd.Series) and all(
        isinstance(own, Iterable) and not isinstance(own, str) for _, own in groups.items()
    )


def as_pairs(groups: Any) -> pd.DataFrame:
    """The distinct (feature, group) pairs."""
    if is_listing(groups):
        pairs = pd.DataFrame([(member, name) for name, own in groups.items() for member in own])
    elif isinstance(groups, Mapping | pd.Series):
        pairs = pd.DataFrame(list(groups.items()))
    elif isinstance(groups, pd.DataFrame) and groups.shape[1] in (1, 2):
        pairs = groups.reset_index() if groups.shape[1] == 1 else groups
    else:
        raise ValueError(
            "groups must be a dict of each set's members, a Series or dict of each feature's "
            "group, or a table whose two columns are the feature and the group."
        )
    if pairs.empty:
        raise ValueError("groups is empty. Give at least one set with a member.")
    return pairs.set_axis(["feature", "group"], axis=1).dropna().drop_duplicates()


def matched(pairs: pd.DataFrame, features: pd.Index) -> tuple[pd.Index, list[Ints]]:
    """The groups, and the positions of each one's features; a label may occur twice."""
    codes, labels = pd.factorize(pairs["group"])
    names, own = pd.Index(pairs["feature"]), pd.Index(np.asarray(features), tupleize_cols=False)
    if (names.dtype.kind in "iu") != (own.dtype.kind in "iu"):  # files hold gene numbers as text
        names, own = names.astype(str), own.astype(str)
    links = pd.DataFrame({"name": names.astype(object), "code": codes}).merge(
        pd.DataFrame({"name": own.astype(object), "position": np.arange(len(own))})
    )
    links = links.sort_values(["code", "position"])
    edges = np.searchsorted(links["code"], np.arange(1, len(labels)))
    return pd.Index(labels), np.split(links["position"].to_numpy(), edges)

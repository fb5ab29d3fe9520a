"""Giving each feature of a block one label, and its annotations."""

import pandas as pd

from xsparse.arrays import Floats
from xsparse.exceptions import UnmatchedWarning, listing, warn
from xsparse.io.tables.annotations import AnnotationTable
from xsparse.io.tables.options import Duplicates
from xsparse.io.tables.orientation import Block


def feature_annotations(
    block: Block, feature_table: AnnotationTable | None, duplicates: Duplicates
) -> pd.DataFrame:
    """A row per feature, from the block's own table and from its feature table, which wins."""
    features = block.features
    features.require_labels(block.table_name, "feature")
    if duplicates == "error":
        remedy = "Pass duplicates='mean' to average them, or 'number' to keep all."
        features.require_unique_labels(block.table_name, "feature", remedy)

    annotations = pd.DataFrame(features.annotations, pd.Index(features.labels, dtype=object))
    if feature_table is None:
        return annotations
    added = _match_to_block(feature_table, block)
    return annotations.drop(columns=added.columns, errors="ignore").assign(**added)


def _match_to_block(feature_table: AnnotationTable, block: Block) -> pd.DataFrame:
    """The feature table's rows in the order of the block's features."""
    name, frame = feature_table
    # A row that is repeated in full does no harm.
    is_repeat = frame.reset_index().duplicated().to_numpy()
    frame = frame[~is_repeat]
    AnnotationTable(name, frame).require_unique_labels("feature")

    labels = block.features.labels
    absent = pd.Index(labels, dtype=object).difference(frame.index)
    if absent.size == len(set(labels)):
        raise ValueError(
            f"{name} has no feature of {block.table_name}, such as {listing(labels[:3])}."
        )
    if absent.size:
        warn(f"{name} lacks {absent.size:,} features: {listing(absent)}.", UnmatchedWarning)
    return frame.reindex(labels)


def resolve_duplicates(
    values: Floats, annotations: pd.DataFrame, duplicates: Duplicates
) -> tuple[Floats, pd.DataFrame]:
    """The values and annotations, with features of the same label averaged or numbered."""
    labels = annotations.index
    if labels.is_unique:
        return values, annotations

    if duplicates == "mean":
        by_feature = pd.DataFrame(values.T, labels)
        means = by_feature.groupby(level=0, sort=False).mean()
        return means.to_numpy().T, annotations[~labels.duplicated()]
    return values, annotations.set_axis(_number_repeats(labels))


def _number_repeats(labels: pd.Index) -> list[str]:
    """The labels, with each repeat of "name" changed to the first free "name.2", "name.3", ..."""
    taken = set(labels)
    numbered = []
    for label, is_repeat in zip(labels, labels.duplicated(), strict=True):
        if is_repeat:
            number = 2
            while f"{label}.{number}" in taken:
                number += 1
            label = f"{label}.{number}"
            taken.add(label)
        numbered.append(label)
    return numbered

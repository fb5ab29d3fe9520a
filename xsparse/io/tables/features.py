"""Giving each feature of a block one label, and its annotations."""

import numpy as np
import pandas as pd

from xsparse.arrays import Floats
from xsparse.exceptions import UnmatchedWarning, listing, warn
from xsparse.io.tables.annotation_table import AnnotationTable
from xsparse.io.tables.annotations import PLAIN_NUMBER
from xsparse.io.tables.cells import number_repeats
from xsparse.io.tables.options import Duplicates
from xsparse.io.tables.orientation import Block


def feature_annotations(
    name: str, block: Block, feature_table: AnnotationTable | None, duplicates: Duplicates
) -> pd.DataFrame:
    """A row per feature, from the block's own table and from its feature table, which wins."""
    features = block.features
    features.require_labels(block.table_name, "feature")
    if duplicates == "error":
        remedy = "Pass duplicates='mean' to average them, or 'number' to keep all."
        features.require_unique_labels(block.table_name, "feature", remedy)

    annotations = pd.DataFrame(features.annotations, pd.Index(features.labels, dtype=object))
    positions = _numeric_labels(block)
    if positions is not None:
        annotations[f"{name}_position"] = positions
    if feature_table is None:
        return annotations
    added = _match_to_block(feature_table, block)
    return annotations.drop(columns=added.columns, errors="ignore").assign(**added)


def _numeric_labels(block: Block) -> Floats | None:
    """The features' labels as numbers, if they are places on an axis such as the wavelength."""
    labels = block.features.labels
    if not block.is_plain or len(labels) < 2 or not all(map(PLAIN_NUMBER.fullmatch, labels)):
        return None
    numbers = np.array([float(label.replace(",", ".")) for label in labels])
    steps = np.diff(numbers)
    only_count = numbers[0] in (0, 1) and (steps == 1).all()
    # Down the side of a table, whole numbers in no order are ids.
    are_ids = (numbers % 1 == 0).all() and not ((steps > 0).all() or (steps < 0).all())
    return None if only_count or (are_ids and block.features.lines is not None) else numbers


def _match_to_block(feature_table: AnnotationTable, block: Block) -> pd.DataFrame:
    """The feature table's rows in the order of the block's features."""
    name = feature_table.name
    frame = feature_table.frame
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
    return values, annotations.set_axis(number_repeats(list(labels)))

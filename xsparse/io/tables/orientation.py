"""Finding which axis of each table holds the samples, by the labels that the tables share.

For each table, the first of these that gives an answer decides:

1. The user's `samples_in=`, or the file's layout.
2. The block's feature table, whose labels match the other axis.
3. The reference samples. These are the sample sheet's; or else those of the first block that
   steps 1 and 2 settled; or else the labels of the first table that all the others share.
4. A row or column of classes beside the labels, as MetaboAnalyst has it.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from xsparse.arrays import Floats
from xsparse.exceptions import listing
from xsparse.io.tables.annotation_table import AnnotationTable
from xsparse.io.tables.blocks.axes import Axis, BlockTable
from xsparse.io.tables.cells import SampleAxis
from xsparse.io.tables.sample_names import spellings

_GOOD_OVERLAP = 0.5
_ANY_OVERLAP = 1e-9


class Block(NamedTuple):
    """A block's data, the right way round."""

    table_name: str
    values: Floats
    """The (samples, features) matrix."""
    samples: Axis
    features: Axis
    is_plain: bool


def orient(
    tables: Mapping[str, BlockTable],
    sample_sheet: AnnotationTable | None,
    feature_tables: Mapping[str, AnnotationTable],
) -> dict[str, Block]:
    """Each table as a block of samples by features. All the mappings are by block."""
    settled = {}
    for name, table in tables.items():
        axis = table.samples_in
        if axis is None and name in feature_tables:
            axis = _axis_opposite(table, feature_tables[name].labels)
        if axis is not None:
            settled[name] = _as_block(table, axis)

    reference = _reference_samples(list(tables.values()), list(settled.values()), sample_sheet)
    for name, table in tables.items():
        if name not in settled:
            axis = _axis_matching(table, reference) or table.likely_samples_in
            if axis is None:
                raise _unsettled(table, reference)
            settled[name] = _as_block(table, axis)
    return {name: settled[name] for name in tables}


def _as_block(table: BlockTable, samples_in: SampleAxis) -> Block:
    if samples_in == "rows":
        return Block(table.name, table.values, table.rows, table.columns, table.is_plain)
    return Block(table.name, table.values.T, table.columns, table.rows, table.is_plain)


def _reference_samples(
    tables: list[BlockTable], settled: list[Block], sample_sheet: AnnotationTable | None
) -> list[str]:
    """Labels that are known to be those of samples. There may be none."""
    if sample_sheet is not None:
        return sample_sheet.labels
    if settled:
        return settled[0].samples.labels

    first, *others = tables
    if not others:
        return []
    axis = _clear_winner(
        row_overlap=_least_overlap(first.rows.labels, others),
        column_overlap=_least_overlap(first.columns.labels, others),
    )
    axis = axis or first.likely_samples_in
    return [] if axis is None else _as_block(first, axis).samples.labels


def _least_overlap(labels: list[str], tables: list[BlockTable]) -> float:
    """The overlap with the table that shares the labels least, on its better axis."""
    return min(
        max(_overlap(labels, table.rows.labels), _overlap(labels, table.columns.labels))
        for table in tables
    )


def _axis_matching(table: BlockTable, labels: Collection[str]) -> SampleAxis | None:
    return _clear_winner(
        row_overlap=_overlap(table.rows.labels, labels),
        column_overlap=_overlap(table.columns.labels, labels),
    )


def _axis_opposite(table: BlockTable, feature_labels: Collection[str]) -> SampleAxis | None:
    feature_axis = _axis_matching(table, feature_labels)
    if feature_axis is None:
        return None
    return "columns" if feature_axis == "rows" else "rows"


def _overlap(first: Iterable[str], second: Iterable[str]) -> float:
    """The Jaccard index of two sets of labels, whatever their spelling."""
    first_set = spellings(first)
    second_set = spellings(second)
    return len(first_set & second_set) / max(len(first_set | second_set), 1)


def _clear_winner(row_overlap: float, column_overlap: float) -> SampleAxis | None:
    """The axis that alone matches well, or else that alone matches at all."""
    for least in _GOOD_OVERLAP, _ANY_OVERLAP:
        rows_match = row_overlap >= least
        columns_match = column_overlap >= least
        if rows_match != columns_match:
            return "rows" if rows_match else "columns"
    return None


def _unsettled(table: BlockTable, reference: list[str]) -> ValueError:
    rows = listing(table.rows.labels[:3])
    columns = listing(table.columns.labels[:3])
    elsewhere = f" Elsewhere samples are called {listing(reference[:3])}." if reference else ""
    return ValueError(
        f"Nothing settles whether the samples of {table.name} are its rows ({rows}) or its "
        f"columns ({columns}).{elsewhere} Say which with samples_in='rows' or 'columns'."
    )

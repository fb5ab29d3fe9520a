"""Tables that have a row for each cell: its sample, its feature and its value."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from xsparse.arrays import Ints
from xsparse.exceptions import unknown
from xsparse.io.tables.annotations import typed_annotation
from xsparse.io.tables.blocks.axes import Axis, BlockTable, StrayText
from xsparse.io.tables.blocks.label_column import only_numbers_rows
from xsparse.io.tables.cells import SAMPLE_TITLE
from xsparse.io.tables.layouts.layout import matches
from xsparse.io.tables.options import LongColumns, ReadOptions
from xsparse.io.tables.parsing.numbers import ParsedTable

_MOST_COLUMNS = 30
_MOST_VALUE_COLUMNS = 4


def refuse_long(parsed: ParsedTable, table: BlockTable, label_column: int | None) -> None:
    """Refuse a table whose rows are the pairs of two columns, and say how to read it."""
    header = parsed.table.header
    n_rows, n_values = table.values.shape
    if label_column is None or len(header) > _MOST_COLUMNS or n_values > _MOST_VALUE_COLUMNS:
        return
    is_numbered = only_numbers_rows(parsed, label_column) and n_values == 1
    if len(set(parsed.grid.column(label_column))) >= n_rows and not is_numbered:
        return

    has_fractions = np.asarray((parsed.values > np.floor(parsed.values)).any(axis=0))
    keys = [k for k in range(len(header)) if k == label_column or not has_fractions[k]]
    for pair in combinations(keys, 2):
        titles = [header[k] for k in pair]
        values = [title for title in table.columns.labels if title not in titles]
        if values and _are_crossed(*map(parsed.grid.column, pair)):
            titles.sort(key=lambda title: not matches(SAMPLE_TITLE, title))
            raise ValueError(
                f"{table.name} is a long table, with a row for each pair of {titles[0]!r} and "
                f"{titles[1]!r}. Name its columns of samples, features and values, in that order, "
                f"as in long={(*titles, values[-1])}."
            )


def _are_crossed(first: list[str], second: list[str]) -> bool:
    """Whether no pair of cells occurs twice, and most of the possible pairs occur."""
    sizes = len(set(first)), len(set(second))
    n_rows = len(first)
    both_repeat = min(sizes) > 1 and max(sizes) <= 2 * n_rows / 3
    is_distinct = len(set(zip(first, second, strict=True))) == n_rows
    return both_repeat and is_distinct and n_rows > sizes[0] * sizes[1] / 10


def pivoted(parsed: ParsedTable, titles: LongColumns, options: ReadOptions) -> BlockTable:
    """The table with a row per sample. Other columns annotate whichever axis they follow."""
    name = parsed.table.name
    header = parsed.table.header
    for title in titles:
        if title not in header:
            raise unknown(f"column of {name} in long:", title, header)
    sample_column, feature_column, value_column = map(header.index, titles)

    rows, samples = _axis(parsed, sample_column, titles, options)
    columns, features = _axis(parsed, feature_column, titles, options)
    _refuse_repeats(parsed, rows * len(features.labels) + columns, titles)
    values = np.full((len(samples.labels), len(features.labels)), np.nan)
    values[rows, columns] = parsed.values[:, value_column]

    lines = parsed.grid.lines
    cells = parsed.grid.column(value_column) if parsed.is_text[:, value_column].any() else []
    strays = [
        StrayText(samples.labels[rows[row]], f"{name}, line {lines[row]}: {cells[row]!r}")
        for row in np.flatnonzero(parsed.is_text[:, value_column])
    ]
    return BlockTable(name, values, replace(samples, strays=strays), features, samples_in="rows")


def _axis(
    parsed: ParsedTable, column: int, titles: LongColumns, options: ReadOptions
) -> tuple[Ints, Axis]:
    """Each row's place among the labels of a column, and those labels with their annotations."""
    table = parsed.table
    codes, labels = pd.factorize(np.array(parsed.grid.column(column), object))
    _, first_rows = np.unique(codes, return_index=True)

    annotations = {}
    for other, title in enumerate(table.header):
        if title and title not in titles:
            cells = np.array(parsed.grid.column(other), object)
            of_labels = cells[first_rows]
            is_for_all = len(set(of_labels)) == 1 and table.header[column] == titles.feature
            if (of_labels[codes] == cells).all() and not is_for_all:
                place = f"{table.name}, column {title!r}"
                annotations[title] = typed_annotation(list(of_labels), place, options)
    return codes, Axis(list(labels), [parsed.grid.lines[row] for row in first_rows], annotations)


def _refuse_repeats(parsed: ParsedTable, cells: Ints, titles: LongColumns) -> None:
    is_repeat = pd.Index(cells).duplicated()
    if is_repeat.any():
        first, second, *_ = np.flatnonzero(cells == cells[is_repeat.argmax()])
        lines = parsed.grid.lines
        raise ValueError(
            f"{parsed.table.name}, lines {lines[first]} and {lines[second]}, have the same "
            f"{titles.sample!r} and {titles.feature!r}. Average them, or give each replicate its "
            "own label."
        )

"""The public reader, which takes each table through the steps of this folder."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal

import xarray as xr

from xsparse.exceptions import listing
from xsparse.io.tables.annotations import AnnotationTable, read_annotation_table
from xsparse.io.tables.block_table import BlockTable, read_block_table
from xsparse.io.tables.cell_table import TableSource
from xsparse.io.tables.joining import join_blocks
from xsparse.io.tables.options import ReadOptions, sample_axes
from xsparse.io.tables.orientation import orient
from xsparse.labels.arguments.checks import by_key


def read_blocks(
    blocks: Mapping[str, TableSource],
    design: TableSource | None = None,
    annotations: Mapping[str, TableSource] | None = None,
    samples_in: str | Mapping[str, str] = "auto",
    join: Literal["inner", "outer", "exact"] = "inner",
    *,
    duplicates: Literal["error", "mean", "number"] = "error",
    coords: Collection[str] = (),
    missing: Collection[str] = (),
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read tables as people save them into a Dataset, matched by label.

    A table is a DataFrame, or the path of a CSV, TSV or Excel file, gzipped or not;
    ``(path, sheet)`` picks a sheet. Separators, decimal commas, encodings and titles above
    the header are found. Labels stay text. Rows or columns of text beside the numbers become
    coords. What cannot be read for certain is an error that names its place.

    Parameters
    ----------
    blocks : dict
        Each block's name and table.
    design : table, optional
        The sample sheet: a row per sample, and a column per factor.
    annotations : dict, optional
        By block, a table with a row per feature.
    samples_in : {"auto", "rows", "columns"} or dict by block
        "auto" goes by the labels that the tables share.
    join : {"inner", "outer", "exact"}
        Samples that some table lacks are dropped or kept, with a warning, or refused.
    duplicates : {"error", "mean", "number"}
        Features with the same label are refused, averaged, or numbered as "name.2".
    coords : list of str
        Rows or columns of a block's table that annotate although they hold numbers.
    missing : list of str
        Marks for a missing value, beyond blank, NA, N/A, NaN, #N/A, n.d. and null.
    decimal : {".", ","}, optional
        Needed only where "1,234" could be read either way.
    encoding : str, optional
        Needed only if the guess at a code page, which comes with a warning, is wrong.

    Returns
    -------
    Dataset
        On the dims `sample` and `<block>_feature`. A coord whose name two blocks use gets
        the block's name in front.

    Examples
    --------
    >>> import pandas as pd, xsparse as xs
    >>> rna = pd.DataFrame({"m1": [1, 2], "m2": [3, 4]}, index=["Actb", "Gapdh"])
    >>> mice = pd.DataFrame({"mouse": ["m2", "m1"], "diet": ["fish", "lard"]})
    >>> ds = xs.read_blocks({"rna": rna}, design=mice)
    >>> ds["rna"].dims, ds["diet"].values.tolist()
    (('sample', 'rna_feature'), ['lard', 'fish'])
    """
    if not isinstance(blocks, Mapping) or not blocks:
        raise TypeError("blocks must be a dict of names and tables, as in {'rna': 'rna.csv'}.")
    options = ReadOptions.checked(
        join=join,
        duplicates=duplicates,
        coords=coords,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
    )
    names = list(blocks)
    given_axes = sample_axes(samples_in, names)

    tables = {name: read_block_table(blocks[name], name, options) for name in names}
    _require_coords(tables.values(), options)

    sample_sheet = None
    if design is not None:
        sample_sheet = read_annotation_table(design, "design", _labels(tables.values()), options)
    feature_tables = _read_feature_tables(annotations or {}, tables, options)

    oriented = orient(tables, given_axes, sample_sheet, feature_tables)
    return join_blocks(oriented, sample_sheet, feature_tables, options)


def _require_coords(tables: Iterable[BlockTable], options: ReadOptions) -> None:
    absent = set(options.coords)
    for table in tables:
        absent -= table.rows.annotations.keys() | table.columns.annotations.keys()
    if absent:
        raise ValueError(f"coords names {listing(sorted(absent))}, which no block's table has.")


def _read_feature_tables(
    annotations: Mapping[str, TableSource], tables: Mapping[str, BlockTable], options: ReadOptions
) -> dict[str, AnnotationTable]:
    """The feature table of each block that has one."""
    sources = by_key("annotations", annotations, list(tables), "block")
    feature_tables = {}
    for name, source in zip(tables, sources, strict=True):
        if source is not None:
            labels = _labels([tables[name]])
            feature_tables[name] = read_annotation_table(source, "annotations", labels, options)
    return feature_tables


def _labels(tables: Iterable[BlockTable]) -> set[str]:
    """The labels of both axes, since it is not yet known which holds the samples."""
    labels: set[str] = set()
    for table in tables:
        labels.update(table.rows.labels, table.columns.labels)
    return labels

"""The public reader, which takes each table through the steps of this folder."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal

import xarray as xr

from xsparse.exceptions import listing
from xsparse.io.tables.annotation_table import AnnotationReader, AnnotationTable
from xsparse.io.tables.blocks.axes import BlockTable
from xsparse.io.tables.blocks.reader import BlockReader
from xsparse.io.tables.joining import join_blocks
from xsparse.io.tables.options import ByBlock, LabelColumn, ReadOptions
from xsparse.io.tables.orientation import orient
from xsparse.io.tables.parsing.cell_table import TableSource
from xsparse.io.tables.sample_names import spellings
from xsparse.labels.arguments.checks import by_key


def read_blocks(
    blocks: Mapping[str, TableSource],
    design: TableSource | None = None,
    annotations: Mapping[str, TableSource] | None = None,
    samples_in: str | Mapping[str, str] = "auto",
    join: Literal["inner", "outer", "exact"] = "inner",
    *,
    label_column: ByBlock[LabelColumn] = None,
    sample_columns: ByBlock[str | None] = None,
    long: ByBlock[Sequence[str] | None] = None,
    header: ByBlock[bool] = True,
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
    coords. What cannot be read for certain is an error that names its place, and numbers that
    look like a total, an id or a position get a warning.

    These files need no option: featureCounts, HTSeq, GCT, GEO series matrix, cBioPortal, MZmine,
    MS-DIAL, MetaboLights MAF, mwTab, MetaboAnalyst and MaxQuant protein groups; and as sample
    sheets, ISA-Tab and QIIME 2 metadata.

    Parameters
    ----------
    blocks : dict
        Each block's name and table.
    design : table, optional
        The sample sheet: a row per sample, and a column per factor.
    annotations : dict, optional
        By block, a table with a row per feature.
    samples_in : {"auto", "rows", "columns"} or dict by block
        "auto" goes by the file's layout, or by the labels that the tables share.
    join : {"inner", "outer", "exact"}
        Samples that some table lacks are dropped or kept, with a warning, or refused.
    label_column : str, False or dict by block, optional
        The title of the column that labels the rows. False numbers them from 1.
    sample_columns : str or dict by block, optional
        A regular expression that the whole title of each sample's column fits in any case, such as
        ``"Area (.+)"``. A group gives the label. The other columns annotate the features,
        unless their title names a sample.
    long : tuple of three str, or dict by block, optional
        For a table with a row per cell: the titles of its samples, its features and its values.
    header : bool or dict by block
        False if the first line is data. The columns are then numbered from 1, but a single one is
        named after the file.
    duplicates : {"error", "mean", "number"}
        Features with the same label are refused, averaged, or numbered as "name.2".
    coords : list of str
        Rows or columns of a block's table that annotate although they hold numbers.
    missing : list of str
        Marks for a missing value, beyond blank, NA, N/A, NaN, #N/A, n.d. and null. Among text,
        NA and ND are taken for labels unless they are listed here.
    decimal : {".", ","}, optional
        Needed only where "1,234" could be read either way.
    encoding : str, optional
        Needed only if the guess at a code page, which comes with a warning, is wrong.

    Returns
    -------
    Dataset
        On the dims `sample` and `<block>_feature`. A coord whose name two blocks use gets
        the block's name in front. Numeric feature labels, such as wavelengths, also give the
        numbers `<block>_position`.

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
    by_block = options.for_blocks(
        list(blocks),
        samples_in=samples_in,
        label_column=label_column,
        sample_columns=sample_columns,
        long=long,
        header=header,
    )
    tables, sample_sheet = _read_tables(blocks, by_block, design, options)
    _require_coords(tables.values(), options)
    feature_tables = _read_feature_tables(annotations or {}, tables, options)

    oriented = orient(tables, sample_sheet, feature_tables)
    return join_blocks(oriented, sample_sheet, feature_tables, options)


def _read_tables(
    blocks: Mapping[str, TableSource],
    by_block: Mapping[str, ReadOptions],
    design: TableSource | None,
    options: ReadOptions,
) -> tuple[dict[str, BlockTable], AnnotationTable | None]:
    """The blocks' tables and the sample sheet, each of which helps to find the others' labels."""
    readers = {name: BlockReader(blocks[name], name, by_block[name]) for name in blocks}

    def labels_beside(name: str | None) -> set[str]:
        return _labels(reader.table for other, reader in readers.items() if other != name)

    sheet = None
    if design is not None:
        sheet = AnnotationReader(design, "design", labels_beside(None), options)
    for name, reader in readers.items():
        reader.reconsider(spellings(sheet.possible_labels if sheet else labels_beside(name)))

    tables = {name: reader.table for name, reader in readers.items()}
    return tables, None if sheet is None else sheet.indexed(labels_beside(None))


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
            feature_tables[name] = AnnotationReader(source, "annotations", labels, options).indexed(
                labels
            )
    return feature_tables


def _labels(tables: Iterable[BlockTable]) -> set[str]:
    """The labels of both axes, since it is not yet known which holds the samples."""
    labels: set[str] = set()
    for table in tables:
        labels.update(table.rows.labels, table.columns.labels)
    return labels

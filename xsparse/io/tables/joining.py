"""From a few tables to one Dataset."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.exceptions import UnmatchedWarning, listing, warn
from xsparse.io.coords import Coords
from xsparse.io.tables.annotations import MISSING, Options, loosely, read_annotations
from xsparse.io.tables.block_table import Table, read_table
from xsparse.io.tables.cells import TableSource
from xsparse.labels.arguments.checks import by_key, choice

_AXES = {"rows": 0, "columns": 1, "auto": None}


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
    choice("join", join, ["inner", "outer", "exact"])
    choice("duplicates", duplicates, ["error", "mean", "number"])
    marks = {*MISSING, *(str(mark).strip().casefold() for mark in _listed(missing))}
    options = Options(
        encoding, choice("decimal", decimal, [".", ",", None]), marks, _listed(coords)
    )
    names = list(blocks)
    given = [
        _AXES[choice("samples_in", own, _AXES)]
        for own in by_key("samples_in", samples_in, names, "block", "auto")
    ]
    tables = [read_table(blocks[name], name, options) for name in names]
    if absent := set(options.coords).difference(
        *(notes for table in tables for notes in table.notes)
    ):
        raise ValueError(f"coords names {listing(sorted(absent))}, which no block's table has.")

    def sheet(source: Any, role: str, among: Iterable[Table]) -> tuple[str, pd.DataFrame] | None:
        known = {label for table in among for labels in table.labels for label in labels}
        return None if source is None else read_annotations(source, role, known, options)

    samples_sheet = sheet(design, "design", tables)
    sources = zip(by_key("annotations", annotations or {}, names, "block"), tables, strict=True)
    feature_sheets = [sheet(source, "annotations", [table]) for source, table in sources]
    for k, own in enumerate(feature_sheets):
        if given[k] is None and own and (axis := _shared_axis(tables[k], own[1].index)) is not None:
            given[k] = 1 - axis
    axes = _orientation(tables, given, samples_sheet)

    lists = [
        (table.name, _unique(table, axis, "sample"))
        for table, axis in zip(tables, axes, strict=True)
    ]
    if samples_sheet:
        lists.append((samples_sheet[0], _unique_index(*samples_sheet, "sample")))
    samples = _joined(lists, join)
    found, variables = Coords(samples, names), {}
    if samples_sheet:
        found.add_samples(*samples_sheet)
    for name, table, axis, own in zip(names, tables, axes, feature_sheets, strict=True):
        _refuse_strays(table, axis, samples)
        frame = pd.DataFrame(
            table.values.T if axis else table.values, table.labels[axis], copy=False
        )
        found.add_samples(table.name, pd.DataFrame(table.notes[axis], frame.index))
        values, notes = _features(
            table, 1 - axis, frame.reindex(samples).to_numpy(), duplicates, own
        )
        variables[name] = ("sample", f"{name}_feature"), np.require(values, requirements=["C", "W"])
        found.add_features(name, notes)
    return xr.Dataset(variables, found.all())


def _listed(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _likeness(first: Iterable[str], second: Iterable[str]) -> float:
    ours, theirs = set(map(loosely, first)), set(map(loosely, second))
    return len(ours & theirs) / max(len(ours | theirs), 1)


def _clear(likeness: list[float]) -> int | None:
    """The one of two axes that alone matches well, or alone matches at all."""
    for least in 0.5, 1e-9:
        if (matches := [own >= least for own in likeness]).count(True) == 1:
            return matches.index(True)
    return None


def _shared_axis(table: Table, labels: Iterable[str]) -> int | None:
    return _clear([_likeness(own, labels) for own in table.labels])


def _orientation(
    tables: list[Table], given: list[int | None], design: tuple[str, pd.DataFrame] | None
) -> list[int]:
    """The axis that holds each table's samples."""
    known = [
        table.labels[axis] for table, axis in zip(tables, given, strict=True) if axis is not None
    ]
    reference = list(design[1].index) if design else known[0] if known else None
    if reference is None and len(tables) > 1:
        first, *others = tables
        axis = _clear(
            [
                min(max(_likeness(own, theirs) for theirs in t.labels) for t in others)
                for own in first.labels
            ]
        )
        reference = None if axis is None else first.labels[axis]
    axes = []
    for table, axis in zip(tables, given, strict=True):
        axis = _shared_axis(table, reference or []) if axis is None else axis
        if axis is None:
            rows, columns = (listing(own[:3]) for own in table.labels)
            elsewhere = (
                f" Elsewhere samples are called {listing(reference[:3])}." if reference else ""
            )
            raise ValueError(
                f"Nothing settles whether the samples of {table.name} are its rows ({rows}) or its "
                f"columns ({columns}).{elsewhere} Say which with samples_in='rows' or 'columns'."
            )
        axes.append(axis)
    return axes


def _unique(
    table: Table, axis: int, kind: str, remedy: str = "Give each its own label."
) -> list[str]:
    labels = table.labels[axis]
    if "" in labels:
        where = (
            f"column {labels.index('') + 1} of the numbers"
            if axis
            else f"line {table.lines[labels.index('')]}"
        )
        raise ValueError(
            f"{table.name}, {where}: a {kind} has no label. Give it one, or remove it."
        )
    if remedy and (twice := [label for label, count in Counter(labels).items() if count > 1]):
        lines = [
            line for line, label in zip(table.lines, labels, strict=False) if label == twice[0]
        ]
        where = "in the header" if axis else f"first in lines {listing(lines)}"
        raise ValueError(
            f"{table.name} has duplicate {kind} labels, {where}: {listing(twice)}. {remedy}"
        )
    return labels


def _unique_index(name: str, frame: pd.DataFrame, kind: str) -> list[str]:
    if not frame.index.is_unique or "" in frame.index:
        twice = frame.index[frame.index.duplicated() | (frame.index == "")].unique()
        raise ValueError(
            f"{name} has duplicate or blank {kind} labels: {listing(twice)}. Keep one row for each."
        )
    return list(frame.index)


def _joined(lists: list[tuple[str, list[str]]], join: str) -> list[str]:
    everyone = list(dict.fromkeys(label for _, labels in lists for label in labels))
    sets = [set(labels) for _, labels in lists]
    shared = [label for label in everyone if all(label in own for own in sets)]
    if len(shared) == len(everyone):
        return shared
    gaps = "; ".join(
        f"{name} lacks {listing([label for label in everyone if label not in own], 10)}"
        for (name, _), own in zip(lists, sets, strict=True)
        if len(own) < len(everyone)
    )
    spellings: dict[str, list[str]] = {}
    for label in sorted(set(everyone) - set(shared)):
        spellings.setdefault(loosely(label), []).append(label)
    twins = [" and ".join(map(repr, own)) for own in spellings.values() if len(own) > 1]
    hint = (
        f" These differ only by case, spacing or leading zeros: {'; '.join(twins[:5])}."
        if twins
        else ""
    )
    if join == "exact" or not shared:
        lead = "The tables' samples differ" if shared else "No sample is in every table"
        raise ValueError(
            f"{lead}: {gaps}.{hint} Mend the labels{', or change join=' if shared else ''}."
        )
    fate = "dropped" if join == "inner" else "kept, with missing values"
    warn(
        f"{len(everyone) - len(shared)} samples are not in every table, and are {fate}: "
        f"{gaps}.{hint}",
        UnmatchedWarning,
    )
    return shared if join == "inner" else everyone


def _refuse_strays(table: Table, axis: int, samples: list[str]) -> None:
    kept = set(samples)
    if strays := [stray.place for stray in table.strays if stray.labels[axis] in kept]:
        more = f", nor are {len(strays) - 1:,} more cells" if len(strays) > 1 else ""
        raise ValueError(
            f"{strays[0]} is not a number{more}. Replace it, list it in missing=[...], or name "
            "its row or column in coords=[...] if that is an annotation."
        )


def _features(
    table: Table,
    axis: int,
    values: np.ndarray,
    duplicates: str,
    sheet: tuple[str, pd.DataFrame] | None,
) -> tuple[np.ndarray, pd.DataFrame]:
    """The values and the annotations, with one label for each feature."""
    remedy = "Pass duplicates='mean' to average them, or 'number' to keep all."
    labels = _unique(table, axis, "feature", remedy if duplicates == "error" else "")
    notes = pd.DataFrame(table.notes[axis], pd.Index(labels, dtype=object))
    if sheet:
        name, frame = sheet
        frame = frame[~frame.reset_index().duplicated().to_numpy()]
        _unique_index(name, frame, "feature")
        if (absent := notes.index.difference(frame.index)).size == notes.index.nunique():
            raise ValueError(
                f"{name} has no feature of {table.name}, such as {listing(labels[:3])}."
            )
        if absent.size:
            warn(f"{name} lacks {absent.size:,} features: {listing(absent)}.", UnmatchedWarning)
        notes = notes.drop(columns=frame.columns, errors="ignore").assign(**frame.reindex(labels))
    if notes.index.is_unique:
        return values, notes
    if duplicates == "mean":
        means = pd.DataFrame(values.T, notes.index).groupby(level=0, sort=False).mean()
        return means.to_numpy().T, notes[~notes.index.duplicated()]
    taken, numbered = set(labels), []
    for label, again in zip(labels, notes.index.duplicated(), strict=True):
        free = (f"{label}.{k}" for k in range(2, len(labels) + 2) if f"{label}.{k}" not in taken)
        numbered.append(next(free) if again else label)
        taken.add(numbered[-1])
    return values, notes.set_axis(numbered)

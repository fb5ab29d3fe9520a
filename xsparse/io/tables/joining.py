"""Matching the samples of the blocks and the sample sheet, to make one Dataset."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.exceptions import UnmatchedWarning, listing, warn
from xsparse.io.coords import CoordsBuilder
from xsparse.io.tables.annotation_table import AnnotationTable
from xsparse.io.tables.cells import loose_spelling
from xsparse.io.tables.features import feature_annotations, resolve_duplicates
from xsparse.io.tables.misfits import warn_of_misfits
from xsparse.io.tables.options import Join, ReadOptions
from xsparse.io.tables.orientation import Block
from xsparse.io.tables.sample_names import original_names


class _SampleList(NamedTuple):
    """The samples that one table has."""

    table_name: str
    labels: list[str]


def join_blocks(
    blocks: Mapping[str, Block],
    sample_sheet: AnnotationTable | None,
    feature_tables: Mapping[str, AnnotationTable],
    options: ReadOptions,
) -> xr.Dataset:
    """The blocks on one `sample` dim, with all the annotations as coords."""
    sample_lists = _sample_lists(blocks.values(), sample_sheet)
    if names := original_names([table.labels for table in sample_lists]):
        blocks = {key: b._replace(samples=b.samples.renamed(names)) for key, b in blocks.items()}
        sample_sheet = sample_sheet and sample_sheet.renamed(names)
        sample_lists = _sample_lists(blocks.values(), sample_sheet)
    samples = _join_samples(sample_lists, options.join)

    coords = CoordsBuilder(samples, list(blocks))
    if sample_sheet is not None:
        coords.add_samples(sample_sheet.name, sample_sheet.frame, sample_sheet.units)

    variables = {}
    for name, block in blocks.items():
        _refuse_strays(block, samples)
        warn_of_misfits(block, samples, vouched=sample_sheet.labels if sample_sheet else [])
        frame = pd.DataFrame(block.values, block.samples.labels, copy=False)
        coords.add_samples(block.table_name, pd.DataFrame(block.samples.annotations, frame.index))

        is_in_order = block.samples.labels == samples  # which spares a copy
        values = block.values if is_in_order else frame.reindex(samples).to_numpy()
        annotations = feature_annotations(name, block, feature_tables.get(name), options.duplicates)
        values, annotations = resolve_duplicates(values, annotations, options.duplicates)
        coords.add_features(name, annotations)

        values = np.require(values, requirements=["C_CONTIGUOUS", "WRITEABLE"])
        variables[name] = ("sample", f"{name}_feature"), values
    return xr.Dataset(variables, coords.build())


def _sample_lists(
    blocks: Iterable[Block], sample_sheet: AnnotationTable | None
) -> list[_SampleList]:
    """Each table's samples, which must all have labels of their own."""
    sample_lists = []
    for block in blocks:
        block.samples.require_labels(block.table_name, "sample")
        remedy = "Give each its own label, or see label_column= and header=."
        block.samples.require_unique_labels(block.table_name, "sample", remedy)
        sample_lists.append(_SampleList(block.table_name, block.samples.labels))

    if sample_sheet is not None:
        sample_sheet.require_unique_labels("sample")
        sample_lists.append(_SampleList(sample_sheet.name, sample_sheet.labels))
    return sample_lists


def _join_samples(sample_lists: list[_SampleList], join: Join) -> list[str]:
    """The Dataset's samples, in the order in which they first appear."""
    n_tables_with = Counter(label for table in sample_lists for label in table.labels)
    all_samples = list(n_tables_with)
    shared = [label for label in all_samples if n_tables_with[label] == len(sample_lists)]
    unshared = set(all_samples) - set(shared)
    if not unshared:
        return shared

    details = f"{_describe_absent(sample_lists, all_samples)}.{_spelling_hint(unshared)}"
    if not shared:
        raise ValueError(f"No sample is in every table: {details} Mend the labels.")
    if join == "exact":
        raise ValueError(f"The tables' samples differ: {details} Mend the labels, or change join=.")

    fate = "dropped" if join == "inner" else "kept, with missing values"
    warn(
        f"{len(unshared)} samples are not in every table, and are {fate}: {details}",
        UnmatchedWarning,
    )
    return shared if join == "inner" else all_samples


def _describe_absent(sample_lists: list[_SampleList], all_samples: list[str]) -> str:
    """Which samples each table lacks."""
    clauses = []
    for table in sample_lists:
        present = set(table.labels)
        absent = [label for label in all_samples if label not in present]
        if absent:
            clauses.append(f"{table.table_name} lacks {listing(absent, 10)}")
    return "; ".join(clauses)


def _spelling_hint(labels: Iterable[str]) -> str:
    """A sentence on labels that may be the same sample's, or nothing if there are none."""
    spellings = defaultdict(list)
    for label in sorted(labels):
        spellings[loose_spelling(label)].append(repr(label))

    alike = [" and ".join(group) for group in spellings.values() if len(group) > 1]
    if not alike:
        return ""
    return f" These differ only by case, spacing or leading zeros: {'; '.join(alike[:5])}."


def _refuse_strays(block: Block, samples: list[str]) -> None:
    """Refuse text among the data of the samples that are kept."""
    kept = set(samples)
    strays = [stray for stray in block.samples.strays if stray.label in kept]
    if not strays:
        return
    more = f", nor are {len(strays) - 1:,} more cells" if len(strays) > 1 else ""
    raise ValueError(
        f"{strays[0].description} is not a number{more}. Replace it, list it in missing=[...], "
        "or name its row or column in coords=[...] if that is an annotation."
    )

"""Reading what some layouts say above or below their table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import dropwhile, takewhile

from xsparse.io.tables.cells import Row, cell_texts, count_filled, first_filled, number_repeats
from xsparse.io.tables.layouts.layout import ByLabel, Notes


def _filled(rows: Iterable[Row]) -> Iterator[list[str]]:
    """The rows that are not blank, each from its first filled cell on."""
    return (cell_texts(cells[first_filled(cells) :]) for _, cells in rows if count_filled(cells))


def _above(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    header_line, _ = header
    return takewhile(lambda row: row[0] < header_line, rows)


def gct(name: str, header: Row, rows: Iterable[Row]) -> Notes:
    """Line 2 has the shape and, from version 1.3 on, the numbers of annotations."""
    *_, sizes = _filled(_above(header, rows))
    sizes = list(filter(None, sizes))
    if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"{name}: line 2 of a GCT file must hold 2 or 4 counts, not {sizes}.")

    n_rows, n_columns, *n_annotations = map(int, sizes)
    n_annotation_columns, n_annotation_rows = n_annotations or (1, 0)
    first = first_filled(header[1]) + 1
    return Notes(
        annotation_columns=range(first, first + n_annotation_columns),
        n_annotation_rows=n_annotation_rows,
        shape=(n_rows, n_columns),
    )


def geo(name: str, header: Row, rows: Iterable[Row]) -> Notes:
    """Each !Sample_ line has a cell for each sample. A characteristic's is "name: value"."""
    (_, *samples), *_ = _filled([header])
    lines = [cells for cells in _filled(_above(header, rows)) if cells[0].startswith("!Sample_")]
    for title, *cells in lines:
        if title == "!Sample_geo_accession":
            samples = cells

    characteristics: ByLabel = defaultdict(dict)
    others: ByLabel = {}
    titles = number_repeats([title.removeprefix("!Sample_") for title, *_ in lines])
    for title, (_, *cells) in zip(titles, lines, strict=True):
        by_sample = {sample: cell for sample, cell in zip(samples, cells, strict=False) if cell}
        if title.startswith("characteristics"):
            # Samples need not list theirs in the same order.
            suffix = "_ch2" if "_ch2" in title else ""
            for sample, cell in by_sample.items():
                key, colon, value = cell.partition(":")
                name = key.strip() + suffix if colon else title
                characteristics[name][sample] = value.strip() if colon else cell
        elif len(set(by_sample.values())) > 1 and title != "geo_accession":
            others[title] = by_sample  # protocols and addresses are the same for all
    return Notes(of_samples=others | characteristics)


def mwtab(name: str, header: Row, rows: Iterable[Row]) -> Notes:
    """The factors of each sample are above the table, and the metabolites' annotations below."""
    of_samples: ByLabel = defaultdict(dict)
    for title, *cells in _filled(_above(header, rows)):
        if title != "SUBJECT_SAMPLE_FACTORS":
            continue
        subject, sample, factors, additional, *_ = [*cells, "", "", "", ""]
        if subject not in ("-", ""):
            of_samples["subject"][sample] = subject
        pairs = [factor.partition(":") for factor in factors.split("|")]
        pairs += [entry.partition("=") for entry in re.split(r";(?=[^;=]+=)", additional)]
        for key, _, value in pairs:
            if value.strip() not in ("-", ""):
                of_samples[key.strip()].setdefault(sample, value.strip().rstrip(";"))

    section = dropwhile(lambda cells: cells[0] != "METABOLITES_START", _filled(rows))
    table = list(takewhile(lambda cells: cells[0] != "METABOLITES_END", section))[1:]
    of_features: ByLabel = defaultdict(dict)
    for metabolite, *cells in table[1:]:
        for title, cell in zip(table[0][1:], cells, strict=False):
            if cell:
                of_features[title].setdefault(metabolite, cell)
    return Notes(of_samples=of_samples, of_features=of_features)


def msdial(name: str, header: Row, rows: Iterable[Row]) -> Notes:
    """The rows above the header start over the last annotation column.

    After the samples come each class's mean and deviation, which the last of those rows marks.
    """
    _, titles = header
    above = [cell_texts(cells) for _, cells in _above(header, rows) if count_filled(cells) > 1]
    above = [cells for cells in above if first_filled(cells) > first_filled(titles)]
    last = first_filled(above[0]) if above else 0
    row_titles = [cells[last] for cells in above]
    if above and "class" not in map(str.casefold, row_titles):  # that column has been deleted
        last -= 1
        row_titles = [f"row_{k + 1}" for k in range(len(above))]

    summaries = {
        k for cells in above for k, cell in enumerate(cells) if cell in ("Average", "Stdev")
    }
    samples = [k for k in range(last + 1, len(titles)) if k not in summaries]
    of_samples = {
        title: {titles[k]: cells[k] for k in samples if k < len(cells)}
        for title, cells in zip(row_titles, above, strict=True)
    }
    return Notes(
        of_samples=of_samples,
        annotation_columns=range(last + 1),
        ignored_columns=sorted(k for k in summaries if k < len(titles)),
    )


def qiime_types(name: str, header: Row, rows: Iterable[Row]) -> Notes:
    """The row below the header says which columns are categorical, even if they hold numbers."""
    header_line, _ = header
    types = next(cells for line, cells in rows if line > header_line and count_filled(cells))
    is_text = [kind.strip().casefold() == "categorical" for kind in types]
    return Notes(text_columns=[column for column, text in enumerate(is_text) if text])

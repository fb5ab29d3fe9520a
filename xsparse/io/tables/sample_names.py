"""Recognising a sample under the names that programs give it.

R's `make.names` turns "3k-1" into "X3k.1", and counting programs call a sample by its file.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from xsparse.io.tables.cells import loose_spelling

_FILE = re.compile(
    r"(?:.*[/\\])?([^/\\]+?)(?:[._]sorted|[._]?Aligned(?:\.sortedByCoord)?\.out)?"
    r"\.(?:[bs]am|cram|cel|mzml|mzxml|cdf|raw|wiff|d)(?:\.gz)?",
    re.IGNORECASE,
)
_NOT_IN_R_NAMES = re.compile(r"[^\w.]")
_START_OF_R_NAMES = re.compile(r"[^\W\d_]|\.(?!\d)")


def as_r_name(label: str) -> str:
    """What R makes of a column's title."""
    prefix = "" if _START_OF_R_NAMES.match(label) else "X"
    return prefix + _NOT_IN_R_NAMES.sub(".", label)


def without_file_name(label: str) -> str:
    """The name within the path of an instrument's or an aligner's file; or else the label."""
    match = _FILE.fullmatch(label) if "." in label else None
    return label if match is None else match[1]


def spellings(labels: Iterable[str]) -> set[str]:
    """The labels in a form that their case, spacing, leading zeros and such names leave alike."""
    plain = (loose_spelling(without_file_name(label)) for label in labels)
    return {as_r_name(re.sub(r"^x0*(?=\d)", "", label)) for label in plain}


def share_known(labels: Collection[str], known: Collection[str]) -> float:
    """The share of the labels that are among the `known` spellings."""
    if not known:
        return 0
    own = spellings(filter(None, labels))
    return len(own.intersection(known)) / max(len(own), 1)


def original_names(tables: Sequence[Sequence[str]]) -> dict[str, str]:
    """For each label that a program made of another table's, that other one.

    A pair is left apart if any table has both, or if it is not the only such pair for either.
    """
    own = [set(labels) for labels in tables]
    unshared = set.union(*own) - set.intersection(*own)
    pairs = [(as_r_name(label), label) for label in unshared]
    pairs += [(label, without_file_name(label)) for label in unshared]
    pairs = [
        (made, original)
        for made, original in pairs
        if {made, original} <= unshared and not any({made, original} <= labels for labels in own)
    ]
    n_made = Counter(made for made, _ in pairs)
    n_originals = Counter((k, b) for a, b in pairs for k, labels in enumerate(own) if a in labels)
    is_repeated = {original for (_, original), count in n_originals.items() if count > 1}
    return {made: name for made, name in pairs if n_made[made] == 1 and name not in is_repeated}

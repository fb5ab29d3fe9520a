"""Between typed records and the flat keywords that users write and saved fits keep.

A method's function builds its records by hand, so that mypy can follow each argument. These two
are for the calls that get a method by its name, such as `tune`, and for the result's attrs.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import TypeVar, get_type_hints

RecordT = TypeVar("RecordT")


def flattened(record: object) -> dict[str, object]:
    """The fields of a dataclass by name, with those of the dataclasses in it in their place."""
    kind: type = type(record)
    nested = _nested_records(kind)
    keywords: dict[str, object] = {}
    for field in fields(kind):
        value = getattr(record, field.name)
        if field.name in nested:
            keywords |= flattened(value)
        else:
            keywords[field.name] = value
    return keywords


def assembled(kind: type[RecordT], keywords: Mapping[str, object]) -> RecordT:
    """The reverse. A field with no keyword keeps its default."""
    assert is_dataclass(kind)
    nested = _nested_records(kind)
    values: dict[str, object] = {}
    for field in fields(kind):
        if field.name in nested:
            values[field.name] = assembled(nested[field.name], keywords)
        elif field.name in keywords:
            values[field.name] = keywords[field.name]
    return kind(**values)


@cache
def _nested_records(kind: type) -> dict[str, type]:
    hints = get_type_hints(kind).items()
    return {name: hint for name, hint in hints if isinstance(hint, type) and is_dataclass(hint)}

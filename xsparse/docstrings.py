"""Describing an argument once, for all the functions that take it."""

import inspect
import re
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_HEADING = "Parameters\n----------\n"
_NEXT_HEADING = re.compile(r"^\w[\w ]*\n-{3,}\n|\Z", re.MULTILINE)
_ENTRY = re.compile(r"^([*\w]+(?:, [*\w]+)*)(.*(?:\n(?: .*)?$)*)", re.MULTILINE)
_STARS: dict[int, str] = {
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}


class _Entry(NamedTuple):
    """The names that share an entry, and all that follows them: a type and a description."""

    names: str
    text: str


def documented(*shared: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Complete a docstring's Parameters section, in the order of the signature.

    Each of `shared` lists parameters in numpydoc's form. A later description of a name replaces
    an earlier one, and the function's own replaces them all.
    """

    def complete(function: Callable[P, R]) -> Callable[P, R]:
        if function.__doc__ is None:  # under python -OO
            return function
        before, own, after = _around_parameters(inspect.cleandoc(function.__doc__))
        entries: dict[str, _Entry] = {}
        for text in (*shared, own):
            entries |= _entries(text)

        names_by_entry: dict[_Entry, list[str]] = {}
        for name, parameter in inspect.signature(function).parameters.items():
            stars = _STARS.get(parameter.kind, "")
            names_by_entry.setdefault(entries[name], []).append(stars + name)
        section = "\n".join(
            ", ".join(names) + entry.text for entry, names in names_by_entry.items()
        )
        function.__doc__ = f"{before}{_HEADING}{section}\n\n{after}"
        return function

    return complete


def _around_parameters(docstring: str) -> tuple[str, str, str]:
    """The text before the Parameters section, its body, and the text after it."""
    before, heading, rest = docstring.partition(_HEADING)
    if not heading:
        end = _next_section(docstring)
        return docstring[:end], "", docstring[end:]
    end = _next_section(rest)
    return before, rest[:end], rest[end:]


def _next_section(text: str) -> int:
    found = _NEXT_HEADING.search(text)
    assert found is not None
    return found.start()


def _entries(section: str) -> dict[str, _Entry]:
    """Each name's entry. An entry starts at the margin, and may be for several names."""
    entries = {}
    for names, text in _ENTRY.findall(section.strip()):
        for name in names.split(", "):
            entries[name.lstrip("*")] = _Entry(names, text.rstrip())
    return entries

"""The one rule for a user's names that a result cannot hold.

A name becomes text, each "/" becomes "_", and "_" is appended until the name is free.
"""

from collections.abc import Collection, Hashable, Iterable


def _spelled(name: Hashable) -> str:
    text = str(name).replace("/", "_")
    return text if text.strip(".") else text + "_"


def renaming(names: Iterable[Hashable], reserved: Collection[str]) -> dict[Hashable, str]:
    """The new name of each one that needs it."""
    names = sorted(set(names), key=str)
    taken = {*reserved, *(name for name in names if name == _spelled(name))}
    changes: dict[Hashable, str] = {}
    for name in names:
        if name in reserved or name != _spelled(name):
            new = _spelled(name)
            while new in taken:
                new += "_"
            changes[name] = new
            taken.add(new)
    return changes


def spelled_in(name: Hashable, names: Collection[Hashable]) -> Hashable:
    """How `names`, which may come from a result, spell a name from the data."""
    spellings = (name, _spelled(name), _spelled(name) + "_")
    return next((spelling for spelling in spellings if spelling in names), name)

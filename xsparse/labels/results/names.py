"""The rule for those of a user's names that a result cannot hold.

A name becomes text, each "/" becomes "_", and "_" is appended until the name is free.
"""

from collections.abc import Collection, Hashable, Iterable


def renaming(names: Iterable[Hashable], reserved: Collection[Hashable]) -> dict[Hashable, str]:
    """The new name for each one that is reserved, or that a DataTree does not allow."""
    names = sorted(set(names), key=str)
    allowed = {name for name in names if name == _as_allowed(name)}
    taken = {*reserved, *allowed}

    changes: dict[Hashable, str] = {}
    for name in names:
        if name in allowed and name not in reserved:
            continue
        new_name = _as_allowed(name)
        while new_name in taken:
            new_name += "_"
        changes[name] = new_name
        taken.add(new_name)
    return changes


def spelled_in(name: Hashable, names: Collection[Hashable]) -> Hashable:
    """How `names`, which may come from a result, spell a name from the data."""
    allowed = _as_allowed(name)
    for spelling in (name, allowed, allowed + "_"):
        if spelling in names:
            return spelling
    return name


def _as_allowed(name: Hashable) -> str:
    """The name as text that a DataTree cannot mistake for a path."""
    text = str(name).replace("/", "_")
    is_only_dots = not text.strip(".")
    return text + "_" if is_only_dots else text

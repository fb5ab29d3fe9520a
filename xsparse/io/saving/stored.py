"""A fit as it lies in a file: under names that any file system takes, and with checksums.

Each node's own names, dims and attrs are in its notes, so the stored ones need only be distinct.
Format 1 stored the names as they were, and had no checksums.
"""

import hashlib
import json
import re
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xsparse.io.saving.encoding import NOTES, decode, encode, from_json, stored_names, to_json
from xsparse.version import FORMAT

MANIFEST = "xsparse_manifest"
CHECKSUM = "xsparse_checksum"
NODES_OF_FORMAT_1 = "xsparse_nodes"

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,47}")
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows has no files by these names


class ChangedError(ValueError):
    """A part of a stored fit is absent, or is not what was saved."""


def nodes_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each node's own variables, by path."""
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def to_stored(fit: xr.DataTree) -> xr.DataTree:
    """The tree to write."""
    nodes = nodes_of(fit)
    safe = _safe_names(nodes)
    stored, manifest = {}, []
    for path, ds in nodes.items():
        place = "/" + "/".join(safe[part] for part in path.split("/") if part)
        stored[place] = encode(ds, safe)
        manifest.append([place, path, _checksums(stored[place])])
    text = to_json(manifest)
    # The fit may be of an older format, but the file is not.
    stored["/"].attrs |= {"xsparse_format": FORMAT, MANIFEST: text, CHECKSUM: _digest(text)}
    return xr.DataTree.from_dict(stored)


def _safe_names(nodes: dict[str, xr.Dataset]) -> dict[Hashable, str]:
    """Plain names stay. Of those that differ by case alone one does, by choice in lower case."""

    def names() -> Iterator[Hashable]:
        for path, ds in nodes.items():
            yield from (*filter(None, path.split("/")), *ds.data_vars, *ds.coords, *ds.sizes)

    safe: dict[Hashable, str] = {}
    taken = set()
    for k, name in enumerate(sorted(dict.fromkeys(names()), key=lambda n: not str(n).islower())):
        text = name if isinstance(name, str) else ""
        is_plain = _PLAIN.fullmatch(text) and not _DEVICES.fullmatch(text.lower())
        safe[name] = text if is_plain and text.lower() not in taken else f"_{k}"
        taken.add(safe[name].lower())
    return safe


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def _checksums(ds: xr.Dataset) -> dict[Hashable, str]:
    """Of a node's notes, and of each variable's values, whichever container held them."""
    sums: dict[Hashable, str] = {"": _digest(ds.attrs[NOTES])}
    for name, variable in ds.variables.items():
        values = np.asarray(variable.values)
        content: str | bytes
        if values.dtype.kind == "f":  # containers keep neither a NaN's bits nor a zero's sign
            content = np.where(np.isnan(values), np.nan, values + 0).astype("<f8").tobytes()
        elif values.dtype.kind in "biu":
            content = values.astype("<i8").tobytes()
        else:
            content = json.dumps(values.ravel().tolist())
        sums[name] = _digest(f"{values.shape}{_digest(content)}")
    return sums


def is_stored(tree: xr.DataTree) -> bool:
    """Whether `save` wrote this, and not xarray's own methods."""
    return any(NOTES in node.attrs for node in tree.subtree)


def places_of(stored: xr.DataTree) -> dict[str, str]:
    """The path in the fit of each node that `save` wrote, by its path in the file."""
    if int(stored.attrs["xsparse_format"]) == 1 and MANIFEST not in stored.attrs:
        return {path: path for path in stored.attrs[NODES_OF_FORMAT_1].split("\n")}
    if _digest(stored.attrs[MANIFEST]) != stored.attrs[CHECKSUM]:
        raise ChangedError("its list of contents has changed")
    return {place: path for place, path, _ in from_json(stored.attrs[MANIFEST])}


def from_stored(stored: xr.DataTree) -> xr.DataTree:
    """The fit, if the file holds all of it unchanged. What was added to the file is not read."""
    nodes, places = nodes_of(stored), places_of(stored)
    for place, path, sums in from_json(stored.attrs.get(MANIFEST, "[]")):
        if place not in nodes or NOTES not in nodes[place].attrs:
            raise ChangedError(f"the node {path!r} is gone, or has lost its attrs")
        found = _checksums(nodes[place])
        if found[""] != sums.pop(""):
            raise ChangedError(f"the labels or attrs of {path!r} have changed")
        for name, checksum in sums.items():
            if found.get(name) != checksum:
                own = f"{path.rstrip('/')}/{stored_names(nodes[place])[name]}"
                raise ChangedError(f"{own!r} has changed, or lost some values")
    return xr.DataTree.from_dict({path: decode(nodes[place]) for place, path in places.items()})

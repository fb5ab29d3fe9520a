"""A fit as it lies in a file: under names that any file system takes, and with checksums.

Each node's real names, dims and attrs are in its notes, so the stored names need only be distinct.
The manifest, an attr of the root, lists each node with its real path and its checksums.
Format 1 stored the names as they were, and had no manifest.
"""

import hashlib
import json
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsparse.io.saving.encoding import NOTES, decode, encode, original_names
from xsparse.io.saving.tagged_json import from_json, to_json
from xsparse.version import FORMAT

MANIFEST = "xsparse_manifest"
MANIFEST_CHECKSUM = "xsparse_checksum"
NODES_OF_FORMAT_1 = "xsparse_nodes"

_NOTES_KEY = ""  # among a node's checksums; no stored variable has this name
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,47}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # no file can have such a name


class ChangedError(ValueError):
    """A part of a stored fit is absent, or is not what was saved."""


class _ManifestEntry(NamedTuple):
    """One node. It is saved as a list, so the order of the fields is fixed."""

    stored_path: str
    path: str
    checksums: dict[Hashable, str]


def to_stored(fit: xr.DataTree) -> xr.DataTree:
    """The tree to write."""
    nodes = nodes_of(fit)
    safe_names = _safe_names(nodes)

    stored_nodes = {}
    entries = []
    for path, ds in nodes.items():
        stored_path = "/" + "/".join(safe_names[part] for part in _path_parts(path))
        stored_nodes[stored_path] = encode(ds, safe_names)
        entries.append(_ManifestEntry(stored_path, path, _checksums(stored_nodes[stored_path])))

    manifest = to_json([list(entry) for entry in entries])
    stored_nodes["/"].attrs |= {
        "xsparse_format": FORMAT,  # the fit may be of an older format, but the file is not
        MANIFEST: manifest,
        MANIFEST_CHECKSUM: _sha256(manifest),
    }
    return xr.DataTree.from_dict(stored_nodes)


def from_stored(stored: xr.DataTree) -> xr.DataTree:
    """The fit, if the file holds all of it unchanged. What was added to the file is not read."""
    stored_nodes = nodes_of(stored)
    paths = original_paths(stored)
    for entry in _read_manifest(stored):
        _verify(stored_nodes.get(entry.stored_path), entry)

    nodes = {path: decode(stored_nodes[stored_path]) for stored_path, path in paths.items()}
    return xr.DataTree.from_dict(nodes)


def nodes_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each node without the coords that it inherits, by path."""
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def full_name(path: str, name: Hashable) -> str:
    """What messages call a variable or attr of the node at this path."""
    return f"{path.rstrip('/')}/{name}"


def format_of(tree: xr.DataTree) -> int:
    """The version of the format, or 0 if the tree is not a fit."""
    return int(tree.attrs.get("xsparse_format", 0))


def is_readable_fit(tree: xr.DataTree) -> bool:
    """Whether the tree is a fit, in a format that this release knows."""
    return 0 < format_of(tree) <= FORMAT


def is_stored(tree: xr.DataTree) -> bool:
    """Whether `save` wrote this tree, and not xarray's own methods."""
    return any(NOTES in node.attrs for node in tree.subtree)


def original_paths(stored: xr.DataTree) -> dict[str, str]:
    """The path in the fit of each node that `save` wrote, by its path in the file."""
    if format_of(stored) == 1 and MANIFEST not in stored.attrs:
        return {path: path for path in stored.attrs[NODES_OF_FORMAT_1].split("\n")}
    if _sha256(stored.attrs[MANIFEST]) != stored.attrs[MANIFEST_CHECKSUM]:
        raise ChangedError("its list of contents has changed")
    return {entry.stored_path: entry.path for entry in _read_manifest(stored)}


def _read_manifest(stored: xr.DataTree) -> list[_ManifestEntry]:
    manifest = stored.attrs.get(MANIFEST, "[]")
    return [_ManifestEntry(*fields) for fields in from_json(manifest)]


def _path_parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part]


def _safe_names(nodes: Mapping[str, xr.Dataset]) -> dict[Hashable, str]:
    """The name to store for each name in the fit: itself if it is plain, or else a number.

    Some file systems ignore case. So of names that differ by case alone only one stays, which is
    the one in lower case if there is one.
    """
    names = dict.fromkeys(_all_names(nodes))
    lower_case_first = sorted(names, key=lambda name: not str(name).islower())

    safe_names: dict[Hashable, str] = {}
    taken = set()
    for number, name in enumerate(lower_case_first):
        if isinstance(name, str) and _is_plain(name) and name.lower() not in taken:
            safe_names[name] = name
            taken.add(name.lower())
        else:
            safe_names[name] = f"_{number}"  # no plain name starts with an underscore
    return safe_names


def _all_names(nodes: Mapping[str, xr.Dataset]) -> Iterator[Hashable]:
    for path, ds in nodes.items():
        yield from _path_parts(path)
        yield from ds.data_vars
        yield from ds.coords
        yield from ds.sizes


def _is_plain(name: str) -> bool:
    return bool(_PLAIN_NAME.fullmatch(name)) and not _WINDOWS_DEVICE.fullmatch(name.lower())


def _verify(node: xr.Dataset | None, entry: _ManifestEntry) -> None:
    """Raise ChangedError unless the node is as the manifest says."""
    if node is None or NOTES not in node.attrs:
        raise ChangedError(f"the node {entry.path!r} is gone, or has lost its attrs")

    found = _checksums(node)
    if found[_NOTES_KEY] != entry.checksums[_NOTES_KEY]:
        raise ChangedError(f"the labels or attrs of {entry.path!r} have changed")
    for stored_name, checksum in entry.checksums.items():
        if found.get(stored_name) != checksum:
            name = full_name(entry.path, original_names(node)[stored_name])
            raise ChangedError(f"{name!r} has changed, or lost some values")


def _checksums(node: xr.Dataset) -> dict[Hashable, str]:
    """The checksums of a node's notes and of each of its variables."""
    checksums: dict[Hashable, str] = {_NOTES_KEY: _sha256(node.attrs[NOTES])}
    for name, variable in node.variables.items():
        values = np.asarray(variable.values)
        digest = _sha256(_canonical_form(values))
        checksums[name] = _sha256(f"{values.shape}{digest}")
    return checksums


def _canonical_form(values: np.ndarray) -> str | bytes:
    """The values in a form that does not depend on the container that held them."""
    if values.dtype.kind == "f":
        # Containers keep neither the bits of a NaN nor the sign of a zero, which adding 0 drops.
        values = np.where(np.isnan(values), np.nan, values + 0)
        return values.astype("<f8").tobytes()
    if values.dtype.kind in "biu":
        return values.astype("<i8").tobytes()
    return json.dumps(values.ravel().tolist())


def _sha256(content: str | bytes) -> str:
    if isinstance(content, str):
        content = content.encode()
    return hashlib.sha256(content).hexdigest()

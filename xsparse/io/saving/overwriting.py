"""Deciding whether a save may replace what is at its path: an earlier fit, and nothing else."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import xarray as xr

from xsparse.exceptions import listing
from xsparse.io.saving.containers import READ_ERRORS, open_tree
from xsparse.io.saving.encoding import NOTES, READABLE_ATTRS, original_names
from xsparse.io.saving.stored_tree import (
    MANIFEST,
    MANIFEST_CHECKSUM,
    NODES_OF_FORMAT_1,
    full_name,
    is_readable_fit,
    is_stored,
    nodes_of,
    original_paths,
)
from xsparse.labels.results.schema import DESCRIPTIONS, NODES

_ATTRS_OF_SAVE = {*READABLE_ATTRS, NOTES, MANIFEST, MANIFEST_CHECKSUM, NODES_OF_FORMAT_1}
# The metadata of Zarr 3 and Zarr 2, and what the file browsers of macOS and Windows leave behind.
_METADATA_FILES = {
    *("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata"),
    *(".DS_Store", "Thumbs.db"),
}
_CHUNK_FILE = re.compile(r"c|(c[./])?\d+([./]\d+)*")


def require_replaceable(target: Path, name: str, new_fit: xr.DataTree, *, is_zarr: bool) -> None:
    """Raise FileExistsError if saving at the target would lose anything but an earlier fit."""
    if not target.exists() or _is_empty(target):
        return
    if not (target.is_file() or target.is_dir()):  # reading a pipe or a device might never end
        raise FileExistsError(f"{name!r} is not an ordinary file. Choose another path.")

    try:
        with open_tree(target, is_zarr=is_zarr and target.is_dir()) as tree:
            is_fit = is_readable_fit(tree)
            additions = _additions(tree, target, new_fit) if is_fit else []
    except READ_ERRORS:
        is_fit = False

    advice = "Choose another path, or delete it yourself."
    if not is_fit:
        raise FileExistsError(f"{name!r} exists, and holds no fit that can be read. {advice}")
    if additions:
        raise FileExistsError(
            f"{name!r} holds {listing(sorted(additions))} beside a fit, which saving would "
            f"delete. {advice}"
        )


def _is_empty(path: Path) -> bool:
    if path.is_dir():
        return not any(path.iterdir())
    return path.is_file() and path.stat().st_size == 0


def _additions(tree: xr.DataTree, path: Path, new_fit: xr.DataTree) -> list[str]:
    """The names of what the opened file or store holds beside its fit."""
    if is_stored(tree):
        additions = list(_added_to_saved_fit(tree, new_fit))
    else:
        additions = list(_added_to_plain_fit(tree))
    if not additions and path.is_dir():
        additions = list(_added_files(tree, path))
    return additions


def _added_to_saved_fit(tree: xr.DataTree, new_fit: xr.DataTree) -> Iterator[str]:
    """The groups, variables and attrs that `save` did not write, or would not write again."""
    paths = original_paths(tree)
    replaceable_groups = {"", *NODES, *new_fit.children}

    for stored_path, node in nodes_of(tree).items():
        if stored_path not in paths or NOTES not in node.attrs:
            yield stored_path
            continue

        # A group that was added in memory, and saved with the fit, may give way only to itself.
        if _top_group(paths[stored_path]) not in replaceable_groups:
            yield paths[stored_path]

        added = node.variables.keys() - original_names(node).keys()
        added |= node.attrs.keys() - _ATTRS_OF_SAVE
        for name, variable in node.variables.items():
            added |= {f"{name}/{attr}" for attr in variable.attrs.keys() - _ATTRS_OF_SAVE}
        for name in added:
            yield full_name(stored_path, name)


def _added_to_plain_fit(tree: xr.DataTree) -> Iterator[str]:
    """A fit that xarray wrote has no manifest, so whatever has no name of a fit's was added."""
    layout = json.loads(tree["model"].attrs["layout"])
    blocks = {name for name, *_ in layout["blocks"]}

    for node in tree.subtree:
        group = _top_group(node.path)
        if group and group not in NODES:
            yield node.path
        elif group != "model":
            added = node.data_vars.keys() - DESCRIPTIONS.keys()
            if group:  # at the root, a variable with a block's name is the user's data
                added -= blocks
            for name in added:
                yield full_name(node.path, name)


def _top_group(path: str) -> str:
    """The first part of a node's path, which is empty for the root."""
    return path.removeprefix("/").partition("/")[0]


def _added_files(tree: xr.DataTree, store: Path) -> Iterator[str]:
    """The files in a Zarr store that belong to none of its groups and arrays."""
    groups: set[str] = set()
    arrays: set[str] = set()
    for path, node in nodes_of(tree).items():
        groups.add(path.lstrip("/") or ".")
        names = original_names(node) if NOTES in node.attrs else node.variables
        arrays.update(full_name(path, name).lstrip("/") for name in names)

    for file in store.rglob("*"):
        is_folder = file.is_dir() and not file.is_symlink()
        relative = file.relative_to(store)
        if not is_folder and not _belongs_to_store(relative, groups, arrays):
            yield relative.as_posix()


def _belongs_to_store(file: Path, groups: Collection[str], arrays: Collection[str]) -> bool:
    """Whether a file is a chunk of an array, or the metadata of an array or a group."""
    array = next((folder for folder in file.parents if folder.as_posix() in arrays), None)
    if array is not None and _CHUNK_FILE.fullmatch(file.relative_to(array).as_posix()):
        return True
    is_in_group_or_array = file.parent.as_posix() in groups or file.parent == array
    return is_in_group_or_array and file.name in _METADATA_FILES

"""Putting a new file or store in place of an earlier fit, and of nothing else."""

import json
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import xarray as xr

from xsparse.io.saving import stored
from xsparse.io.saving.encoding import NOTES, READABLE, stored_names
from xsparse.labels.results.schema import DESCRIPTIONS, NODES

_OWN_ATTRS = {*READABLE, NOTES, stored.MANIFEST, stored.CHECKSUM, stored.NODES_OF_FORMAT_1}
_METADATA = {"zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata", ".DS_Store", "Thumbs.db"}
_CHUNK = re.compile(r"c|(c[./])?\d+([./]\d+)*")


def strangers(tree: xr.DataTree, path: Path, new: xr.DataTree) -> list[str]:
    """What the opened file or store holds beside a fit, and would lose to the `new` one."""
    found = list(_beside_saved(tree, new) if stored.is_stored(tree) else _beside_plain(tree))
    if not found and path.is_dir():
        found = list(_stray_files(tree, path))
    return found


def _beside_saved(tree: xr.DataTree, new: xr.DataTree) -> Iterator[str]:
    places = stored.places_of(tree)
    for place, ds in stored.nodes_of(tree).items():
        if place not in places or NOTES not in ds.attrs:
            yield place
            continue
        # A group that was added in memory, and saved with the fit, may give way only to itself.
        if places[place].split("/")[1] not in {"", *NODES, *new.children}:
            yield places[place]
        added = (ds.variables.keys() - stored_names(ds).keys()) | (ds.attrs.keys() - _OWN_ATTRS)
        for name, variable in ds.variables.items():
            added |= {f"{name}/{attr}" for attr in variable.attrs.keys() - _OWN_ATTRS}
        yield from (f"{place.rstrip('/')}/{name}" for name in added)


def _beside_plain(tree: xr.DataTree) -> Iterator[str]:
    """A fit that xarray wrote has no list of contents, so its names must be a fit's."""
    blocks = {name for name, *_ in json.loads(tree["model"].attrs["layout"])["blocks"]}
    for node in tree.subtree:
        top = node.path.split("/")[1]
        if top and top not in NODES:
            yield node.path
        elif top != "model":
            # The root holds no block, so a variable there by a block's name is the user's data.
            added = node.data_vars.keys() - DESCRIPTIONS.keys() - (blocks if top else set())
            yield from (f"{node.path.rstrip('/')}/{name}" for name in added)


def _stray_files(tree: xr.DataTree, store: Path) -> Iterator[str]:
    groups = {node.path.lstrip("/") or "." for node in tree.subtree}
    arrays = {
        f"{path}/{name}".lstrip("/")
        for path, ds in stored.nodes_of(tree).items()
        for name in (stored_names(ds) if NOTES in ds.attrs else ds.variables)
    }
    for file in store.rglob("*"):
        own = file.relative_to(store)
        if file.is_dir() and not file.is_symlink():
            continue
        array = next((folder for folder in own.parents if folder.as_posix() in arrays), None)
        if array is not None and _CHUNK.fullmatch(own.relative_to(array).as_posix()):
            continue
        if not (own.name in _METADATA and (own.parent.as_posix() in groups or own.parent == array)):
            yield own.as_posix()


def replace(target: Path, content: bytes | memoryview | Mapping[str, bytes]) -> None:
    """Write a file, or a folder of files, beside the target, and move it there once it is whole."""
    with tempfile.TemporaryDirectory(prefix=".xsparse-", dir=target.parent) as folder:
        draft, earlier = Path(folder, "draft"), Path(folder, "earlier")
        files = content.items() if isinstance(content, Mapping) else [("", content)]
        for name, own in files:
            _write(draft / name, own)
        if target.exists():
            _copy_permissions(target, draft)
        try:
            if target.is_dir() or (draft.is_dir() and target.exists()):  # no folder moves at once
                os.replace(target, earlier)
            os.replace(draft, target)
        finally:
            if earlier.exists() and not target.exists():
                shutil.move(earlier, target)


def _write(path: Path, content: bytes | memoryview) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # some file systems only now say that they are full


def _copy_permissions(earlier: Path, draft: Path) -> None:
    if earlier.is_dir() != draft.is_dir():
        return
    a_file = next((file for file in earlier.glob("*") if file.is_file()), None)
    for path in [*draft.rglob("*"), draft]:
        model = earlier / path.relative_to(draft)
        if not (model.exists() and model.is_dir() == path.is_dir()):
            model = earlier if path.is_dir() else a_file or path
        status = model.stat()
        for owner in status.st_uid, -1:  # only root may give a file away, but a group may do
            with suppress(OSError, AttributeError):
                os.chown(path, owner, status.st_gid)
        with suppress(OSError):  # not every file system has modes
            path.chmod(stat.S_IMODE(status.st_mode))

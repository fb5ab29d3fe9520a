"""Saving a fit so that a failure never leaves half a file, and loading it back."""

import io
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

from xsparse.exceptions import listing, optional
from xsparse.io.saving import replacing, seal, stored
from xsparse.version import FORMAT

# What a container's library raises for a file that is not its own, or is damaged.
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError)


def _local(path: str | os.PathLike[str]) -> Path:
    if re.match(r"[A-Za-z][\w+.-]+:[:/]", os.fspath(path)):
        raise ValueError(
            f"{os.fspath(path)!r} is a URL, and URLs are not supported. Save to or load from a "
            "local path, and copy the file or store with fsspec."
        )
    return Path(path).expanduser()


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _open(path: Path, *, is_zarr: bool) -> xr.DataTree:
    backend: dict[str, Any] = {"engine": "h5netcdf"}
    if is_zarr:
        optional("zarr", "zarr", "A Zarr store")
        backend = {"engine": "zarr", "consolidated": False}
    elif seal.is_broken(path):
        raise stored.ChangedError("its bytes have changed")
    return xr.open_datatree(path, decode_timedelta=True, **backend)


def save(fit: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a fit to netCDF, or to Zarr if the path ends in ".zarr".

    Names, categoricals, MultiIndexes and attrs of any plain type are kept, with checksums. An
    earlier fit at the path is replaced only once the new one is whole, and keeps its permissions.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    path : str or path
        Where to write, on a local or mounted disk.

    Raises
    ------
    FileExistsError
        If the path holds anything but a fit, or a fit to which something was added.
    OSError
        If the disk is full. An earlier fit is then as it was.

    Examples
    --------
    >>> import tempfile, xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(keep=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.sparse.save(f"{folder}/fit.nc")
    ...     xs.load_fit(f"{folder}/fit.nc").identical(fit)
    True
    """
    if "xsparse_format" not in fit.attrs:
        raise ValueError("This DataTree is not an xsparse fit. Write it with .to_netcdf().")
    is_zarr = _is_zarr(_local(path))
    target = _local(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it first."
        )
    _require_replaceable(target, os.fspath(path), fit, is_zarr=is_zarr)

    # In memory first: HDF5 can crash on a full disk, and Zarr goes on writing after an error.
    tree = stored.to_stored(fit)
    content = _as_zarr(tree) if is_zarr else _as_netcdf(tree)
    try:
        replacing.replace(target, content)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {os.fspath(path)!r}: {error.strerror or error}. Any earlier fit there "
            "is as it was. Make room, or save to another place.",
        ) from error


def _require_replaceable(target: Path, name: str, fit: xr.DataTree, *, is_zarr: bool) -> None:
    if not target.exists():
        return
    if target.is_dir() and not any(target.iterdir()):
        return
    if target.is_file() and not target.stat().st_size:
        return
    advice = "Choose another path, or delete it yourself."
    if not (target.is_file() or target.is_dir()):  # reading a pipe or a device could never end
        raise FileExistsError(f"{name!r} is not an ordinary file. Choose another path.")
    try:
        with _open(target, is_zarr=is_zarr and target.is_dir()) as tree:
            is_a_fit = 0 < int(tree.attrs.get("xsparse_format", 0)) <= FORMAT
            others = replacing.strangers(tree, target, fit) if is_a_fit else []
    except _UNREADABLE:
        is_a_fit = False
    if not is_a_fit:
        raise FileExistsError(f"{name!r} exists, and holds no fit that can be read. {advice}")
    if others:
        raise FileExistsError(
            f"{name!r} holds {listing(sorted(others))} beside a fit, which saving would delete. "
            f"{advice}"
        )


def _as_netcdf(tree: xr.DataTree) -> memoryview:
    packed = {
        node: {name: {"zlib": True} for name, v in ds.items() if v.dtype == bool and v.size > 10**5}
        for node, ds in stored.nodes_of(tree).items()
    }
    file = io.BytesIO()
    tree.to_netcdf(file, engine="h5netcdf", encoding=packed)
    seal.seal(file)
    return file.getbuffer()


def _as_zarr(tree: xr.DataTree) -> dict[str, bytes]:
    files: dict[str, Any] = {}
    store = optional("zarr", "zarr", "A Zarr store").storage.MemoryStore(files)
    tree.to_zarr(store, consolidated=False)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


def load_fit(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory. No code in the file is run.

    A fit from `save` that has changed or lost a part is refused.

    Parameters
    ----------
    path : str or path
        A netCDF file or a ".zarr" store from ``fit.sparse.save``, or a file from
        ``fit.to_netcdf``.

    Returns
    -------
    DataTree
        The fit as it was saved.

    Examples
    --------
    >>> import tempfile, xsparse as xs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xs.datasets.make_multiblock().sparse.sca().sparse.save(f"{folder}/fit.nc")
    ...     xs.load_fit(f"{folder}/fit.nc").attrs["method"]
    'sca'
    """
    source = _local(path)
    if not source.exists():
        raise FileNotFoundError(f"There is no saved fit at {str(path)!r}.")
    remedy = "Restore it from a copy; or delete it, and fit and save again."
    try:
        with _open(source, is_zarr=_is_zarr(source)) as opened:
            version = int(opened.attrs.get("xsparse_format", 0))
            tree = opened.load() if 0 < version <= FORMAT else None
        if tree is not None:
            return stored.from_stored(tree) if stored.is_stored(tree) else tree
    except stored.ChangedError as error:
        raise ValueError(f"{str(path)!r} is damaged: {error}. {remedy}") from None
    except _UNREADABLE as error:
        raise ValueError(f"{str(path)!r} is damaged, or is not a fit. {remedy}") from error
    if version:
        raise ValueError(
            f"{str(path)!r} has format {version}, which is newer than the {FORMAT} that this "
            "xsparse reads. Upgrade xsparse."
        )
    raise ValueError(f"{str(path)!r} is not an xsparse fit. Open data with xarray.open_dataset().")

"""Saving a fit so that a failure never leaves half a file, and loading it back."""

import os
import re
from pathlib import Path

import xarray as xr

from xsparse.io.saving import containers, stored_tree
from xsparse.io.saving.atomic_write import write_atomically
from xsparse.io.saving.overwriting import require_replaceable
from xsparse.labels.results.schema import HEADING
from xsparse.version import FORMAT

# A scheme has at least two letters, so that a Windows drive is not taken for one.
_URL = re.compile(r"[A-Za-z][\w+.-]+:[:/]")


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
    >>> import tempfile
    >>> import xsparse as xs
    >>> fit = xs.datasets.make_multiblock().sparse.sca(keep=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.sparse.save(f"{folder}/fit.nc")
    ...     later = xs.load_fit(f"{folder}/fit.nc")
    """
    if "xsparse_format" not in fit.attrs:
        raise ValueError("This DataTree is not an xsparse fit. Write it with .to_netcdf().")
    name = os.fspath(path)
    local = _local_path(path)
    is_zarr = containers.is_zarr_path(local)

    target = local.resolve()  # a link stays, and what it points to is replaced
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it first."
        )
    require_replaceable(target, name, fit, is_zarr=is_zarr)

    tree = stored_tree.to_stored(fit)
    content = containers.zarr_files(tree) if is_zarr else containers.netcdf_bytes(tree)
    try:
        write_atomically(target, content)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {name!r}: {error.strerror or error}. Any earlier fit there "
            "is as it was. Make room, or save to another place.",
        ) from error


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
    name = str(path)
    source = _local_path(path)
    if not source.exists():
        raise FileNotFoundError(f"There is no saved fit at {name!r}.")

    remedy = "Restore it from a copy; or delete it, and fit and save again."
    try:
        with containers.open_tree(source, is_zarr=containers.is_zarr_path(source)) as opened:
            version = stored_tree.format_of(opened)
            tree = opened.load() if stored_tree.is_readable_fit(opened) else None
        if tree is not None:
            fit = stored_tree.from_stored(tree) if stored_tree.is_stored(tree) else tree
            fit.name = HEADING  # a file does not keep the name of its root
            return fit
    except stored_tree.ChangedError as error:
        raise ValueError(f"{name!r} is damaged: {error}. {remedy}") from None
    except containers.READ_ERRORS as error:
        raise ValueError(f"{name!r} is damaged, or is not a fit. {remedy}") from error

    if version:
        raise ValueError(
            f"{name!r} has format {version}, which is newer than the {FORMAT} that this "
            "xsparse reads. Upgrade xsparse."
        )
    raise ValueError(f"{name!r} is not an xsparse fit. Open data with xarray.open_dataset().")


def _local_path(path: str | os.PathLike[str]) -> Path:
    if _URL.match(os.fspath(path)):
        raise ValueError(
            f"{os.fspath(path)!r} is a URL, and URLs are not supported. Save to or load from a "
            "local path, and copy the file or store with fsspec."
        )
    return Path(path).expanduser()

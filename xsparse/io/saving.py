"""Saving a fit so that a failure never leaves half a file, and loading it back."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import xarray as xr

from xsparse.exceptions import optional
from xsparse.io.encoding import NOTES, decode, encode
from xsparse.version import FORMAT


def _backend(path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".zarr":
        return {"engine": "h5netcdf"}
    optional("zarr", "zarr", "A Zarr store")
    return {"engine": "zarr", "consolidated": False}


def _nodes(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path: node.to_dataset(inherit=False) for node in tree.subtree}


def save(fit: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a fit to netCDF, or to Zarr if the path ends in ".zarr".

    Categoricals, MultiIndexes and attrs of any plain type are kept. An earlier file at the
    path is replaced only once the new one is whole.

    Parameters
    ----------
    fit : DataTree
        A fit, whole or sliced.
    path : str or path
        Where to write.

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
    target = Path(path).expanduser().resolve()
    is_zarr = _backend(Path(path))["engine"] == "zarr"
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it first."
        )
    if target.is_dir() and any(target.iterdir()) and not (is_zarr and _holds_a_fit(target)):
        raise FileExistsError(f"{str(path)!r} is a folder that holds no fit. Choose another path.")

    nodes = {node: encode(ds) for node, ds in _nodes(fit).items()}
    nodes["/"].attrs["xsparse_nodes"] = "\n".join(nodes)
    with tempfile.TemporaryDirectory(prefix=".xsparse-", dir=target.parent) as folder:
        draft, earlier = Path(folder, "draft"), Path(folder, "earlier")
        if is_zarr:
            xr.DataTree.from_dict(nodes).to_zarr(draft, consolidated=False)
        else:
            packed = {
                node: {
                    name: {"zlib": True}
                    for name, v in ds.items()
                    if v.dtype == bool and v.size > 10**5
                }
                for node, ds in nodes.items()
            }
            xr.DataTree.from_dict(nodes).to_netcdf(draft, engine="h5netcdf", encoding=packed)
        try:
            if target.is_dir() or (is_zarr and target.exists()):  # no folder is replaced at once
                os.replace(target, earlier)
            os.replace(draft, target)
        finally:
            if earlier.exists() and not target.exists():
                shutil.move(earlier, target)


def _holds_a_fit(store: Path) -> bool:
    root = store / "zarr.json"
    return root.is_file() and "xsparse_format" in root.read_text(encoding="utf-8")


def load_fit(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory. No code in the file is run.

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
    source = Path(path).expanduser()
    if not source.exists():
        raise FileNotFoundError(f"There is no saved fit at {str(path)!r}.")
    backend = _backend(source)
    damaged = f"{str(path)!r} is damaged, or is not a fit. Save it again with fit.sparse.save()."
    try:
        with xr.open_datatree(source, decode_timedelta=True, **backend) as opened:
            version = int(opened.attrs.get("xsparse_format", 0))
            stored = opened.load() if 0 < version <= FORMAT else None
        if stored is not None:
            return _decoded(stored) if NOTES in stored.attrs else stored
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(damaged) from error
    if version:
        raise ValueError(
            f"{str(path)!r} has format {version}, which is newer than the {FORMAT} that this "
            "xsparse reads. Upgrade xsparse."
        )
    raise ValueError(f"{str(path)!r} is not an xsparse fit. Open data with xarray.open_dataset().")


def _decoded(stored: xr.DataTree) -> xr.DataTree:
    nodes = _nodes(stored)
    order = stored.attrs["xsparse_nodes"].split("\n")
    return xr.DataTree.from_dict({path: decode(nodes[path]) for path in order})

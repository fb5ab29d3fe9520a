"""The two containers of a saved fit: a netCDF file and a Zarr store.

Both are built in memory, because HDF5 can crash on a full disk, and Zarr goes on writing after an
error.
"""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from xsparse.exceptions import optional
from xsparse.io.saving import seal
from xsparse.io.saving.stored_tree import ChangedError, nodes_of

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer

READ_ERRORS = (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError)
"""What a container's library raises for a file that is not its own, or is damaged."""

_LARGEST_UNCOMPRESSED_MASK = 10**5


def is_zarr_path(path: Path) -> bool:
    """Whether the path asks for a Zarr store. Any other gets netCDF."""
    return path.suffix.lower() == ".zarr"


def open_tree(path: Path, *, is_zarr: bool) -> xr.DataTree:
    """Open a file or a store, without loading its values."""
    if is_zarr:
        optional("zarr", "zarr", "A Zarr store")
        return xr.open_datatree(path, engine="zarr", decode_timedelta=True, consolidated=False)
    if seal.is_broken(path):
        raise ChangedError("its bytes have changed")
    return xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True)


def netcdf_bytes(tree: xr.DataTree) -> memoryview:
    """The content of the sealed netCDF file."""
    encoding = {}
    for path, node in nodes_of(tree).items():
        encoding[path] = {name: {"zlib": True} for name in node if _is_large_mask(node[name])}

    file = io.BytesIO()
    tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)
    seal.append(file)
    return file.getbuffer()


def _is_large_mask(array: xr.DataArray) -> bool:
    return array.dtype == bool and array.size > _LARGEST_UNCOMPRESSED_MASK


def zarr_files(tree: xr.DataTree) -> dict[str, bytes]:
    """The content of each file of the Zarr store, by its path in the store."""
    zarr = optional("zarr", "zarr", "A Zarr store")
    buffers: dict[str, Buffer] = {}
    tree.to_zarr(zarr.storage.MemoryStore(buffers), consolidated=False)
    return {path: buffer.to_bytes() for path, buffer in buffers.items()}

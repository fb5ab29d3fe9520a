"""Public data sets, read from the R packages that publish them."""

import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsparse.exceptions import optional, unknown

_HOST = "https://raw.githubusercontent.com"
_MIXOMICS = "mixOmicsTeam/mixOmics", "d732983ad52fdd7fb2496a7ca8ac1bec501a63ab"


class _File(NamedTuple):
    name: str
    repository: str
    commit: str
    sha256: str
    credit: str


_TCGA = _File(
    "breast.TCGA.rda",
    *_MIXOMICS,
    "0812db063ceee018470b59249a27289e8231909b9ec858c9b3e8fc9ead67af48",
    "The Cancer Genome Atlas",
)
_FILES = {
    "nutrimouse": _File(
        "nutrimouse.rda",
        *_MIXOMICS,
        "3c6212f3f13feb88e3ff8e48c855a284d496cf60ca1b53c7e5913978bf8261fc",
        "Martin et al. (2007)",
    ),
    "liver": _File(
        "liver.toxicity.rda",
        *_MIXOMICS,
        "af7c3865a437bc616eba63fac2a63e63d1acb234387e87730c97ee8cb5ead65d",
        "Bushel et al. (2007)",
    ),
    "srbct": _File(
        "srbct.rda",
        *_MIXOMICS,
        "2989126dc49eac62d0e40cff437fd86803460cc5b5c1963f64ac98ce3f7242e6",
        "Khan et al. (2001)",
    ),
    "tcga_train": _TCGA,
    "tcga_test": _TCGA,
    "caldana": _File(
        "caldana.rda",
        "cran/HDANOVA",
        "abf02165b78f05b1f5f31469f2d853d11492279a",
        "495afd7a830467f0d384c4ce605b0a444b801641afcf4fe2f22962f7713ca88c",
        "Caldana et al. (2011)",
    ),
    "metref": _File(
        "MetRef.RData",
        "cran/KODAMA",
        "7b1c47a3579ca876ef8423f16589ec792c27274e",
        "7b0ae52074d4ea7443e000cd0137fae9adf790c84280dd45ff3239e65133cf72",
        "Assfalg et al. (2008)",
    ),
    "uch": _File(
        "UCH.RData",
        "ManonMartin/limpca",
        "d7869a9d1aaf927775c0c2df5bb1f0f5064b6742",
        "30a88c8b7b5ede5f80e50e5736e869c10c3b6b2d37460e1ef6771636686dd051",
        "Martin (2020)",
    ),
}


def _dataset(
    blocks: dict[str, tuple[str, Any]], *, named: bool = False, **factors: Any
) -> xr.Dataset:
    """From each block's feature dim and R table; samples keep their names if `named`."""
    ds = xr.Dataset()
    for name, (dim, table) in blocks.items():
        frame: Any = table.to_pandas() if isinstance(table, xr.DataArray) else table
        ds[name] = ("sample", dim), frame.to_numpy(float, copy=True)
        ds.coords[dim] = np.asarray(frame.columns, str)
    numbers = [f"s{k:03}" for k in range(1, len(frame) + 1)]
    ds.coords["sample"] = np.asarray(frame.index if named else numbers, str)
    for name, values in factors.items():
        own = np.asarray(values)
        ds.coords[name] = "sample", own if own.dtype.kind == "i" else own.astype(str)
    return ds


def _whole(values: Any) -> np.ndarray:
    return np.asarray(values).astype(float).astype(int)


def _tcga(part: Any) -> xr.Dataset:
    dims = {"mrna": "gene", "mirna": "mir", "protein": "antibody"}
    blocks = {name: (dim, part[name]) for name, dim in dims.items() if name in part}
    return _dataset(blocks, named=True, subtype=part["subtype"])


_BUILDERS: dict[str, Callable[[Any], xr.Dataset]] = {
    "nutrimouse": lambda r: _dataset(
        {"expression": ("gene", r["gene"]), "lipids": ("lipid", r["lipid"])},
        diet=r["diet"],
        genotype=r["genotype"],
    ),
    "liver": lambda r: _dataset(
        {"expression": ("gene", r["gene"]), "clinic": ("marker", r["clinic"])},
        named=True,
        dose=_whole(r["treatment"]["Dose.Group"]),
        hours=_whole(r["treatment"]["Time.Group"]),
    ),
    "srbct": lambda r: _dataset({"expression": ("gene", r["gene"])}, tumour=r["class"]),
    "tcga_train": lambda r: _tcga(r["data.train"]),
    "tcga_test": lambda r: _tcga(r["data.test"]),
    "caldana": lambda r: _dataset(
        {"metabolites": ("metabolite", r["compounds"])}, light=r["light"], time=_whole(r["time"])
    ),
    "metref": lambda r: _dataset(
        {"spectra": ("bin", r["data"])}, donor=r["donor"], gender=r["gender"]
    ),
    "uch": lambda r: _dataset(
        {"spectra": ("ppm", r["outcomes"])},
        named=True,
        **{name.lower(): r["design"][name] for name in ("Hippurate", "Citrate", "Time")},
    ),
}


def load(name: str) -> xr.Dataset:
    """Load a public data set, from the folder in ``XSPARSE_DATA_DIR`` or else by one download.

    The data belong to the people credited in the attrs, and come with the licence of the R
    package that publishes them. Each file is pinned to a commit and checked by its SHA-256.

    Parameters
    ----------
    name : {"nutrimouse", "liver", "srbct", "tcga_train", "tcga_test", "caldana", "metref", "uch"}
        The data set.

    Returns
    -------
    Dataset
        Its blocks and design factors, with `source` and `url` in attrs.

    Examples
    --------
    >>> import xsparse as xs
    >>> xs.datasets.load("nutrimouse")["lipids"].shape  # doctest: +SKIP
    (40, 21)
    """
    if name not in _FILES:
        raise unknown("data set", name, _FILES)
    file = _FILES[name]
    rdata = optional("rdata", "data", "A public data set")
    url = f"{_HOST}/{file.repository}/{file.commit}/data/{file.name}"
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    if name == "caldana":  # its data frame holds a matrix, which pandas cannot
        classes |= dict.fromkeys(["data.frame", "AsIs"], lambda columns, _: columns)
    path = _fetch(file, url)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # these files do not state their encoding
        (content,) = rdata.read_rda(path, constructor_dict=classes).values()
    source = f"{file.credit}, through the R package {file.repository.split('/')[1]}"
    return _BUILDERS[name](content).assign_attrs(source=source, url=url)


def _fetch(file: _File, url: str) -> Path:
    folder = os.environ.get("XSPARSE_DATA_DIR")
    if folder and (local := Path(folder, file.name).expanduser()).exists():
        if hashlib.sha256(local.read_bytes()).hexdigest() != file.sha256:
            raise ValueError(f"{local} fails its checksum. Replace it with {url}, or delete it.")
        return local
    pooch = optional("pooch", "data", "Downloading a data set")
    try:
        return Path(
            pooch.retrieve(url, f"sha256:{file.sha256}", file.name, pooch.os_cache("xsparse"))
        )
    except OSError as error:
        where = folder or "a folder, and set XSPARSE_DATA_DIR to that"
        raise OSError(f"Cannot download {file.name}. Fetch {url} and put it in {where}.") from error
    except ValueError as error:
        raise ValueError(f"The download of {url} fails its checksum, and was discarded.") from error

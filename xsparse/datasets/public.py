"""Public data sets, read from the R packages that publish them."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xsparse.exceptions import optional, unknown

_FOLDER_VARIABLE = "XSPARSE_DATA_DIR"
_HOST = "https://raw.githubusercontent.com"
_MIXOMICS = "mixOmicsTeam/mixOmics"
_MIXOMICS_COMMIT = "d732983ad52fdd7fb2496a7ca8ac1bec501a63ab"

RObject: TypeAlias = Any
"""What rdata makes of an R object: a dict, a DataFrame, a DataArray or an array."""


class _File(NamedTuple):
    """An R data file in the `data` folder of a repository."""

    name: str
    repository: str
    commit: str
    sha256: str
    credit: str

    @property
    def url(self) -> str:
        return f"{_HOST}/{self.repository}/{self.commit}/data/{self.name}"

    @property
    def package(self) -> str:
        return self.repository.partition("/")[2]


_TCGA = _File(
    name="breast.TCGA.rda",
    repository=_MIXOMICS,
    commit=_MIXOMICS_COMMIT,
    sha256="0812db063ceee018470b59249a27289e8231909b9ec858c9b3e8fc9ead67af48",
    credit="The Cancer Genome Atlas",
)
_FILES = {
    "nutrimouse": _File(
        name="nutrimouse.rda",
        repository=_MIXOMICS,
        commit=_MIXOMICS_COMMIT,
        sha256="3c6212f3f13feb88e3ff8e48c855a284d496cf60ca1b53c7e5913978bf8261fc",
        credit="Martin et al. (2007)",
    ),
    "liver": _File(
        name="liver.toxicity.rda",
        repository=_MIXOMICS,
        commit=_MIXOMICS_COMMIT,
        sha256="af7c3865a437bc616eba63fac2a63e63d1acb234387e87730c97ee8cb5ead65d",
        credit="Bushel et al. (2007)",
    ),
    "srbct": _File(
        name="srbct.rda",
        repository=_MIXOMICS,
        commit=_MIXOMICS_COMMIT,
        sha256="2989126dc49eac62d0e40cff437fd86803460cc5b5c1963f64ac98ce3f7242e6",
        credit="Khan et al. (2001)",
    ),
    "tcga_train": _TCGA,
    "tcga_test": _TCGA,
    "vac18": _File(
        name="vac18.rda",
        repository=_MIXOMICS,
        commit=_MIXOMICS_COMMIT,
        sha256="e5d4e5bb57774dd8df43edbee22985fd02d15e7fde172978d3121da5827547c1",
        credit="Salmon-Ceron et al. (2010)",
    ),
    "sacurine": _File(
        name="sacurine.rdata",
        repository="bioc/ropls",
        commit="e7c2554b0ebd801e08d11d0a2a219304ef7ea8c4",
        sha256="dcdc931962a2d165e83980689021e452ea890853ec0a02516944dd1359725fb3",
        credit="Thevenot et al. (2015)",
    ),
    "caldana": _File(
        name="caldana.rda",
        repository="cran/HDANOVA",
        commit="abf02165b78f05b1f5f31469f2d853d11492279a",
        sha256="495afd7a830467f0d384c4ce605b0a444b801641afcf4fe2f22962f7713ca88c",
        credit="Caldana et al. (2011)",
    ),
    "metref": _File(
        name="MetRef.RData",
        repository="cran/KODAMA",
        commit="7b1c47a3579ca876ef8423f16589ec792c27274e",
        sha256="7b0ae52074d4ea7443e000cd0137fae9adf790c84280dd45ff3239e65133cf72",
        credit="Assfalg et al. (2008)",
    ),
    "uch": _File(
        name="UCH.RData",
        repository="ManonMartin/limpca",
        commit="d7869a9d1aaf927775c0c2df5bb1f0f5064b6742",
        sha256="30a88c8b7b5ede5f80e50e5736e869c10c3b6b2d37460e1ef6771636686dd051",
        credit="Martin (2020)",
    ),
}


def _dataset(
    blocks: Mapping[str, tuple[str, RObject]],
    factors: Mapping[str, RObject],
    *,
    keep_sample_names: bool = False,
) -> xr.Dataset:
    """A Dataset from each block's feature dim and R table. By default the samples are numbered."""
    ds = xr.Dataset()
    for name, (feature_dim, table) in blocks.items():
        frame: RObject = table.to_pandas() if isinstance(table, xr.DataArray) else table
        ds[name] = ("sample", feature_dim), frame.to_numpy(float, copy=True)
        ds.coords[feature_dim] = np.asarray(frame.columns, str)

    if keep_sample_names:
        samples = frame.index
    else:
        samples = [f"s{number:03}" for number in range(1, len(frame) + 1)]
    ds.coords["sample"] = np.asarray(samples, str)

    for name, factor in factors.items():
        levels = np.asarray(factor)
        if levels.dtype.kind not in "if":
            levels = levels.astype(str)
        ds.coords[str(name)] = "sample", levels
    return ds


def _as_integers(factor: RObject) -> np.ndarray:
    """Whole numbers that R holds as floats or as the levels of a factor."""
    return np.asarray(factor).astype(float).astype(int)


def _nutrimouse(data: RObject) -> xr.Dataset:
    blocks = {"expression": ("gene", data["gene"]), "lipids": ("lipid", data["lipid"])}
    return _dataset(blocks, {"diet": data["diet"], "genotype": data["genotype"]})


def _liver(data: RObject) -> xr.Dataset:
    blocks = {"expression": ("gene", data["gene"]), "clinic": ("marker", data["clinic"])}
    factors = {
        "dose": _as_integers(data["treatment"]["Dose.Group"]),
        "hours": _as_integers(data["treatment"]["Time.Group"]),
    }
    return _dataset(blocks, factors, keep_sample_names=True)


def _srbct(data: RObject) -> xr.Dataset:
    return _dataset({"expression": ("gene", data["gene"])}, {"tumour": data["class"]})


def _tcga(part: RObject) -> xr.Dataset:
    """The training part, or the test part, which has no proteins."""
    dims = {"mrna": "gene", "mirna": "mir", "protein": "antibody"}
    blocks = {name: (dim, part[name]) for name, dim in dims.items() if name in part}
    return _dataset(blocks, {"subtype": part["subtype"]}, keep_sample_names=True)


def _vac18(data: RObject) -> xr.Dataset:
    factors = {"stimulation": data["stimulation"], "subject": _as_integers(data["sample"])}
    return _dataset({"expression": ("probe", data["genes"])}, factors)


def _sacurine(data: RObject) -> xr.Dataset:
    blocks = {"metabolites": ("metabolite", data["dataMatrix"])}
    ds = _dataset(blocks, dict(data["sampleMetadata"].items()), keep_sample_names=True)
    classes = np.asarray(data["variableMetadata"]["chemicalClass"], str)
    return ds.assign_coords(chemical_class=("metabolite", classes))


def _caldana(data: RObject) -> xr.Dataset:
    factors = {"light": data["light"], "time": _as_integers(data["time"])}
    return _dataset({"metabolites": ("metabolite", data["compounds"])}, factors)


def _metref(data: RObject) -> xr.Dataset:
    factors = {"donor": data["donor"], "gender": data["gender"]}
    return _dataset({"spectra": ("bin", data["data"])}, factors)


def _uch(data: RObject) -> xr.Dataset:
    factors = {name.lower(): data["design"][name] for name in ("Hippurate", "Citrate", "Time")}
    return _dataset({"spectra": ("ppm", data["outcomes"])}, factors, keep_sample_names=True)


_BUILDERS: dict[str, Callable[[RObject], xr.Dataset]] = {
    "nutrimouse": _nutrimouse,
    "liver": _liver,
    "srbct": _srbct,
    "tcga_train": lambda data: _tcga(data["data.train"]),
    "tcga_test": lambda data: _tcga(data["data.test"]),
    "vac18": _vac18,
    "sacurine": _sacurine,
    "caldana": _caldana,
    "metref": _metref,
    "uch": _uch,
}


def load(name: str) -> xr.Dataset:
    """Load a public data set, from the folder in ``XSPARSE_DATA_DIR`` or else by one download.

    The data belong to the people credited in the attrs, and come with the licence of the R
    package that publishes them. Each file is pinned to a commit and checked by its SHA-256.

    Parameters
    ----------
    name : str
        One of "nutrimouse", "liver", "srbct", "tcga_train", "tcga_test", "vac18", "sacurine",
        "caldana", "metref" and "uch".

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

    constructors = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    if name == "caldana":  # its data frame holds a matrix, which one of pandas cannot
        constructors |= dict.fromkeys(["data.frame", "AsIs"], lambda columns, _attrs: columns)

    path = _local_copy(file) or _download(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # these files do not state their encoding
        (data,) = rdata.read_rda(path, constructor_dict=constructors).values()

    source = f"{file.credit}, through the R package {file.package}"
    return _BUILDERS[name](data).assign_attrs(source=source, url=file.url)


def _local_copy(file: _File) -> Path | None:
    """The file in the user's data folder, if it is there."""
    folder = os.environ.get(_FOLDER_VARIABLE)
    if not folder:
        return None
    path = Path(folder, file.name).expanduser()
    if not path.exists():
        return None
    if hashlib.sha256(path.read_bytes()).hexdigest() != file.sha256:
        raise ValueError(f"{path} fails its checksum. Replace it with {file.url}, or delete it.")
    return path


def _download(file: _File) -> Path:
    """The file in the cache, into which it is downloaded the first time."""
    pooch = optional("pooch", "data", "Downloading a data set")
    try:
        cache = pooch.os_cache("xsparse")
        return Path(pooch.retrieve(file.url, f"sha256:{file.sha256}", file.name, cache))
    except OSError as error:
        folder = os.environ.get(_FOLDER_VARIABLE) or f"a folder, and set {_FOLDER_VARIABLE} to that"
        raise OSError(
            f"Cannot download {file.name}. Fetch {file.url} and put it in {folder}."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"The download of {file.url} fails its checksum, and was discarded."
        ) from error

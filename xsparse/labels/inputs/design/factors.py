"""Reading the coords that give each sample a level or a number."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Bools, Floats, Ints
from xsparse.exceptions import listing, unknown
from xsparse.labels.inputs.groups import factorize


def along_samples(ds: xr.Dataset, sample_dim: Hashable, name: Hashable, role: str) -> pd.Index:
    """The values of a coord or variable with one per sample. Errors call it by its `role`."""
    if name not in ds.variables:
        known = [key for key, other in ds.variables.items() if other.dims == (sample_dim,)]
        raise unknown(role, name, known)

    variable = ds.variables[name]
    if variable.dims != (sample_dim,):
        raise ValueError(
            f"The {role} {name!r} has dims {variable.dims}, but needs one value per sample, "
            f"along {sample_dim!r}."
        )
    return pd.Index(variable.values, tupleize_cols=False)


def read_factor(ds: xr.Dataset, dim: Hashable, name: Hashable, role: str) -> tuple[Ints, pd.Index]:
    """Each sample's level as a code, and the sorted levels. No value may be missing."""
    codes, levels = factorize(along_samples(ds, dim, name, role))
    _require_complete(ds, dim, f"{role} {name!r}", codes < 0)
    return codes, levels


def read_covariate(ds: xr.Dataset, dim: Hashable, name: str) -> Floats:
    """The values of a covariate, which must be finite numbers."""
    values = along_samples(ds, dim, name, "covariate")
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"numeric({name}) needs numbers. Write {name} alone to use it as a factor."
        )
    numbers = np.asarray(values, float)
    _require_complete(ds, dim, f"covariate {name!r}", ~np.isfinite(numbers))
    return numbers


def _require_complete(ds: xr.Dataset, dim: Hashable, what: str, is_missing: Bools) -> None:
    if is_missing.any():
        raise ValueError(
            f"The {what} has missing values, for samples {listing(ds.get_index(dim)[is_missing])}. "
            "Fill them in, or drop those samples."
        )

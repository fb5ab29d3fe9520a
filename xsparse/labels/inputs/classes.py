"""A class variable as a block of indicator columns."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Ints
from xsparse.exceptions import listing
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.factors import read_factor


def append_classes(data: Data, name: Hashable) -> Ints:
    """Join the indicators to the data, along a new dim `class`, and return each sample's code."""
    codes, levels = read_factor(data.ds, data.sample_dim, name, "class variable")
    _check_classes(name, codes, levels)

    # The labels are taken from the variable itself, so that they keep its dtype.
    variable = data.ds.variables[name]
    _, first_of_class = np.unique(codes, return_index=True)
    if isinstance(variable.dtype, np.dtype):
        labels = variable.values[first_of_class]
    else:
        labels = variable.to_index()[first_of_class].rename(None)

    dim = "class"
    while dim in data.ds.variables or dim in data.ds.sizes:
        dim += "_"
    data.ds = data.ds.assign_coords({dim: labels})

    indicators = codes[:, None] == np.arange(len(levels))
    data.append(name, xr.Variable((data.sample_dim, dim), indicators.astype(np.float32)))
    return codes


def _check_classes(name: Hashable, codes: Ints, levels: pd.Index) -> None:
    has_fractions = levels.dtype.kind == "f" and (levels != np.round(levels)).any()
    if has_fractions and len(levels) > codes.size / 4:
        raise ValueError(
            f"y={name!r} looks continuous: it has {len(levels)} distinct values, such as "
            f"{listing(levels[:3])}. Use pls for it, or cut it into classes."
        )
    if len(levels) == 1:
        raise ValueError(
            f"y={name!r} has a single class, {listing(levels)}; a classifier needs two or more."
        )

    has_one_sample = np.bincount(codes) == 1
    if has_one_sample.any():
        raise ValueError(
            f"These classes of {name!r} have only one sample: {listing(levels[has_one_sample])}. "
            "Drop those samples or merge classes; use pls if y is continuous."
        )

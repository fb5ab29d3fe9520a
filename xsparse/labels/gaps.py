"""Missing cells: which samples have nothing else, and what to say about them."""

import numpy as np
import pandas as pd

from xsparse.arrays import Bools
from xsparse.engine.scan import Prepared
from xsparse.exceptions import MissingDataWarning, listing, warn
from xsparse.labels.blocks import Data


def samples_with_data(data: Data, prepared: Prepared, n_blocks: int | None = None) -> Bools:
    """Which samples have an observed cell in the first so many blocks; it warns of the others."""
    has_data = prepared.presence[:n_blocks].any(axis=0)
    warn_of_empty(data.ds.get_index(data.sample_dim)[~has_data])
    return np.asarray(has_data)


def warn_of_empty(samples: pd.Index) -> None:
    """Name the samples that nothing can be said about."""
    if len(samples):
        warn(
            f"{len(samples):,} samples have no observed cell, so they are left out, with NaN "
            f"scores and no prediction: {listing(samples)}.",
            MissingDataWarning,
        )


def warn_of_filling(count: int, *, by_design: bool) -> None:
    """Say how many missing cells are replaced."""
    value = "their fitted values under the design" if by_design else "their feature's mean"
    warn(f"{count:,} missing cells are filled with {value}.", MissingDataWarning)

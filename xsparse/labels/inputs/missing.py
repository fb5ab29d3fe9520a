"""What a user is told about missing cells."""

import pandas as pd

from xsparse.exceptions import MissingDataWarning, listing, warn


def warn_of_empty(samples: pd.Index) -> None:
    """Name the samples that have no observed cell, if there are any."""
    if len(samples):
        warn(
            "These samples have no observed cell, so they get NaN scores and no prediction, and "
            f"count in no fit: {listing(samples)}.",
            MissingDataWarning,
        )


def warn_of_filling(count: int, *, by_design: bool) -> None:
    """Say how many missing cells are filled, and with what."""
    value = "their fitted values under the design" if by_design else "their feature's mean"
    warn(f"{count:,} missing cells are filled with {value}.", MissingDataWarning)

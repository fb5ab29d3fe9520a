"""What a user is told when `adjust` takes out too much, or `normalize` is missing."""

import numpy as np

from xsparse.arrays import ratio, squares
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.scan import Scan
from xsparse.exceptions import DesignWarning, NormalizationWarning, listing, warn
from xsparse.labels.correcting import Adjustment
from xsparse.labels.resolved import Inputs

# Past these shares of its variance, the design all but determines a class or a response. The second
# is higher because taking large batch effects out of a response is what adjusting is for.
MOST_OF_A_CLASS = 0.75
MOST_OF_A_RESPONSE = 0.95

SEVERALFOLD = 3


def check_adjustment(inputs: Inputs) -> None:
    """The faults that the design shows before any cell is read."""
    adjustment = inputs.correction.adjustment
    if adjustment is None:
        return
    is_emptied = adjustment.model.fitted_exactly()
    if is_emptied.all():
        raise ValueError(
            f"adjust={adjustment.formula!r} fits every sample exactly, and leaves nothing to "
            "analyse. Use factors that samples share, and write numeric(age) for a covariate."
        )
    if is_emptied.any():
        warn(
            f"adjust={adjustment.formula!r} leaves nothing of samples "
            f"{listing(inputs.data.sample_labels[is_emptied])}, which share their level with no "
            "other. Drop them or merge levels; for a covariate, write numeric(age).",
            DesignWarning,
        )
    if inputs.classes is not None:
        _warn_of_determined_classes(inputs, adjustment)


def _warn_of_determined_classes(inputs: Inputs, adjustment: Adjustment) -> None:
    indicators = np.asarray(inputs.data.arrays[-1], float)
    left = squares(adjustment.model.residuals(indicators).T)
    shares = 1 - left / squares((indicators - indicators.mean(axis=0)).T)
    is_determined = shares > MOST_OF_A_CLASS
    if is_determined.any():
        classes = listing(inputs.class_names[is_determined])
        _warn_of_determined(adjustment, f"{classes} of {inputs.data.names[-1]!r}", shares.max())


def warn_of_correction(inputs: Inputs, scan: Scan) -> None:
    """The faults that the first read shows."""
    _warn_of_raw_counts(inputs, scan)
    adjustment = inputs.correction.adjustment
    if adjustment is None:
        return

    for k, columns, step in scan.correction.steps(Adjust):
        if step.is_response:
            moments = scan.moments
            explained = step.explained_squares() * moments.count[columns] / scan.shape[0]
            share = np.median(ratio(explained, explained + moments.sum_of_squares[columns]))
            if share > MOST_OF_A_RESPONSE:
                _warn_of_determined(adjustment, repr(inputs.data.names[k]), float(share))


def _warn_of_determined(adjustment: Adjustment, what: str, share: float) -> None:
    warn(
        f"adjust={adjustment.formula!r} all but determines {what}: it explains {share:.0%} of the "
        "variance. Adjusting takes that signal out of x too, and the two cannot be told apart. "
        "Drop the factor from adjust, or use samples in which it is crossed with y.",
        DesignWarning,
    )


def _warn_of_raw_counts(inputs: Inputs, scan: Scan) -> None:
    for k, asked in enumerate(inputs.correction.normalizations):
        depth_ratio = scan.depth_ratios.get(k, 1)
        if depth_ratio >= SEVERALFOLD and not asked.steps:
            name = inputs.data.names[k]
            warn(
                f"Block {name!r} looks like raw counts, and its samples' totals differ "
                f"{depth_ratio:.0f}-fold, which the first component may only repeat. Give "
                f"normalize={{{name!r}: ['total', 'log']}} with pseudocount=1.",
                NormalizationWarning,
            )

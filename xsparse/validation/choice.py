"""From the errors in every fold to a choice among grid points."""

from typing import Literal, TypeAlias

import numpy as np

from xsparse.arrays import Floats

ChoiceRule: TypeAlias = Literal["best", "one_se"]


def mean_and_standard_error(errors: Floats) -> tuple[Floats, Floats]:
    """Both over the last two axes, which are the repeats and the folds.

    Repeats reuse the samples, so they do not make the standard error smaller.
    """
    n_folds = errors.shape[-1]
    pooled = errors.reshape(*errors.shape[:-2], -1)
    return pooled.mean(axis=-1), pooled.std(axis=-1, ddof=1) / np.sqrt(n_folds)


def choose(errors: Floats, n_selected: Floats, rule: ChoiceRule) -> int:
    """The sparsest point that is as good as the best; `errors` is (points, repeats, folds)."""
    mean, standard_error = mean_and_standard_error(errors)
    best = int(np.nanargmin(mean))

    most = _with_rounding(mean[best])
    if rule == "one_se":
        most += standard_error[best]
    good = np.flatnonzero(mean <= most)

    sparsest = good[n_selected[good] == n_selected[good].min()]
    return int(sparsest[np.argmax(mean[sparsest] <= _with_rounding(mean[sparsest].min()))])


def _with_rounding(error: float) -> float:
    """Errors up to this one tie with the given one, and the earlier point then wins."""
    return error + 1e-9 * abs(error) + 1e-300

"""From folds of samples to training and test parts, and the bias that lopsided parts bring.

On wide data a held-out sample scores near zero, so it goes to the class that is largest in
training. If holding it out is what made its own class the smaller, it is nearly always wrong.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Ints
from xsparse.engine.reading.moments import Moments
from xsparse.exceptions import DesignWarning, warn
from xsparse.labels.arguments.checks import integer
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.inputs.design.factors import read_factor
from xsparse.labels.inputs.groups import factorize
from xsparse.labels.inputs.matching import check_dims, positions
from xsparse.validation.draws import FoldRequest, Folds, Purpose, Samples, streams

# How much worse than chance the folds alone may make a classifier of noise.
MOST_BIAS = 0.1


@dataclass(frozen=True)
class Split:
    """The rows of one fold's two parts, in rising order."""

    train: Ints
    test: Ints
    moments: Moments | None = None
    """Those of the training part with its X'X, if `with_sums` has found them."""

    @property
    def n_rows_read(self) -> int:
        """The samples that a fit and its test go through."""
        return self.test.size + (self.train.size if self.moments is None else 0)


def deal_samples(data: Data, samples: Samples, request: FoldRequest) -> tuple[Ints, list[Split]]:
    """The (repeats, samples) folds, counted from 0; and the splits of one repeat after another.

    A sample in fold -1 is in neither part.
    """
    n_repeats = integer("repeats", request.repeats)
    if n_repeats > 1 and not request.is_a_count:
        raise ValueError("repeats needs a number of folds, as other folds are the same each time.")
    if request.is_a_count:
        dealt = samples.folds(request.count, streams(request.seed, n_repeats, Purpose.FOLDS))
    elif request.is_leave_one_out:
        dealt = samples.leave_one_out()[None]
    else:
        dealt = _vetted(_read_folds(data, request.folds), samples)[None]

    splits = []
    for folds in dealt:
        for k in range(folds.max() + 1):
            train = np.flatnonzero((folds != k) & (folds >= 0))
            splits.append(Split(train, np.flatnonzero(folds == k)))
    if request.is_leave_one_out:
        splits = _balanced(samples, splits)
    return dealt, splits


def _read_folds(data: Data, folds: Folds) -> Ints:
    """The user's own folds as a code for each sample, or -1 where it has none."""
    dim = data.sample_dim
    if isinstance(folds, str):
        return read_factor(data.ds, dim, folds, "folds coord")[0]
    if isinstance(folds, pd.Series):
        folds = xr.DataArray(folds.to_numpy(), {dim: folds.index.rename(None)}, [dim])
    if isinstance(folds, xr.DataArray):
        check_dims(folds.dims, [dim], "folds")
        order = positions(data.ds, dim, folds, dim, "folds", positional=True)
        return factorize(folds.values[order])[0]

    assert isinstance(folds, Iterable)
    items = list(folds)
    if len(items) == data.n_samples and all(np.isscalar(item) for item in items):
        return factorize(np.asarray(items))[0]
    return _from_pairs(items, data.n_samples)


def _from_pairs(pairs: Sequence[object], n_samples: int) -> Ints:
    """The folds of (train, test) positions, such as scikit-learn's splitters yield."""
    invalid = ValueError(
        f"folds must be a number, 'loo', a coord's name, a label for each of the {n_samples} "
        "samples, or (train, test) positions whose test parts hold each sample once."
    )
    codes = np.full(n_samples, -1)
    for k, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2 or np.ndim(pair[1]) != 1:
            raise invalid
        train, test = pair
        if sorted([*train, *test]) != list(range(n_samples)) or (codes[test] >= 0).any():
            raise invalid
        codes[test] = k
    return codes


def _vetted(codes: Ints, samples: Samples) -> Ints:
    """The user's folds, numbered anew among the samples that take part."""
    if codes.max() < 1 or codes.min() < 0:
        raise ValueError("folds must give every sample a fold, and have at least two.")
    unit_fold_pairs = np.unique(samples.units * (codes.max() + 1) + codes)
    if len(unit_fold_pairs) > np.unique(samples.units).size:
        raise ValueError(
            "The given folds split a subject of fold_by. Drop one of the two arguments."
        )
    folds = np.full(codes.size, -1)
    folds[samples.rows] = np.unique(codes[samples.rows], return_inverse=True)[1]
    return folds


def _balanced(samples: Samples, splits: list[Split]) -> list[Split]:
    """Leave one unit of each other class out of training too, so that all parts are alike."""
    strata = [units for units in samples.strata() if units.size > 1]
    balanced = []
    for split in splits:
        tested = samples.units[split.test[0]]
        # The other classes rest their units in the same turn as the tested one's.
        turn = next((units.searchsorted(tested) for units in strata if tested in units), 0)
        resting = [units[turn % units.size] for units in strata if tested not in units]
        is_resting = np.isin(samples.units[split.train], resting)
        balanced.append(Split(split.train[~is_resting], split.test))
    return balanced


def warn_of_bias(samples: Samples, splits: list[Split]) -> None:
    """Warn if always predicting the largest training class would do worse than chance."""
    if samples.classes is None:
        return
    n_classes = samples.classes.max() + 1
    n_right = np.zeros(n_classes)
    n_tested = np.zeros(n_classes)
    for split in splits:
        trained = np.bincount(samples.classes[split.train], minlength=n_classes)
        tested = np.bincount(samples.classes[split.test], minlength=n_classes)
        is_largest = trained == trained.max()
        n_right += tested * is_largest / is_largest.sum()
        n_tested += tested

    occurs = n_tested > 0
    error = 1 - np.mean(n_right[occurs] / n_tested[occurs])
    chance = 1 - 1 / np.count_nonzero(occurs)
    if error > chance + MOST_BIAS:
        warn(
            "These folds leave the held-out classes outnumbered in training, so the error is too "
            f"high: on wide noise up to {error:.0%}, where chance is {chance:.0%}. Use a number "
            "of folds that divides the class sizes.",
            DesignWarning,
        )

"""From folds to training and test parts, and the bias that lopsided training parts bring.

On wide data a held-out sample scores near zero, so it goes to the class that is largest in
training. If holding it out is what made its own class the smaller, it is nearly always wrong.
"""

import numpy as np

from xsparse.arrays import Ints
from xsparse.exceptions import DesignWarning, warn
from xsparse.selection.draws import Folds, Samples
from xsparse.selection.held_out import Split

# How much worse than chance the folds alone may make a classifier of noise.
MOST_BIAS = 0.1


def splits_of(samples: Samples, folds: Folds, dealt: Ints) -> list[Split]:
    """The splits of every repeat in `dealt`; a sample in fold -1 is in neither part."""
    splits = [
        Split(np.flatnonzero((own != k) & (own >= 0)), np.flatnonzero(own == k))
        for own in dealt
        for k in range(own.max() + 1)
    ]
    if isinstance(folds, str) and folds == "loo":
        return _balanced(samples, splits)
    return splits


def _balanced(samples: Samples, splits: list[Split]) -> list[Split]:
    """Leave one unit of each other class out of training too, so that all parts are alike."""
    strata = [units for units in samples.strata() if units.size > 1]
    balanced = []
    for split in splits:
        tested = samples.units[split.test[0]]
        turn = next((units.searchsorted(tested) for units in strata if tested in units), 0)
        resting = [units[turn % units.size] for units in strata if tested not in units]
        balanced.append(
            split._replace(train=split.train[~np.isin(samples.units[split.train], resting)])
        )
    return balanced


def warn_of_bias(samples: Samples, splits: list[Split]) -> None:
    """Warn if always predicting the largest training class would do worse than chance."""
    if samples.classes is None:
        return
    size = samples.classes.max() + 1
    right, tested = np.zeros((2, size))
    for split in splits:
        trained = np.bincount(samples.classes[split.train], minlength=size)
        largest = trained == trained.max()
        counts = np.bincount(samples.classes[split.test], minlength=size)
        right += counts * largest / largest.sum()
        tested += counts
    error = 1 - np.mean(right[tested > 0] / tested[tested > 0])
    chance = 1 - 1 / np.count_nonzero(tested)
    if error > chance + MOST_BIAS:
        warn(
            "These folds leave the held-out classes outnumbered in training, so the error is too "
            f"high: on wide noise up to {error:.0%}, where chance is {chance:.0%}. Use a number "
            "of folds that divides the class sizes.",
            DesignWarning,
        )

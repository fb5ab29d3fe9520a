"""The responses of one fold, and how the scores of x are judged by them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from xsparse.arrays import Bools, Floats, ratio
from xsparse.engine.matrix.base import Matrix
from xsparse.engine.reading.scaling import Scaling
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.scores.discriminant import shares_of_blocks
from xsparse.solvers.scores.least_squares import regress_out
from xsparse.validation.base import Setup, Trial
from xsparse.validation.failures import Failure
from xsparse.validation.predicting.fold_scores import FoldScores
from xsparse.validation.splits import Split
from xsparse.validation.squared_error import SquaredError

LossT = TypeVar("LossT")
"""What a fold reports of a rival while tuning, from which the errors follow."""

EMPTIED = Failure("The penalty sets everything to zero. Lower it.")


class Responses(NamedTuple):
    """The y of a fold. Its `mean` and `scaling` are those of the training part.

    The held-out part is scaled `in_units`.
    """

    trained: Matrix
    held_out: Matrix
    mean: Floats
    scaling: Scaling


class BaseFold:
    """A fold without its x, which only the fits need.

    Attributes
    ----------
    is_present
        By side of x and sample, whether the sample has that side.
    """

    def __init__(self, setup: Setup, split: Split, solver: Pls, y: Responses):
        self.split = split
        self.y = y
        self._y_units = setup.units[solver.split :]
        n_sides = len(solver.x_spans)
        self.is_present: Bools = setup.presence[:n_sides] if n_sides > 1 else setup.has_data[None]

    def no_components(self) -> FoldScores:
        n_sides = len(self.is_present)
        training = np.empty((n_sides, 1, 0, self.y.trained.shape[0]))
        return FoldScores(training, training[0], np.empty((n_sides, 1, 0, self.split.test.size)))

    def y_patterns(self, scores: FoldScores) -> Floats:
        """The regression of the training y on the scores, as (sides, fits, components, y)."""
        patterns, _ = regress_out(self.y.trained, scores.x)
        return patterns

    def weighted_held_out(self, scores: FoldScores) -> Floats:
        """The held-out scores, each times its side's share in the sample's prediction."""
        shares = shares_of_blocks(self.is_present[:, self.split.test])
        return np.asarray(scores.held_out * shares[:, None, None])

    def scaled_predictions(self, scores: FoldScores) -> Floats:
        """Those of one fit with 1, 2... components, as (components, samples, responses)."""
        held_out = self.weighted_held_out(scores)[:, 0]
        added = np.einsum("krn,krq->rnq", held_out, self.y_patterns(scores)[:, 0])
        return np.cumsum(added, axis=0)

    def predictions(self, scores: FoldScores) -> Floats:
        """Those of one fit with 0, 1... components, without what `adjust` took out."""
        mean = np.tile(self.y.mean, (1, self.split.test.size, 1))
        return np.concatenate([mean, self.in_own_units(self.scaled_predictions(scores))])

    def in_own_units(self, scaled: Floats) -> Floats:
        return scaled * ratio(1, self.y.scaling.factor) + self.y.scaling.center

    def squared_error(self) -> SquaredError:
        """What measures a model on the held-out y. Making it costs a pass over that."""
        return SquaredError(self.y.held_out, self._y_units, self.y.scaling.factor)


@dataclass(frozen=True)
class Extension(Generic[LossT]):
    """A fold's fit with one more component under each rival's rules, and how those did.

    A trial's `n_selected` is that of the last component.
    """

    scores: FoldScores
    trials: list[Trial[LossT] | Failure]

    def failing(self, failures: Sequence[object]) -> "Extension[LossT]":
        """With each of these that is a failure in the place of its rival's trial."""
        pairs = zip(failures, self.trials, strict=True)
        trials = [failure if isinstance(failure, Failure) else trial for failure, trial in pairs]
        return Extension(self.scores, trials)


@dataclass(frozen=True)
class Contest(Generic[LossT]):
    """The tuning of one component, which follows the `winners` of the earlier ones."""

    rivals: list[list[Rule]]
    losses: Callable[[BaseFold, FoldScores], list[LossT]]
    winners: tuple[list[Rule], ...] = ()

    @property
    def label(self) -> str:
        return f"Tuning component {len(self.winners) + 1}"

    def judged(
        self, fold: BaseFold, scores: FoldScores, n_selected: list[int], converged: list[bool]
    ) -> Extension[LossT]:
        """The rivals' fits to a fold, with their losses."""
        losses = self.losses(fold, scores)
        return Extension(scores, list(map(Trial, losses, n_selected, converged)))

    def emptied(self, n_selected: list[int]) -> list[Failure | None]:
        """The failures, in a fold that has covariance left."""
        by_rival = zip(n_selected, self.rivals, strict=True)
        return [EMPTIED if not size and shrinks(rules) else None for size, rules in by_rival]


def shrinks(rules: Sequence[Rule]) -> bool:
    """Whether a penalty may be to blame for an empty component."""
    return any(rule.has_strengths for rule in rules)

"""What every validation offers: it deals the folds, and compares solvers on them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.estimating import estimated
from xsparse.engine.reading.moments import Moments
from xsparse.engine.reading.opening import OpenData, source_of
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.scan import Prepared, Scan
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.validation.choice import ChoiceRule
from xsparse.validation.draws import FoldRequest
from xsparse.validation.failures import Failure, failures, successes

T = TypeVar("T")
PartT = TypeVar("PartT")
"""What one fold holds out: a `Split` of the samples, or a `Fold` of cells."""
OutcomeT = TypeVar("OutcomeT")
"""What one fit gives on its held-out part, from which the errors follow."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How a training part is preprocessed, and what one read of all samples showed.

    Nothing from that read enters a fit. It only weighs the held-out errors, and tells where
    cells are missing.
    """

    recipe: Recipe
    correction: Correction
    used: Bools

    units: Floats
    """The factor on each feature's held-out errors, which is the same in all folds."""

    complete: Bools
    """The features that lack no cell."""

    presence: Bools
    """By block and sample, whether any cell is observed."""

    has_data: Bools
    """The samples that can be scored."""

    def scan(self, training: OpenData, known: Moments | None = None) -> Scan:
        return Scan(training, self.recipe, self.used, self.correction, known=known)

    def prepare(self, training: OpenData, known: Moments | None = None) -> Prepared:
        return self.scan(training, known).prepared()

    def correction_of(self, held_out: OpenData, trained: Prepared) -> Correction:
        """That of some held-out samples, which learn only what is each one's own."""
        own = self.correction.at(source_of(held_out).rows)
        return estimated(own.after_training(trained.correction), held_out)


@dataclass(frozen=True)
class Folding(Generic[PartT]):
    """The held-out parts of all repeats, one repeat after another."""

    parts: list[PartT]
    n_folds: int

    @property
    def shape(self) -> tuple[int, int]:
        """The number of repeats, and of folds in each."""
        return len(self.parts) // self.n_folds, self.n_folds

    def by_repeat(self, items: Sequence[T]) -> list[Sequence[T]]:
        """Cut a list with one item per part into one list per repeat."""
        starts = range(0, len(items), self.n_folds)
        return [items[start : start + self.n_folds] for start in starts]


@dataclass(frozen=True)
class Trial(Generic[OutcomeT]):
    """One fit on one fold."""

    outcome: OutcomeT
    n_selected: int
    converged: bool


@dataclass(frozen=True)
class Score:
    """One grid point over all folds. `errors` is (repeats, folds), and `n_selected` a mean."""

    errors: Floats
    n_selected: float
    n_unconverged: int


def score_of(
    trials: Sequence[Trial[OutcomeT] | Failure], errors: Callable[[list[OutcomeT]], Floats]
) -> Score | Failure:
    """The score from a point's trial in each fold. If it failed in any fold, it has none."""
    if failed := failures(trials):
        return failed[0]
    done = successes(trials)
    return Score(
        errors=errors([trial.outcome for trial in done]),
        n_selected=float(np.mean([trial.n_selected for trial in done])),
        n_unconverged=sum(not trial.converged for trial in done),
    )


@dataclass(frozen=True)
class Round:
    """Each rival's score. If components are tuned in turn, the `winner` goes on to the next."""

    scores: list[Score | Failure]
    winner: int | None = None


class Validation(ABC, Generic[PartT]):
    """A solver, with the way to test it. It holds arrays only, so that it can go to a worker."""

    error_name: ClassVar[str] = "Held-out mean squared error"

    tunes_in_turn: ClassVar[bool] = False
    """Whether each component gets its own choice, given those before it."""

    def check(self, request: FoldRequest) -> None:
        """Refuse folds that cannot be used, before the data is read."""
        return

    @abstractmethod
    def deal(
        self, inputs: Inputs, setup: Setup, request: FoldRequest, result: Result
    ) -> Folding[PartT]:
        """Draw or read the folds, and record them in the result."""

    @abstractmethod
    def compare(
        self,
        rivals: Sequence[Self],
        data: OpenData,
        setup: Setup,
        folding: Folding[PartT],
        rule: ChoiceRule,
    ) -> list[Round]:
        """Score grid points that share their preprocessing: in one round, or one per component."""

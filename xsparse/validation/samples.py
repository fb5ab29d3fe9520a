"""Validation on held-out samples, for the methods that relate blocks to each other."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias

from xsparse.arrays import Floats, Ints
from xsparse.engine.reading.opening import OpenData
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.validation.base import Folding, OutcomeT, Setup, Trial, Validation
from xsparse.validation.draws import FoldRequest, Samples
from xsparse.validation.exchanges import Exchanges
from xsparse.validation.failures import Failure
from xsparse.validation.splits import Split, deal_samples, warn_of_bias


@dataclass(frozen=True)
class PermutationTest:
    """What a test runs on. `folds` is for a statistic that is cross-validated."""

    inputs: Inputs
    data: OpenData
    setup: Setup
    exchanges: Exchanges
    folds: FoldRequest


class Permuted(NamedTuple):
    """The statistic of the data as it is and then under each permutation; and their donors."""

    statistics: Floats
    donors: Ints


class HeldOutSamples(Validation[Split], Generic[OutcomeT]):
    """Beyond tuning, it serves `cross_validate` and `permutation_test`."""

    statistic_name: ClassVar[str]

    def deal(
        self, inputs: Inputs, setup: Setup, request: FoldRequest, result: Result
    ) -> Folding[Split]:
        samples = Samples.of(inputs, setup.has_data, request.fold_by, "fold_by coord")
        dealt, splits = deal_samples(inputs.data, samples, request)
        warn_of_bias(samples, splits)
        result.add("test_fold", ("repeat", SAMPLE), dealt + 1)
        return Folding(splits, len(splits) // len(dealt))

    def require_room(self, inputs: Inputs, n_components: int) -> None:
        """Refuse, before any fit, if the predictions for all samples cannot be held."""

    @property
    def can_reduce(self) -> bool:
        """Whether the X'X of a training part will do in place of its samples."""
        return False

    @abstractmethod
    def predict(
        self, data: OpenData, setup: Setup, splits: Sequence[Split], n_components: int
    ) -> list[Trial[OutcomeT] | Failure]:
        """Fit each training part, and predict the other part with each number of components."""

    @abstractmethod
    def describe(
        self,
        result: Result,
        inputs: Inputs,
        setup: Setup,
        outcomes: Sequence[OutcomeT],
        tested: Ints,
    ) -> None:
        """Add the predictions and their errors. `tested` lists the rows, fold after fold."""

    @abstractmethod
    def permuted_blocks(self, inputs: Inputs) -> list[int]:
        """The blocks whose samples a permutation moves."""

    @abstractmethod
    def permute(self, test: PermutationTest, result: Result) -> Permuted:
        """Refit under each permutation. A larger statistic is stronger evidence."""


AnyHeldOutSamples: TypeAlias = HeldOutSamples[Any]
"""One with some type of outcome, which only its own `describe` needs to know."""

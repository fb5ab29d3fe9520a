"""What a call's labels resolve to. It is found once, however many fits follow."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xsparse.arrays import Bools, Ints, Raw
from xsparse.engine.reading.opening import OpenData, opened
from xsparse.engine.reading.source import Source
from xsparse.engine.sparse.correcting import keeps_zeros
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.correcting import CorrectionPlan
from xsparse.labels.inputs.blocks import Data
from xsparse.solvers.penalties.partition import Groups


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """The blocks side by side, and what else a method takes from the Dataset."""

    data: Data

    used: Bools
    """The features that take part. The others are treated as absent."""

    weights: Raw = None
    """A weight for each cell of the joined blocks."""

    weights_by_sample: bool = False
    """Whether the weights differ between samples, so that new samples need their own."""

    n_x: int | None = None
    """How many blocks samples are scored from, if the later ones are responses."""

    classes: Ints | None = None
    """Each sample's class, if the last block holds the indicators of classes."""

    correction: CorrectionPlan = field(default_factory=CorrectionPlan)

    @classmethod
    def of(cls, data: Data, preprocessing: Preprocessing) -> Self:
        """All the features of some blocks."""
        return cls(data=data, used=np.ones(data.n_features, bool)).corrected_by(preprocessing)

    def corrected_by(self, preprocessing: Preprocessing) -> Self:
        """The same, with what `normalize` and `adjust` ask for."""
        has_classes = self.classes is not None
        plan = CorrectionPlan.of(self.data, preprocessing, self.n_x, has_classes=has_classes)
        return replace(self, correction=plan)

    def open(self) -> OpenData:
        """The cells: read into memory if they fit, or else cut into tiles."""
        return opened(Source(self.data.arrays, self.weights))

    @property
    def x_columns(self) -> slice:
        """The features that samples are scored from."""
        return slice(0, self.data.blocks[: self.n_x][-1].columns.stop)

    @property
    def y_columns(self) -> slice:
        """The responses, if there are any."""
        return slice(self.x_columns.stop, self.data.n_features)

    @property
    def class_names(self) -> np.ndarray:
        (dim,) = self.data.blocks[-1].dims
        return np.asarray(self.data.ds[dim].values)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedInputs(Inputs):
    """The inputs of a penalised method, whose features fall into groups."""

    groups: Groups

    def open(self) -> OpenData:
        """The same, but large sparse blocks stay sparse."""
        may_stay_sparse = keeps_zeros(self.correction.steps, self.data.n_samples)
        return opened(Source(self.data.arrays, self.weights), may_stay_sparse=may_stay_sparse)

    @property
    def features_per_block(self) -> list[int]:
        """How many features can be selected in each block."""
        counts = np.bincount(self.groups.feature_block, self.used)
        return [int(count) for count in counts]

    @property
    def groups_per_block(self) -> list[int]:
        """How many groups can be selected in each block."""
        sets = self.groups.sets
        block_of_group = self.groups.block if sets is None else sets.block
        counts = np.bincount(block_of_group, minlength=len(self.data.blocks))
        return [int(count) for count in counts]

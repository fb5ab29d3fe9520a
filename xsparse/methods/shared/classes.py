"""A PLS whose y is a class, as in `plsda`, `oplsda` and `block_plsda`."""

from dataclasses import dataclass, replace

import numpy as np

from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.blocks import Data, Input, as_names
from xsparse.labels.inputs.classes import append_classes
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import Result
from xsparse.methods.shared.latent import LatentMethod, check_sides
from xsparse.methods.shared.sparse_method import Solved
from xsparse.solvers.latent.fit import Latent
from xsparse.solvers.latent.pls import Pls
from xsparse.solvers.scores.discriminant import DISTANCES, Distance, class_statistics
from xsparse.validation.predicting.classes import HeldOutClasses


@dataclass(frozen=True, kw_only=True)
class PredictsClasses(LatentMethod):
    """PLS whose y is one indicator column for each class."""

    traits = Traits(response="classes")
    target_arguments = ("y",)  # an error rate means the same however x is corrected

    distance: Distance

    def read(self, ds: Input) -> GroupedInputs:
        x = as_names(self.x)
        y = as_names(self.y)
        if not x or len(y) != 1:
            raise ValueError("x must name at least one variable, and y one class variable.")
        check_sides(ds, x, y)
        data = Data(ds, x, self.sample_dim, allow_1d=True)
        classes = append_classes(data, y[0])
        return replace(self.inputs(data), n_x=len(x), classes=classes)

    def solver(self, inputs: GroupedInputs) -> Pls:
        solver = super().solver(inputs)
        if not solver.rules[-1].is_dense:
            raise ValueError(
                f"The classes {inputs.data.names[-1]!r} take no penalty. Give one for x alone."
            )
        choice("distance", self.distance, DISTANCES)
        return solver

    def validation(self, inputs: GroupedInputs, solver: Pls) -> HeldOutClasses:
        assert inputs.classes is not None
        return HeldOutClasses(solver, inputs.classes, self.distance)

    def describe(self, result: Result, solved: Solved[Pls, Latent]) -> None:
        sides = self.describe_components(result, solved).sides
        classes = solved.inputs.classes
        assert classes is not None
        if solved.prepared.rows is not None:
            classes = classes[solved.prepared.rows]

        statistics = []
        for side in sides:
            rows = ~np.isnan(side.scores[0])
            n_classes = solved.inputs.class_names.size
            statistics.append(class_statistics(side.scores[:, rows], classes[rows], n_classes))
        centers, within = zip(*statistics, strict=True)

        square = ("sparse_component", "component")
        result.add_positions()
        self.add_by_side(result, "model/class_center", ("class_index", "component"), centers)
        self.add_by_side(result, "model/within_class_covariance", square, within)

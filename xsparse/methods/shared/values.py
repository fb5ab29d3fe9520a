"""A PLS whose y is numeric, as in `pls`, `opls` and `block_pls`."""

from dataclasses import dataclass, replace
from typing import Literal

from xsparse.labels.arguments.checks import choice
from xsparse.labels.inputs.blocks import Data, Input, as_names
from xsparse.labels.resolved import GroupedInputs
from xsparse.labels.results.traits import Traits
from xsparse.methods.shared.latent import LatentMethod, check_sides
from xsparse.solvers.latent.pls import Pls
from xsparse.validation.predicting.responses import HeldOutResponses


@dataclass(frozen=True, kw_only=True)
class PredictsValues(LatentMethod):
    """PLS with numeric responses."""

    traits = Traits(response="values")

    mode: Literal["regression", "canonical"] = "regression"

    def read(self, ds: Input) -> GroupedInputs:
        x = as_names(self.x)
        y = as_names(self.y)
        if not x or not y:
            raise ValueError("x must name at least one variable, and y at least one variable.")
        check_sides(ds, x, y)
        data = Data(ds, x + y, self.sample_dim, allow_1d=True)
        return replace(self.inputs(data), n_x=len(x))

    def solver(self, inputs: GroupedInputs) -> Pls:
        mode = choice("mode", self.mode, ["regression", "canonical"])
        return replace(super().solver(inputs), canonical=mode == "canonical")

    def validation(self, inputs: GroupedInputs, solver: Pls) -> HeldOutResponses:
        return HeldOutResponses(solver)

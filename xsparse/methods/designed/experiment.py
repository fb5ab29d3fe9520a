"""A method whose components belong to the effects of a design."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

from xsparse.labels.arguments.checks import choice, counted, seed
from xsparse.labels.inputs.blocks import Data, Input, Names
from xsparse.labels.inputs.design.linear_model import Design
from xsparse.labels.preparing import prepare
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.traits import Traits
from xsparse.methods.designed.effects import DEFAULT_COMPONENTS, Effects
from xsparse.methods.shared.method import Method
from xsparse.solvers.designed.null import Plan

T = TypeVar("T")
ByEffect: TypeAlias = T | Mapping[str, T]
"""One value for all effects, or a dict by their names."""

Permutation: TypeAlias = Literal["rotated", "raw"]


@dataclass(frozen=True)
class Experiment:
    """The blocks and their design, with the checked arguments. No cell has been read."""

    inputs: Inputs
    design: Design
    test: Plan
    n_components: list[int]

    @property
    def data(self) -> Data:
        return self.inputs.data

    @property
    def counts_by_term(self) -> list[tuple[int, int]]:
        """Each effect's term in the model, where 0 is the mean, and the components asked of it."""
        return list(enumerate(self.n_components, 1))


@dataclass(frozen=True, kw_only=True)
class DesignedMethod(Method):
    """The arguments that `asca` and `gasca` share, and their first two steps."""

    traits = Traits(scores="per_effect")

    formula: str
    blocks: Names
    n_components: ByEffect[int]
    n_permutations: int
    permutation: Permutation
    unit: Hashable | None

    def read(self, ds: Input) -> Experiment:
        data = Data(ds, self.blocks, self.sample_dim)
        design = Design(data, self.formula, self.unit)

        n_permutations = counted(
            "n_permutations", self.n_permutations, "permutations of a design", least=0
        )
        permutation = choice("permutation", self.permutation, ["rotated", "raw"])
        test = Plan(n_permutations, permutation, data.sample_order, seed(self.random_state))

        given = design.by_effect(self.n_components, DEFAULT_COMPONENTS)
        n_components = [counted("n_components", count, "components") for count in given]
        return Experiment(Inputs.of(data, self.preprocessing), design, test, n_components)

    def effects(self, experiment: Experiment, *, by_feature: bool) -> Effects:
        """Read the data, and split it by the design."""
        recipe = self.preprocessing.recipe(intercept=True)
        prepared = prepare(experiment.inputs, recipe)
        return Effects(experiment.data, experiment.design, prepared, by_feature=by_feature)

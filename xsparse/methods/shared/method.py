"""What every method is: a frozen record of its arguments, which can fit a Dataset."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from typing import ClassVar, Self

import xarray as xr

from xsparse.engine.scan import Prepared
from xsparse.exceptions import listing
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.arguments.records import assembled, flattened
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import Result


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its arguments, as the user gave them.

    Each argument of the public `function` is a field of the same name, either of the method or
    of one of its records. The function's signature is the one place that holds the defaults.
    """

    function: ClassVar[Callable[..., xr.DataTree]]
    traits: ClassVar[Traits] = Traits()

    preprocessing: Preprocessing
    random_state: int | None = 0
    sample_dim: Hashable | None = None

    @abstractmethod
    def fit(self, ds: Input) -> xr.DataTree:
        """Check the arguments against the data, solve, and label the result."""

    @classmethod
    def name(cls) -> str:
        return cls.function.__name__

    @classmethod
    def defaults(cls) -> Mapping[str, object]:
        """Every argument but the data, in the order of the signature."""
        return _defaults(cls.function)

    @classmethod
    def from_keywords(cls, given: Mapping[str, object]) -> Self:
        """The object that the public function would build from these keywords."""
        keywords = {**cls.defaults(), **given}
        absent = [name for name, value in keywords.items() if value is inspect.Parameter.empty]
        if absent:
            raise ValueError(f"{cls.name()} needs {listing(absent)}. Give them by keyword.")
        return assembled(cls, keywords)

    def keywords(self) -> dict[str, object]:
        """The reverse, which a fit records."""
        values = flattened(self)
        return {name: values[name] for name in self.defaults()}

    def new_result(self, inputs: Inputs, prepared: Prepared) -> Result:
        """A result that holds the method's name, arguments, traits and preprocessing."""
        result = Result(inputs.data, prepared, self.name(), self.keywords())
        inputs.correction.store(result, prepared.correction, inputs.data.n_features)
        result.layout["traits"] = asdict(self.traits)
        return result


@cache
def _defaults(function: Callable[..., xr.DataTree]) -> dict[str, object]:
    _data, *parameters = inspect.signature(function).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters}

"""A grid of arguments, and a sensible one where none is given."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from xsparse.labels.arguments.checks import as_scalar, grid_values
from xsparse.labels.arguments.sparsity import BY_COMPONENT, BlockName
from xsparse.labels.results.layout import to_json
from xsparse.labels.results.tree import Result
from xsparse.limits import limited
from xsparse.selection.study import Problem, Study
from xsparse.validation.failures import Failure, attempt

GridSpec: TypeAlias = Mapping[str, Iterable[object] | Mapping[BlockName, Iterable[object]]]

DEFAULT_MOST_COMPONENTS = 8


class Axis(NamedTuple):
    """The values of one argument: for one block, if `block` is not None."""

    argument: str
    block: Hashable
    values: list[object]

    @property
    def dim(self) -> str:
        if self.block is None:
            return self.argument
        return f"{self.argument}_{self.block}".replace("/", "_")

    @property
    def numbers(self) -> list[float]:
        """The values if they all are numbers, or else nothing."""
        numbers = [v for v in self.values if isinstance(v, int | float) and not isinstance(v, bool)]
        return numbers if len(numbers) == len(self.values) else []

    @property
    def is_by_component(self) -> bool:
        """Whether each component can get its own value from this axis."""
        return self.argument in BY_COMPONENT and bool(self.numbers)

    @property
    def labels(self) -> Sequence[object]:
        """The values themselves where a coord can hold them; or their text; or their positions."""
        types = {type(value) for value in self.values}
        if self.numbers or types in ({str}, {bool}):
            return self.values
        texts = [value if isinstance(value, str) else to_json(value) for value in self.values]
        return texts if len(set(texts)) == len(texts) else list(range(len(texts)))


class Grid:
    """Every combination of the values, in C order. A point is known by its place in that order."""

    def __init__(self, study: Study, spec: GridSpec | None):
        """With no `spec`, this is the default grid."""
        self._study = study
        self.axes = _axes(study, _default_spec(study) if spec is None else spec)
        self.dims = tuple(axis.dim for axis in self.axes)
        self.shape = tuple(len(axis.values) for axis in self.axes)
        limited(prod(self.shape), "grid points", "grid")
        self.points = list(product(*(axis.values for axis in self.axes)))

    def changes(self, values: Iterable[object]) -> dict[str, object]:
        """The arguments that have these values along the axes."""
        changes: dict[str, object] = {}
        for axis, value in zip(self.axes, values, strict=True):
            if axis.block is None:
                changes[axis.argument] = value
                continue
            so_far = changes.get(axis.argument, self._study.given.get(axis.argument))
            other_blocks = so_far if isinstance(so_far, Mapping) else {}
            changes[axis.argument] = {**other_blocks, axis.block: value}
        return changes

    def refuse(self, *arguments: str) -> None:
        """Refuse to tune these, as they change what the error is of."""
        for axis in self.axes:
            if axis.argument in arguments:
                raise ValueError(
                    f"Errors do not compare across values of {axis.argument}. Tune each alone."
                )

    def candidates(self) -> "Candidates":
        """The problem that each point poses. It is an error if no point's arguments hold."""
        problems = {}
        invalid = {}
        for k, point in enumerate(self.points):
            posed = attempt(self._study.problem, self.changes(point))
            if isinstance(posed, Failure):
                invalid[k] = posed
            else:
                problems[k] = posed
        if not problems:
            raise ValueError(invalid[0].reason)
        return Candidates(self, problems, invalid)

    def label(self, result: Result) -> None:
        for axis in self.axes:
            result.label(axis.dim, axis.labels)

    def reasons(self, failures: Mapping[int, Failure]) -> np.ndarray:
        """Why each point failed, in the grid's shape; the text is empty where it did not."""
        texts = [failures[k].reason if k in failures else "" for k in range(len(self.points))]
        return np.reshape(texts, self.shape)


@dataclass(frozen=True)
class Candidates:
    """A grid's points by their place: those whose arguments hold, and the others."""

    grid: Grid
    problems: dict[int, Problem]
    invalid: dict[int, Failure]

    @property
    def first(self) -> Problem:
        return next(iter(self.problems.values()))

    @property
    def most_components(self) -> int:
        return max(problem.n_components for problem in self.problems.values())

    def batches(self, equal_along: Sequence[int] = ()) -> list[list[int]]:
        """The points that can share a preprocessed matrix, and are equal along some axes too."""
        batches: dict[Hashable, list[int]] = {}
        for k, problem in self.problems.items():
            place = np.unravel_index(k, self.grid.shape)
            key = (problem.inputs, problem.recipe, *(place[axis] for axis in equal_along))
            batches.setdefault(key, []).append(k)
        return list(batches.values())


def _axes(study: Study, spec: GridSpec) -> list[Axis]:
    if not isinstance(spec, Mapping) or not spec:
        raise ValueError("grid must map arguments to their values, as in {'keep': [5, 10, 20]}.")
    study.check_names(spec)

    axes = []
    for name, entry in spec.items():
        by_block = entry if isinstance(entry, Mapping) else {None: entry}
        axes += [Axis(name, block, _values(name, values)) for block, values in by_block.items()]

    for axis in axes:
        fixed = study.given.get(axis.argument)
        is_for_other_blocks = (
            axis.block is not None and isinstance(fixed, Mapping) and axis.block not in fixed
        )
        if fixed is not None and not is_for_other_blocks:
            raise ValueError(
                f"{axis.argument} is both in the grid and given. Drop one, or give both by block."
            )
    return axes


def _values(name: str, given: object) -> list[object]:
    values = []
    if isinstance(given, Iterable) and not isinstance(given, str):
        values = [as_scalar(value) for value in grid_values(f"The grid of {name}", given)]
    if not values:
        raise ValueError(f"The grid of {name} must be a list of values, not {given!r}.")
    if all(map(np.isscalar, values)) and len(set(map(repr, values))) < len(values):
        raise ValueError(f"The grid of {name} holds a value twice. List each once.")
    return values


def _default_spec(study: Study) -> GridSpec:
    """The method's own grid; or the number of components, if the sparsity is given."""
    problem = study.probe()
    sparsity = problem.method.sparsity
    if not sparsity.selects:
        return problem.method.default_grid(problem.inputs)

    # n_components moves from the fixed arguments into the grid.
    is_given = study.given.pop("n_components", None) is not None
    is_implied = sparsity.differs_by_component or sparsity.support is not None
    most = problem.n_components
    if not (is_given or is_implied):
        most = min(DEFAULT_MOST_COMPONENTS, problem.method.most_components(problem.inputs))
    return {"n_components": range(1, most + 1)}

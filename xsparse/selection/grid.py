"""A grid of arguments, and a sensible one where none is given."""

from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xsparse.labels.arguments.checks import grid_values
from xsparse.labels.arguments.sparsity import differs_by_component
from xsparse.labels.results.tree import Result, to_json
from xsparse.limits import limited
from xsparse.methods.jobs import Job
from xsparse.selection.study import Failure, Study, attempt

GridSpec: TypeAlias = Mapping[str, Iterable[Any] | Mapping[Any, Iterable[Any]]]

DEFAULT_MOST_COMPONENTS = 8


class Axis(NamedTuple):
    """The values of one argument, for one block if `block` is not None."""

    argument: str
    block: Any
    values: list[Any]

    @property
    def dim(self) -> str:
        return (
            self.argument
            if self.block is None
            else f"{self.argument}_{self.block}".replace("/", "_")
        )

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(v, int | float) and not isinstance(v, bool) for v in self.values)

    @property
    def labels(self) -> list[Any]:
        """The values themselves where a coord can hold them, or else their text."""
        if self.is_numeric or {type(value) for value in self.values} in ({str}, {bool}):
            return self.values
        texts = [value if isinstance(value, str) else to_json(value) for value in self.values]
        return texts if len(set(texts)) == len(texts) else list(range(len(texts)))


class Grid:
    """Every combination of the values, in C order."""

    def __init__(self, study: Study, spec: GridSpec):
        if not isinstance(spec, Mapping) or not spec:
            raise ValueError(
                "grid must map arguments to their values, as in {'keep': [5, 10, 20]}."
            )
        study.check_names(spec)
        self._study, self.axes = study, []
        for name, entry in spec.items():
            by_block = entry.items() if isinstance(entry, Mapping) else [(None, entry)]
            self.axes += [Axis(name, block, _values(name, values)) for block, values in by_block]
        for name, block, _ in self.axes:
            fixed = study.given.get(name)
            if fixed is not None and (
                block is None or not isinstance(fixed, Mapping) or block in fixed
            ):
                raise ValueError(
                    f"{name} is both in the grid and given. Drop one, or give both by block."
                )
        self.dims = tuple(axis.dim for axis in self.axes)
        self.shape = tuple(len(axis.values) for axis in self.axes)
        limited(prod(self.shape), "grid points", "grid")
        self.points = list(product(*(axis.values for axis in self.axes)))

    def changes(self, values: Iterable[Any]) -> dict[str, Any]:
        """The arguments that have these values along the axes."""
        changes: dict[str, Any] = {}
        for (name, block, _), value in zip(self.axes, values, strict=True):
            others = (
                changes.get(name, self._study.given.get(name)) or {} if block is not None else {}
            )
            changes[name] = value if block is None else {**others, block: value}
        return changes

    def refuse(self, *names: str) -> None:
        """Some arguments change what the error is of."""
        if found := [axis.argument for axis in self.axes if axis.argument in names]:
            raise ValueError(f"Errors do not compare across values of {found[0]}. Tune each alone.")

    def jobs(self) -> list[Job | Failure]:
        return [attempt(self._study.job, self.changes(point)) for point in self.points]

    def label(self, result: Result) -> None:
        for axis in self.axes:
            result.label(axis.dim, axis.labels)


def _values(name: str, given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    if not (values := grid_values(f"The grid of {name}", given) if is_list else []):
        raise ValueError(f"The grid of {name} must be a list of values, not {given!r}.")
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]
    if all(np.isscalar(value) for value in values) and len(set(map(repr, values))) < len(values):
        raise ValueError(f"The grid of {name} holds a value twice. List each once.")
    return values


def default_grid(study: Study) -> GridSpec:
    """From very sparse to dense; or the number of components, if the sparsity is given."""
    job = study.probe()
    if study.is_sparse:
        is_open = not (
            differs_by_component(job.arguments) or study.given.get("support") is not None
        )
        most = job.rank
        if study.given.pop("n_components", None) is None and is_open:
            most = min(DEFAULT_MOST_COMPONENTS, most_components(job))
        return {"n_components": range(1, most + 1)}
    name = "keep" if study.given.get("groups") is None else "keep_groups"
    if name == "keep" and study.method in ("sca", "wspca"):
        low = 0.01 if study.given.get("model") == "weights" else 0.05
        return {"lasso": np.geomspace(low, 0.7, 10).round(3)}
    sizes = selectable(job, name)
    if study.method != "cca":
        return {name: _counts(sum(sizes[: job.n_x]), 12)}
    steps = {2: 6, 3: 4}.get(len(sizes), 2)
    return {
        name: {
            block: _counts(size, steps) for block, size in zip(job.data.names, sizes, strict=True)
        }
    }


def most_components(job: Job) -> int:
    """How many components the data could hold."""
    sizes = selectable(job, "keep")
    features = min(sizes) if job.has_scores_by_block else sum(sizes[: job.n_x])
    return max(1, min(job.data.n_samples - 1, features))


def selectable(job: Job, name: str) -> list[int]:
    """How many features, or groups for "keep_groups", each block has."""
    groups = job.groups
    owner = groups.block if groups.sets is None else groups.sets.block
    counts = np.bincount(groups.feature_block, job.used) if name == "keep" else np.bincount(owner)
    return [int(count) for count in counts]


def _counts(most: int, steps: int) -> list[int]:
    return sorted(
        {round(count) for count in np.geomspace(min(2, most) if most > 30 else 1, most, steps)}
    )

"""One method on one Dataset, under many arguments. The labels are read once, and so is the data."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsparse.arrays import Ints
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.scaling import Recipe
from xsparse.engine.scan import Prepared
from xsparse.exceptions import listing, unknown
from xsparse.labels.arguments.checks import choice, is_list, seed
from xsparse.labels.arguments.sparsity import BY_COMPONENT, as_dict_if_by_name
from xsparse.labels.arguments.spellings import unknown_argument
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.preparing import vetted_scan
from xsparse.labels.resolved import GroupedInputs
from xsparse.methods.shared.sparse_method import (
    AnySolver,
    AnySparseMethod,
    AnyValidation,
    SparseMethod,
)
from xsparse.methods.table import METHODS
from xsparse.solvers.scores.discriminant import DISTANCES, Distance
from xsparse.validation.base import Setup
from xsparse.validation.samples import AnyHeldOutSamples, HeldOutSamples


@dataclass(frozen=True)
class Problem:
    """A method under one choice of arguments, checked against the data and ready to be solved."""

    method: AnySparseMethod
    inputs: GroupedInputs
    recipe: Recipe
    solver: AnySolver
    validation: AnyValidation

    @property
    def n_components(self) -> int:
        return self.method.n_components

    @property
    def on_samples(self) -> AnyHeldOutSamples:
        """The validation of a method that `holds_out_samples`."""
        assert isinstance(self.validation, HeldOutSamples)
        return self.validation

    def solver_for(self, rows: Ints | None) -> AnySolver:
        """The solver for a subset of the samples."""
        solver: AnySolver = self.method.for_rows(self.solver, self.inputs, rows)
        return solver


class Study:
    """A method with the arguments that stay fixed. `call` is the public function that runs it."""

    def __init__(
        self,
        ds: Input,
        name: str,
        given: Mapping[str, object],
        call: Callable[..., xr.DataTree],
        *,
        needs_samples: bool = False,
    ):
        self._ds = ds
        self.name = name
        self.kind = _look_up(name, call.__name__, needs_samples=needs_samples)
        self.given = dict(given)
        _ds, *self._call_arguments, _keywords = inspect.signature(call).parameters
        self.check_names(given)
        self.seed = seed(given.get("random_state", 0))

        self._inputs: dict[tuple[str, ...], GroupedInputs] = {}
        self._opened: dict[GroupedInputs, OpenData] = {}
        self._setups: dict[tuple[GroupedInputs, Recipe], Setup] = {}

    def check_names(self, names: Iterable[str]) -> None:
        known = self.kind.defaults()
        for name in names:
            if name not in known:
                raise unknown_argument(self.name, name, known, self._call_arguments)

    def pass_on_distance(self, distance: Distance) -> None:
        """The call takes it for every method, but only a classifier has a use for it."""
        distance = choice("distance", distance, DISTANCES)
        if distance != self.kind.defaults().get("distance", distance):
            self.given["distance"] = distance

    def keywords(self, changes: Mapping[str, object]) -> dict[str, object]:
        """The fixed arguments with these changes. Fewer components shorten the lists for them."""
        keywords = {**self.given, **changes}
        n_components = changes.get("n_components")
        if isinstance(n_components, int):
            for name in keywords.keys() & BY_COMPONENT:
                keywords[name] = _shortened(as_dict_if_by_name(keywords[name]), n_components)
        return keywords

    def problem(self, changes: Mapping[str, object] | None = None) -> Problem:
        """The problem that the fixed arguments pose, with these changes."""
        method = self.kind.from_keywords(self.keywords(changes or {}))
        inputs = self._read(method)
        method = method.checked()
        solver = method.solver(inputs)
        validation = method.validation(inputs, solver)
        return Problem(method, inputs, method.recipe(solver), solver, validation)

    def probe(self) -> Problem:
        """A problem to learn the blocks and groups from, before the sparsity is settled."""
        return self.problem({"l1_ratio": 0} if "l1_ratio" in self.given else {})

    def _read(self, method: AnySparseMethod) -> GroupedInputs:
        keywords = method.keywords()
        key = tuple(_identity(keywords.get(name)) for name in method.input_arguments)
        if key not in self._inputs:
            self._inputs[key] = method.read(self._ds).corrected_by(method.preprocessing)
        return self._inputs[key]

    def data(self, problem: Problem) -> OpenData:
        """The problem's blocks, in memory or in tiles."""
        if problem.inputs not in self._opened:
            self._opened[problem.inputs] = problem.inputs.open()
        return self._opened[problem.inputs]

    def prepare(self, problem: Problem) -> Prepared:
        """All its samples, vetted and preprocessed."""
        return vetted_scan(problem.inputs, self.data(problem), problem.recipe).prepared()

    def setup(self, problem: Problem, reference: Problem | None = None) -> Setup:
        """What its folds need. Errors are in the units of the `reference`, so that they compare."""
        recipe = (reference or problem).recipe
        recipe = replace(recipe, gram=False, cross=recipe.block_scale == "mfa")
        key = (problem.inputs, recipe)
        if key not in self._setups:
            self._setups[key] = _survey(problem.inputs, self.data(problem), recipe)
        return replace(self._setups[key], recipe=problem.recipe)


def _look_up(name: object, call: str, *, needs_samples: bool) -> type[AnySparseMethod]:
    if not isinstance(name, str):
        raise TypeError(
            f"{call} refits, so it takes a method's name and not a {type(name).__name__}, "
            f"as in {call}('plsda', x='rna', y='diet', ...)."
        )
    tunable = {key: kind for key, kind in METHODS.items() if issubclass(kind, SparseMethod)}
    suitable = [key for key, kind in tunable.items() if kind.holds_out_samples or not needs_samples]
    if name in suitable:
        return tunable[name]
    if name not in METHODS:
        raise unknown("method", name, suitable)
    remedy = "use tune for it" if name in tunable else "see gamma_scan and asca's own test"
    raise ValueError(f"{call} applies to {listing(suitable, 9)}, not to {name}: {remedy}.")


def _shortened(value: object, n_components: int) -> object:
    if isinstance(value, Mapping):
        return {block: _shortened(entry, n_components) for block, entry in value.items()}
    return value[:n_components] if is_list(value) else value


def _identity(value: object) -> str:
    """Names are told apart by their text, and arrays by being the same object."""
    return repr(value) if isinstance(value, str | list | None) else str(id(value))


def _survey(inputs: GroupedInputs, data: OpenData, recipe: Recipe) -> Setup:
    """Read all samples once, which also vets them."""
    scan = vetted_scan(inputs, data, recipe)
    scaling, _ = scan.scaling()
    complete = (scan.moments.count == scan.shape[0]) | (scaling.factor == 0)

    has_data = np.zeros(inputs.data.n_samples, bool)
    has_data[slice(None) if scan.rows is None else scan.rows] = True
    presence = np.zeros((len(inputs.data.blocks), has_data.size), bool)
    presence[:, has_data] = scan.presence()
    return Setup(
        recipe=recipe,
        correction=inputs.correction.steps,
        used=inputs.used,
        units=scaling.factor,
        complete=complete,
        presence=presence,
        has_data=has_data,
    )

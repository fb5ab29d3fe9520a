"""One method on one Dataset, under many arguments: labels are read once, and so is the data."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.engine.reading.moments import Recipe
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import OpenData
from xsparse.engine.scan import opened
from xsparse.exceptions import ConvergenceWarning, FailedFitWarning, listing, unknown, warn
from xsparse.labels.arguments.checks import is_list, seed
from xsparse.labels.arguments.preprocessing import scanned
from xsparse.labels.arguments.sparsity import BY_COMPONENT
from xsparse.labels.arguments.spellings import unknown_argument
from xsparse.labels.inputs.blocks import Input
from xsparse.methods import cca, pls, pmd, sca, spca, wspca
from xsparse.methods.jobs import Job, SimultaneousJob
from xsparse.methods.rank_one_jobs import CanonicalJob, DecompositionJob, LatentJob

Result = TypeVar("Result")

METHODS: dict[str, tuple[Callable[..., Any], type[Job]]] = {
    "sca": (sca.sca, SimultaneousJob),
    "wspca": (wspca.wspca, SimultaneousJob),
    "spca": (spca.spca, DecompositionJob),
    "pmd": (pmd.pmd, DecompositionJob),
    "cca": (cca.cca, CanonicalJob),
    "pls": (pls.pls, LatentJob),
    "plsda": (pls.plsda, LatentJob),
}
PAIRED = ("cca", "pls", "plsda")
SPARSITY = (
    *("keep", "keep_groups", "l1_bound", "cardinality", "support"),
    *("lasso", "group_lasso", "elitist_lasso", "fused_lasso"),
)


class Failure(NamedTuple):
    """Stands in for the result of a fit that could not be made."""

    reason: str


def attempt(function: Callable[..., Result], *args: Any) -> Result | Failure:
    """The result, or why there is none: one bad grid point or fold must not end a run."""
    try:
        return function(*args)
    except (ValueError, FloatingPointError) as error:
        return Failure(str(error))


def report(failures: Iterable[Failure], total: int, what: str, unconverged: int = 0) -> None:
    """Say once what went wrong over a whole run."""
    reasons = [failure.reason for failure in failures]
    if reasons:
        message = (
            f"{len(reasons)} of {total} {what} failed and are left out. The first: {reasons[0]}"
        )
        warn(message, FailedFitWarning)
    if unconverged:
        warn(f"{unconverged:,} fits did not converge. Raise max_iter or tol.", ConvergenceWarning)


class Survey(NamedTuple):
    """What one read of all samples shows. It enters no fit.

    `units` is what the features are multiplied by, which weighs held-out errors. `complete` marks
    the features that lack no cell, and `presence` the samples that have one of each block. Only
    those with `has_data` can be scored.
    """

    units: Floats
    complete: Bools
    presence: Bools
    has_data: Bools


class Study:
    """A method with its fixed arguments."""

    def __init__(
        self,
        ds: Input,
        method: str,
        given: Mapping[str, Any],
        call: Callable[..., Any],
        methods: Iterable[str] = METHODS,
    ):
        self._call_arguments = list(inspect.signature(call).parameters)[1:-1]
        if not isinstance(method, str):
            raise TypeError(
                f"{call.__name__} refits, so it takes a method's name and not a "
                f"{type(method).__name__}, as in {call.__name__}('plsda', x='rna', y='diet', ...)."
            )
        if method not in (methods := list(methods)):
            if method in (*METHODS, "asca", "gasca", "gpca"):
                others = (
                    "use tune for it" if method in METHODS else "see gamma_scan and asca's own test"
                )
                raise ValueError(
                    f"{call.__name__} applies to {listing(methods, 9)}, not to {method}: {others}."
                )
            raise unknown("method", method, methods)
        self.method, self.given, self._ds = method, dict(given), ds
        function, self._kind = METHODS[method]
        parameters = list(inspect.signature(function).parameters.values())[1:]
        self._defaults = {parameter.name: parameter.default for parameter in parameters}
        self.check_names(given)
        self.seed = seed(given.get("random_state", 0))
        self._alike: dict[tuple[str, ...], Job] = {}
        self._opened: dict[int, OpenData] = {}
        self._surveys: dict[tuple[int, Recipe], Survey] = {}

    def check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._defaults:
                raise unknown_argument(self.method, name, self._defaults, self._call_arguments)

    @property
    def is_sparse(self) -> bool:
        return any(self.given.get(name) is not None for name in SPARSITY)

    def with_changes(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments, where lists by component are cut to a changed number of components."""

        def cut(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: cut(own) for key, own in value.items()}
            return value[: changes["n_components"]] if is_list(value) else value

        arguments = self.given | dict(changes)
        if not isinstance(changes.get("n_components"), int):
            return arguments
        return {name: cut(v) if name in BY_COMPONENT else v for name, v in arguments.items()}

    def probe(self) -> Job:
        """A job to learn the blocks and groups from, before the sparsity is settled."""
        return self.job({"l1_ratio": 0} if "l1_ratio" in self.given else {})

    def job(self, changes: Mapping[str, Any] | None = None) -> Job:
        """The job for the fixed arguments with these changes."""
        arguments = self._defaults | self.with_changes(changes or {})
        if absent := [name for name, v in arguments.items() if v is inspect.Parameter.empty]:
            raise ValueError(f"{self.method} needs {listing(absent)}. Give them by keyword.")
        values = (arguments.get(name) for name in Job.STRUCTURE)
        key = tuple(repr(v) if isinstance(v, str | list | None) else str(id(v)) for v in values)
        job = self._kind(self.method, self._ds, arguments, self._alike.get(key))
        self._alike.setdefault(key, job)
        return job

    def data(self, job: Job) -> OpenData:
        """The job's blocks, in memory or in tiles."""
        if id(job.data) not in self._opened:
            self._opened[id(job.data)] = opened(Source(job.data.arrays, job.weights))
        return self._opened[id(job.data)]

    def survey(self, job: Job, like: Job | None = None) -> Survey:
        """The job's data under the recipe of `like`. Finding that also vets the data."""
        how = replace((like or job).recipe, gram=False)
        if (key := (id(job.data), how)) not in self._surveys:
            scan = scanned(job.data, self.data(job), how, job.used, job.n_x)
            units = scan.scaling()[0].factor
            complete = (scan.moments.count == scan.shape[0]) | (units == 0)
            has_data = np.zeros(job.data.n_samples, bool)
            has_data[slice(None) if scan.rows is None else scan.rows] = True
            presence = np.zeros((len(job.data.blocks), has_data.size), bool)
            presence[:, has_data] = scan.presence()
            self._surveys[key] = Survey(units, complete, presence, has_data)
        return self._surveys[key]

    def give(self, name: str, value: Any, default: Any) -> None:
        """Pass an argument of the call on to the method, if that has it too."""
        if name in self._defaults and value != default:
            self.given[name] = value

    def generators(self, count: int, purpose: int) -> list[np.random.Generator]:
        """One stream per repeat or resample."""
        root = np.random.SeedSequence(self.seed, spawn_key=(purpose,))
        return [np.random.default_rng(child) for child in root.spawn(count)]

"""What runs for each fold: fit on one part, and score on the other. Arrays only."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xsparse.arrays import Bools, Floats, Ints, ratio
from xsparse.engine.matrix import Addend, Matrix, Tile
from xsparse.engine.moments import Recipe, Scaling
from xsparse.engine.resampling import Fold, Opened, narrowed, resampled, under
from xsparse.engine.scan import Prepared, Scan
from xsparse.engine.source import Source
from xsparse.selection.study import Failure, attempt
from xsparse.solvers.canonical import Cca, mean_correlation
from xsparse.solvers.discriminant import Distance, class_statistics, nearest_class
from xsparse.solvers.partial_least_squares import Latent, Pls, Stage
from xsparse.solvers.variance import Terms, regress_out


@dataclass(frozen=True)
class Setup:
    """How a training part is preprocessed, and the `units` that errors are measured in."""

    recipe: Recipe
    used: Bools
    units: Floats

    def prepare(self, data: Opened) -> Prepared:
        return Scan(data, self.recipe, self.used).prepared()


class Trial(NamedTuple):
    """One fit on one fold."""

    error: Any
    n_selected: int
    converged: bool
    extra: Any = None


class Errors:
    """Squared errors of low-rank models on held-out cells, in common units."""

    def __init__(self, held_out: Matrix, units: Floats, trained: Floats):
        """`held_out` is centred as in training and multiplied by `units`, not by `trained`."""
        self._matrix, self._to_units = held_out, ratio(units, trained)
        self.total, self.count = held_out.sweep(_totals, "total", features=[units != 0])

    def __call__(self, scores: Floats, patterns: Floats) -> float:
        part, columns = narrowed(self._matrix, np.flatnonzero(patterns.any(axis=0)))
        patterns = (patterns * self._to_units)[:, columns]
        if not patterns.size:
            return float(self.total)
        terms = Terms.of(part, scores, patterns, np.zeros(part.shape[1], int), 1)
        return max(float(self.total - terms.increments().sum()), 0.0)


def _totals(tile: Tile, counted: Bools) -> Floats:
    if tile.observed is None:
        return np.array([np.vdot(tile.values, tile.values), len(tile.values) * counted.sum()])
    total = np.vdot(tile.values / np.maximum(tile.observed, 1e-300), tile.values)
    return np.array([total, (tile.observed > 0).sum(axis=0) @ counted])


def _in_units(scaling: Scaling, units: Floats) -> Scaling:
    return Scaling(scaling.center, units, scaling.fill)


def on_cells(data: Opened, task: tuple[Setup, Fold, Sequence[Any]]) -> list[Trial | Failure]:
    """The mean squared error of each solver on a fold of cells (Witten's Algorithm 5)."""
    setup, fold, solvers = task
    trained = setup.prepare(resampled(data, hidden=fold))
    held_out = resampled(data, hidden=Fold(fold.folds, fold.number, alone=True))
    unweighted = None if trained.matrix.mean_weight is None else np.ones(setup.units.size)
    matrix = under(held_out, _in_units(trained.scaling, setup.units), unweighted)
    errors = Errors(matrix, setup.units, trained.scaling.factor)

    def trial(solver: Any) -> Trial:
        if not errors.count:
            raise ValueError("A fold holds no observed cell. Use fewer folds.")
        fit = solver.fit(trained.matrix)
        error = errors(fit.scores, fit.loadings) / errors.count
        return Trial(error, int(np.count_nonzero(fit.sparse)), bool(np.all(fit.converged)))

    return [attempt(trial, solver) for solver in solvers]


class Split(NamedTuple):
    """Rows in rising order."""

    train: Ints
    test: Ints


def on_correlations(
    data: Opened, task: tuple[Setup, Split, Sequence[Cca]]
) -> list[Trial | Failure]:
    """Each solver's (blocks, R, samples) held-out scores; and its training correlations."""
    setup, split, solvers = task
    trained = setup.prepare(resampled(data, split.train))
    held_out = under(resampled(data, split.test), trained.scaling)

    def trial(solver: Cca) -> Trial:
        fit, rank = solver.fit(trained.matrix), solver.rules[0].rank
        block = np.repeat(np.arange(len(solver.rules)), [s.stop - s.start for s in solver.spans])
        active = np.flatnonzero(fit.sparse.any(axis=0))
        part, columns = narrowed(held_out, active)
        vectors = fit.sparse[:, columns] * (block[columns] == np.c_[: len(solver.rules)])[:, None]
        scores = np.pad(part.to_samples(vectors), [(0, 0), (0, rank - len(fit.sparse)), (0, 0)])
        stands_in = fit.scores.shape[-1] != split.train.size
        own = np.pad(mean_correlation(fit.scores, centered=stands_in), (0, rank - len(fit.sparse)))
        extra = own, active, fit.sparse[:, active]
        return Trial(scores, int(np.count_nonzero(fit.sparse)), bool(fit.converged.all()), extra)

    return [attempt(trial, solver) for solver in solvers]


class Path(NamedTuple):
    """The scores so far: of x and of y on the training part, and of x on the held-out one."""

    scores: Floats
    y_scores: Floats
    held_out: Floats


class Classes(NamedTuple):
    """Every sample's class, and how to assign one."""

    codes: Ints
    distance: Distance


class PlsFold:
    """Adds components on the training part, and follows them on the held-out one."""

    def __init__(
        self,
        data: Opened,
        setup: Setup,
        split: Split,
        model: Pls,
        classes: Classes | None,
        *,
        stand_in: bool = True,
    ):
        self._setup, self._split, self._model, self._classes = setup, split, model, classes
        trained = setup.prepare(resampled(data, split.train))
        # Class means need real scores, which the stand-in of tall data does not have.
        stand_in &= classes is None or classes.distance == "max"
        self.blocks = model.blocks(trained.matrix, stand_in=stand_in)
        x, y = slice(0, model.split), slice(model.split, setup.units.size)
        self.y_scaling = trained.scaling[y]
        units = np.append(trained.scaling.factor[x], setup.units[y])
        held_out = under(resampled(data, split.test), _in_units(trained.scaling, units))
        self._x = held_out.columns(x)
        if classes is None:
            self.errors = Errors(held_out.columns(y), setup.units[y], self.y_scaling.factor)

    def respond_with(self, y: Source) -> None:
        """Go on with other values of y, which are preprocessed anew."""
        own, setup = slice(self._model.split, None), self._setup
        trained = Scan(resampled(y, self._split.train), setup.recipe, setup.used[own]).prepared()
        self.blocks[1], self.y_scaling = trained.matrix, trained.scaling
        held_out = under(
            resampled(y, self._split.test), _in_units(trained.scaling, setup.units[own])
        )
        self.errors = Errors(held_out, setup.units[own], trained.scaling.factor)

    def start(self) -> Path:
        none = np.empty((0, self.blocks[0].shape[0]))
        return Path(none, none, np.empty((0, self._split.test.size)))

    def extended(
        self, path: Path, models: Sequence[Pls], *, strict: bool = False
    ) -> list[tuple[Path, int, bool] | Failure]:
        """Per model: the path with one more component, its size, and whether it converged.

        An empty component is a failure if it is the first, or if `strict`.
        """
        stage, steps = Stage(self._model, self.blocks, path.scores, path.y_scores), []
        for model in models:
            new = attempt(stage.next, model.rules, 1)
            steps.append(new if isinstance(new, Failure) else self._compact(new))
        wanted = [step[0] for step in steps if not isinstance(step, Failure)]
        union = np.unique(np.concatenate([np.empty(0, int), *wanted]))
        held_out, columns = narrowed(self._x, union)
        if len(path.scores):
            trained = self.blocks[0] if isinstance(columns, slice) else self.blocks[0].take(columns)
            held_out = held_out.plus(
                Addend(-path.held_out, regress_out(trained, path.scores)[0], "observed")
            )

        def advanced(active: Ints, values: Floats, new: Latent) -> tuple[Path, int, bool] | Failure:
            if not active.size:
                emptied = len(new.scores) and any(
                    rule.has_strengths for m in models for rule in m.rules
                )
                if emptied and (strict or not len(path.scores)):
                    return Failure("The penalty sets everything to zero. Lower it.")
                return Path(*(np.vstack([part, np.zeros(part.shape[1])]) for part in path)), 0, True
            vector = np.zeros((1, held_out.shape[1]))
            vector[
                0, active if isinstance(columns, slice) else np.searchsorted(columns, active)
            ] = values
            if held_out.has_holes:
                products, overlaps = held_out.regress_samples(vector)
                score = ratio(products, overlaps[0])
            else:
                score = held_out.to_samples(vector)
            parts = zip(path, (new.scores, new.y_scores, score), strict=True)
            return Path(*map(np.concatenate, parts)), active.size, bool(new.converged.all())

        return [step if isinstance(step, Failure) else advanced(*step) for step in steps]

    def _compact(self, new: Latent) -> tuple[Ints, Floats, Latent]:
        vector = new.sparse[:, : self._model.split].ravel()
        active = np.flatnonzero(vector != 0)
        return active, vector[active], new._replace(sparse=np.empty(0))

    def patterns(self, path: Path) -> Floats:
        return regress_out(self.blocks[1], path.scores)[0]

    def predictions(self, path: Path) -> Floats:
        """The held-out responses, in their own units."""
        scaled = path.held_out.T @ self.patterns(path)
        return ratio(scaled, self.y_scaling.factor) + self.y_scaling.center

    def outcome(self, path: Path) -> Any:
        """The held-out samples' classes, or the sum of their squared errors and their count."""
        if self._classes is None:
            return self.errors(path.held_out, self.patterns(path)), self.errors.count
        if self._classes.distance == "max":
            return self.predictions(path).argmax(axis=1)
        codes, count = self._classes.codes[self._split.train], self.y_scaling.center.size
        centers, within = class_statistics(path.scores, codes, count)
        plain = self._classes.distance == "centroid"
        return nearest_class(centers, None if plain else within, path.held_out.T)


def on_next_component(
    data: Opened, task: tuple[Setup, Split, Sequence[Pls], Classes | None, Path | None]
) -> list[Trial | Failure]:
    """Each model's outcome with one component more than the path has."""
    setup, split, models, classes, path = task
    fold = PlsFold(data, setup, split, models[0], classes)
    return [
        step if isinstance(step, Failure) else Trial(fold.outcome(step[0]), *step[1:], step[0])
        for step in fold.extended(path or fold.start(), models, strict=True)
    ]

"""One fold of `pls` or `plsda`: add components on the training part, and score the other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xsparse.arrays import Floats, Ints, ratio
from xsparse.engine.matrix.base import LowRankTerm
from xsparse.engine.reading.source import Source
from xsparse.engine.resampling import OpenData, narrowed, resampled, under
from xsparse.engine.scan import Prepared, Scan
from xsparse.selection.held_out import Errors, Setup, Split, Trial, in_units
from xsparse.selection.study import Failure, attempt
from xsparse.solvers.rank_one.partial_least_squares import Latent, Pls, Stage
from xsparse.solvers.rank_one.rules import Rule
from xsparse.solvers.scores.discriminant import Distance, class_statistics, nearest_class
from xsparse.solvers.scores.variance import regress_out

_EMPTIED = Failure("The penalty sets everything to zero. Lower it.")


class Path(NamedTuple):
    """The scores so far: of x and of y on the training part, and of x on the held-out one.

    `rules` has those of each component, where a longer fit must start anew.
    """

    scores: Floats
    y_scores: Floats
    held_out: Floats
    rules: tuple[Sequence[Rule], ...] = ()

    def first(self, count: int) -> "Path":
        return Path(self.scores[:count], self.y_scores[:count], self.held_out[:count])

    def plus(self, scores: Floats, y_scores: Floats, held_out: Floats) -> "Path":
        return Path(
            np.vstack([self.scores, scores]),
            np.vstack([self.y_scores, y_scores]),
            np.vstack([self.held_out, held_out]),
        )


class Step(NamedTuple):
    """A path, the features of its last component, and whether it converged."""

    path: Path
    n_selected: int
    converged: bool


class Classes(NamedTuple):
    """Every sample's class, and how to assign one."""

    codes: Ints
    distance: Distance


class PlsFold:
    """Adds components on the training part, and follows them on the held-out one."""

    def __init__(
        self,
        data: OpenData,
        setup: Setup,
        split: Split,
        model: Pls,
        classes: Classes | None,
        *,
        reduce: bool = True,
    ):
        self._setup = setup
        self._split = split
        self._model = model
        self._classes = classes
        x, y = slice(0, model.split), slice(model.split, setup.units.size)
        self._has_gaps = not setup.complete[x].all()
        trained = setup.prepare(resampled(data, split.train))
        # Class means need real scores, which the stand-in of tall data does not have.
        reduce &= classes is None or classes.distance == "max"
        self.blocks = model.blocks(trained.matrix, reduce=reduce)
        self._keep_responses(trained, y)
        units = np.append(trained.scaling.factor[x], setup.units[y])
        held_out = under(resampled(data, split.test), in_units(trained.scaling, units))
        self._x = held_out.columns(x)
        if classes is None:
            self.errors = Errors(held_out.columns(y), setup.units[y], self._y_scaling.factor)

    def _keep_responses(self, trained: Prepared, columns: slice) -> None:
        self._y_scaling = trained.scaling[columns]
        self._y_offset = trained.offset[columns]
        self.y_mean = trained.mean[columns]

    def respond_with(self, y: Source) -> None:
        """Go on with other values of y, which are preprocessed anew."""
        own, setup = slice(self._model.split, None), self._setup
        trained = Scan(resampled(y, self._split.train), setup.recipe, setup.used[own]).prepared()
        self.blocks[1] = trained.matrix
        self._keep_responses(trained, slice(None))
        scaling = in_units(trained.scaling, setup.units[own])
        held_out = under(resampled(y, self._split.test), scaling)
        self.errors = Errors(held_out, setup.units[own], trained.scaling.factor)

    def start(self) -> Path:
        none = np.empty((0, self.blocks[0].shape[0]))
        return Path(none, none, np.empty((0, self._split.test.size)))

    def whole(self, model: Pls) -> Step | Failure:
        """All the model's components. It is a failure if the first is empty."""
        rank = model.rules[0].rank
        if self._has_gaps:
            return self._refitted((model.rules,) * rank, strict=False)
        step = Step(self.start(), 0, True)
        for _ in range(rank):
            (new,) = self.extended(step.path, [model])
            if isinstance(new, Failure):
                return new
            step = new._replace(converged=step.converged and new.converged)
        return step

    def extended(
        self, path: Path, models: Sequence[Pls], *, strict: bool = False
    ) -> list[Step | Failure]:
        """The path with one more component of each model.

        An empty component is a failure if it is the first, or if `strict`.
        """
        if self._has_gaps:
            return [self._refitted((*path.rules, model.rules), strict=strict) for model in models]
        stage = Stage(self._model, self.blocks, path.scores, path.y_scores)
        found = [attempt(self._next, stage, model) for model in models]
        wanted = [new[0] for new in found if not isinstance(new, Failure)]
        held_out, columns = narrowed(
            self._x, np.unique(np.concatenate([np.empty(0, int), *wanted]))
        )
        if len(path.scores):
            trained = self.blocks[0] if isinstance(columns, slice) else self.blocks[0].take(columns)
            held_out = held_out.plus(
                LowRankTerm(-path.held_out, regress_out(trained, path.scores)[0])
            )

        def advanced(active: Ints, values: Floats, new: Latent) -> Step | Failure:
            if not active.size:
                shrinks = any(rule.has_strengths for model in models for rule in model.rules)
                if len(new.scores) and shrinks and (strict or not len(path.scores)):
                    return _EMPTIED
                return Step(path.plus(*(np.zeros(part.shape[1]) for part in path[:3])), 0, True)
            vector = np.zeros(held_out.shape[1])
            vector[active if isinstance(columns, slice) else columns.searchsorted(active)] = values
            longer = path.plus(new.scores, new.y_scores, held_out.to_samples(vector))
            return Step(longer, active.size, bool(new.converged.all()))

        return [new if isinstance(new, Failure) else advanced(*new) for new in found]

    def _next(self, stage: Stage, model: Pls) -> tuple[Ints, Floats, Latent]:
        """The next component, with x's vector apart as its non-zeros, which take less room."""
        new = stage.next(model.rules, 1)
        vector = new.sparse[:, : self._model.split].ravel()
        active = np.flatnonzero(vector != 0)
        return active, vector[active], new._replace(sparse=np.empty(0))

    def _refitted(self, rules: tuple[Sequence[Rule], ...], *, strict: bool) -> Step | Failure:
        """Gaps are filled from all components, so one more changes the earlier ones too."""
        fit = attempt(self._model.components, self.blocks, rules)
        if isinstance(fit, Failure):
            return fit
        sizes = np.count_nonzero(fit.sparse[:, : self._model.split], axis=1)
        is_empty = not sizes.all() if strict else not sizes[:1].all()
        if is_empty and any(rule.has_strengths for rule in rules[-1]):
            return _EMPTIED
        held_out = self.start().held_out
        if sizes.size:
            held_out = self._model.filling(self.blocks[0], fit).of(self._x)
        lacking = [(0, len(rules) - sizes.size), (0, 0)]
        scores = [np.pad(part, lacking) for part in (fit.scores, fit.y_scores, held_out)]
        path = Path(scores[0], scores[1], scores[2], rules)
        return Step(path, int(np.pad(sizes, lacking[0])[-1]), bool(fit.converged.all()))

    def _patterns(self, path: Path) -> Floats:
        return regress_out(self.blocks[1], path.scores)[0]

    def predictions(self, path: Path) -> Floats:
        """The held-out responses, in their own units."""
        scaled = path.held_out.T @ self._patterns(path)
        return ratio(scaled, self._y_scaling.factor) + self._y_scaling.center

    def error_of_the_mean(self) -> float:
        """The squared error of predicting the training mean, whether or not y was centred."""
        return self.errors(np.ones((1, self._split.test.size)), self._y_offset[None])

    def outcome(self, path: Path) -> Any:
        """The held-out samples' classes, or the sum of their squared errors and their count."""
        if self._classes is None:
            return self.errors(path.held_out, self._patterns(path)), self.errors.count
        if self._classes.distance == "max":
            return self.predictions(path).argmax(axis=1)
        codes = self._classes.codes[self._split.train]
        centers, within = class_statistics(path.scores, codes, self.y_mean.size)
        plain = self._classes.distance == "centroid"
        return nearest_class(centers, None if plain else within, path.held_out.T)


def on_next_component(
    data: OpenData, task: tuple[Setup, Split, Sequence[Pls], Classes | None, Path | None]
) -> list[Trial | Failure]:
    """Each model's outcome with one component more than the path has."""
    setup, split, models, classes, path = task
    fold = PlsFold(data, setup, split, models[0], classes)
    return [
        step
        if isinstance(step, Failure)
        else Trial(fold.outcome(step.path), step.n_selected, step.converged, step.path)
        for step in fold.extended(path or fold.start(), models, strict=True)
    ]

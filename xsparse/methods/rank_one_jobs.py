"""The jobs of the methods that run on the rank-one solver."""

from dataclasses import replace

import numpy as np

from xsparse.arrays import Ints, ratio
from xsparse.engine.scan import Prepared
from xsparse.exceptions import listing
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.side_penalties import sample_rule, side_rules
from xsparse.labels.inputs.blocks import Data, Input, as_dataset, as_names
from xsparse.labels.inputs.classes import append_classes
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.common import warn_of_repeats
from xsparse.methods.jobs import Job
from xsparse.solvers.rank_one.canonical import Canonical, Cca, centered, mean_correlation
from xsparse.solvers.rank_one.decomposition import Decomposition, Pmd
from xsparse.solvers.rank_one.partial_least_squares import Latent, Pls, gains_of
from xsparse.solvers.scores import discriminant
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import regress_out


class DecompositionJob(Job):
    """`spca` and `pmd`."""

    solver: Pmd

    def _read(self, ds: Input) -> None:
        self.data = Data(ds, self.arguments["block"], self.arguments["sample_dim"])

    def _configure(self) -> None:
        arguments = self.arguments
        whole = [slice(0, len(self.data.blocks))]
        (rule,) = side_rules(
            self.data, arguments, self.rank, (self.groups, self.used), whole, whole
        )
        samples = sample_rule(self.data, arguments.get("sample_l1_bound"), self.rank)
        orthogonal = choice("orthogonal", arguments.get("orthogonal", False), [True, False])
        self.solver = Pmd(rule, samples, orthogonal, self.method == "spca", self.limits)

    def solver_for(self, rows: Ints | None) -> Pmd:
        bound = self.arguments.get("sample_l1_bound")
        return replace(self.solver, samples=sample_rule(self.data, bound, self.rank, rows))

    def describe(self, result: Result, prepared: Prepared, fit: Decomposition) -> None:
        sign = self.signs(fit.sparse)
        explained = self.solver.explained(prepared.matrix, fit)
        result.add("scores", (SAMPLE, "component"), (sign * fit.scores).T)
        result.add("explained_variance_ratio", ("component",), explained)
        result.add("singular_values", ("component",), fit.values)
        result.add_blocks("loadings", ("component",), sign * fit.sparse)
        result.add_scorer(fit.scorer.turned(np.diag(sign[:, 0])))
        model = fit.imputation
        result.add_gap_models([model.gaps])
        result.add("model/score_share", ("component",), model.shares)
        if prepared.matrix.has_missing:
            result.add("model/regressed_scores", (SAMPLE, "component"), (sign * model.scores).T)
            result.add_blocks("model/patterns", ("component",), sign * model.gaps.patterns)
            warn_of_repeats(
                [fit.scores],
                "Sums over the observed cells take only part of a component out of the data. "
                "Use wspca, which leaves missing cells out of its loss.",
            )


class CanonicalJob(Job):
    """`cca`."""

    solver: Cca
    has_scores_by_block = True

    def _read(self, ds: Input) -> None:
        self.data = Data(ds, self.arguments["blocks"], self.arguments["sample_dim"])
        if len(self.data.blocks) < 2:
            raise ValueError(
                f"cca needs two or more blocks, but there is only {listing(self.data.names)}. "
                "Use spca for one."
            )

    def _configure(self) -> None:
        arguments = self.arguments
        each = [slice(k, k + 1) for k in range(len(self.data.blocks))]
        rules = side_rules(self.data, arguments, self.rank, (self.groups, self.used), each, each)
        deflation = choice("deflation", arguments["deflation"], ["cross", "scores"])
        self.solver = Cca(rules, self.limits, deflation == "scores")

    def describe(self, result: Result, prepared: Prepared, fit: Canonical) -> None:
        matrix = prepared.matrix
        sign = self.signs(fit.sparse)
        fit = fit._replace(
            sparse=sign * fit.sparse,
            scores=sign * fit.scores,
            score_maps=sign * fit.score_maps * sign.T,
        )
        present = prepared.presence[:, None]
        scores = self.solver.training_scores(matrix, fit)
        if not present.all():
            scores = np.where(present, scores, np.nan)
        models = self.solver.regressions(matrix, fit)
        totals = np.bincount(self.groups.feature_block, matrix.column_squares)
        explained = ratio([model.gains for model in models], totals[:, None])
        compared = scores
        if matrix.has_missing and prepared.offset.any():
            about_mean = self.solver.scores(centered(matrix, prepared.offset), fit)
            compared = np.where(present, about_mean, np.nan)
        each = np.split(compared, len(sign), axis=1)  # one at a time, as tall scores are large
        if not self.solver.by_scores:
            remedy = "It is no new finding: pass deflation='scores', or lower n_components."
            # A block of a few features has no choice but to repeat itself.
            free = [own[: b.size] for own, b in zip(compared, self.data.blocks, strict=True)]
            warn_of_repeats(free, remedy, self.data.names)

        dims = ("data_block", SAMPLE, "component")
        result.label("data_block", [str(name) for name in self.data.names])
        result.add("scores", dims, scores.mT)
        result.add("explained_variance_ratio", ("data_block", "component"), explained)
        result.add("singular_values", ("component",), fit.values)
        result.add("correlation", ("component",), np.hstack(list(map(mean_correlation, each))))
        result.add_blocks("loadings", ("component",), fit.sparse)
        patterns = np.hstack([model.gaps.patterns for model in models])
        result.add_blocks("model/patterns", ("component",), patterns)
        result.add_scorer(Scorer("linear", fit.score_maps), "data_block")
        result.add_gap_models([model.gaps for model in models], "data_block")
        if matrix.has_missing:
            regressed = np.where(present, [model.regressed for model in models], np.nan)
            result.add("model/regressed_scores", dims, regressed.mT)


class LatentJob(Job):
    """`pls` and `plsda`. The blocks of x come first, and `classes` codes a class y."""

    solver: Pls
    n_x: int
    classes: Ints | None = None

    def _read(self, ds: Input) -> None:
        method, arguments = self.method, self.arguments
        x, y = as_names(arguments["x"]), as_names(arguments["y"])
        if not x or not y or (method == "plsda" and len(y) > 1):
            need = "one class variable" if method == "plsda" else "at least one variable"
            raise ValueError(f"x must name at least one variable, and y {need}.")
        levels = {name for name, index in as_dataset(ds).indexes.items() if index.nlevels > 1}
        if stacked := [name for name in x + y if isinstance(name, str) and name in levels]:
            raise ValueError(
                f"{listing(stacked)} is a level of a MultiIndex. Copy it to a variable of "
                "another name, or undo the index with .reset_index()."
            )
        if both := [name for name in x if name in y]:
            raise ValueError(f"{listing(both)} is in both x and y. Name it on one side.")
        data = Data(ds, x if method == "plsda" else x + y, arguments["sample_dim"], flat=True)
        if method == "plsda":
            self.classes = append_classes(data, y[0])
        self.data, self.n_x = data, len(x)

    def _configure(self) -> None:
        data, arguments = self.data, self.arguments
        sides = [slice(0, self.n_x), slice(self.n_x, len(data.blocks))]
        rules = side_rules(data, arguments, self.rank, (self.groups, self.used), sides, sides[:1])
        if self.method == "plsda" and not rules[1].is_dense:
            raise ValueError(
                f"The classes {data.names[-1]!r} take no penalty. Give one for x alone."
            )
        mode = choice("mode", arguments.get("mode", "regression"), ["regression", "canonical"])
        distance = arguments.get("distance", "max")
        self.distance: discriminant.Distance = choice("distance", distance, discriminant.DISTANCES)
        self.solver = Pls(rules, mode == "canonical", self.limits)
        self.recipe = replace(self.recipe, gram=not self.solver.is_narrow)

    def describe(self, result: Result, prepared: Prepared, fit: Latent) -> None:
        matrix, split, canonical = prepared.matrix, self.solver.split, self.solver.canonical
        sign, (x, y) = self.signs(fit.sparse[:, :split]), self.solver.blocks(matrix)
        fit = fit.signed(sign)
        sparse, scores, y_scores = fit.sparse, fit.scores, fit.y_scores
        u, v = sparse[:, :split], sparse[:, split:]
        filling = self.solver.filling(x, fit)
        x_patterns, x_gains = filling.gaps.patterns, gains_of(x, scores, filling.gaps)
        predictors, y_gains = regress_out(y, scores)
        y_patterns, own_gains = regress_out(y, y_scores) if canonical else (predictors, y_gains)
        if scores.shape[1] != matrix.shape[0]:
            scores = filling.of(matrix.part(slice(0, split)))
            products = matrix.part(slice(split, matrix.shape[1])).to_samples(v)
            y_scores = products - np.triu(y_patterns @ v.T, 1).T @ scores
            if canonical:
                y_scores = Scorer.deflating(y_patterns @ v.T).complete(products)
        y_scores = np.where(prepared.presence[self.n_x :].any(axis=0), y_scores, np.nan)

        shares = np.cumsum(y_gains[:, None] * u**2, axis=0)
        vip = np.sqrt(self.used[:split].sum() * ratio(shares, np.cumsum(y_gains)[:, None]))
        result.add("scores", (SAMPLE, "component"), scores.T)
        result.add("y_scores", (SAMPLE, "component"), y_scores.T)
        result.add("explained_variance_ratio", ("component",), x_gains / x.column_squares.sum())
        result.add("y_explained_variance_ratio", ("component",), own_gains / y.column_squares.sum())
        result.add_blocks("loadings", ("component",), sparse)
        result.add_blocks(
            "regression_loadings", ("component",), np.hstack([x_patterns, y_patterns])
        )
        result.add_blocks("vip", ("component",), vip)
        if canonical:
            result.add_blocks("model/patterns", ("component",), np.hstack([x_patterns, predictors]))
        result.add_scorer(filling.scorer)
        result.add_gap_models([filling.gaps])
        result.layout["n_x"] = self.n_x
        if self.classes is not None:
            classes = self.classes if prepared.rows is None else self.classes[prepared.rows]
            centers, within = discriminant.class_statistics(scores, classes, v.shape[1])
            result.add_positions()
            result.add("model/class_center", ("class_index", "component"), centers)
            result.add("model/within_class_covariance", ("sparse_component", "component"), within)

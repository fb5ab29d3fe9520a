"""What the result of `asca` or `gasca` says of each effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsparse.arrays import Floats, squares
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.results.signs import signs
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.methods.designed.anova_table import add_anova_table
from xsparse.methods.designed.effects import Effects
from xsparse.methods.designed.experiment import Experiment
from xsparse.solvers.designed.groupwise import patterns
from xsparse.solvers.scores.scoring import Scorer


class Components(NamedTuple):
    """Those of one effect, or of all along a leading axis.

    A sample x has the scores score_map' loadings x, and `gains` are sums of squares.
    """

    loadings: Floats
    score_map: Floats
    gains: Floats


def describe_effects(
    result: Result,
    experiment: Experiment,
    effects: Effects,
    components: Sequence[Components],
    intercept: Floats,
    *,
    oblique: bool = False,
) -> None:
    """Add each effect's components and test. `oblique` loadings need patterns of their own."""
    width = max(experiment.n_components)
    stacked = _stacked(components, experiment.data, width)
    terms = range(1, len(components) + 1)
    totals = [squares(effects.effect_coordinates(term)).sum() or 1 for term in terms]

    result.label("effect", effects.design.names)
    result.label("component", np.arange(1, width + 1))
    _add_scores(result, effects, stacked)
    explained = stacked.gains / np.array(totals)[:, None]
    result.add("explained_variance_ratio", ("effect", "component"), explained)
    add_anova_table(result, effects, replace(experiment.test, order=effects.design.order))
    result.add("total_sum_of_squares", (), effects.prepared.total)
    result.add("converged", (), True)
    result.add("n_iter", (), 0)

    result.add_blocks("loadings", ("effect", "component"), stacked.loadings)
    if oblique:
        dual = patterns(stacked.loadings, stacked.score_map)
        result.add_blocks("model/patterns", ("effect", "component"), dual)
    result.add_scorer(Scorer("linear", stacked.score_map), "effect")
    _add_feature_models(result, effects, intercept)


def _stacked(components: Sequence[Components], data: Data, width: int) -> Components:
    """All effects' components with their signs settled, and NaN past each effect's rank."""
    loadings = np.full((len(components), width, data.n_features), np.nan)
    score_map = np.full((len(components), width, width), np.nan)
    gains = np.full((len(components), width), np.nan)
    for e, effect in enumerate(components):
        sign = signs(effect.loadings, lambda: data.feature_rank)
        rank = len(sign)
        loadings[e, :rank] = sign * effect.loadings
        score_map[e, :rank, :rank] = sign * effect.score_map * sign.T
        gains[e, :rank] = effect.gains
    return Components(loadings, score_map, gains)


def _add_scores(result: Result, effects: Effects, stacked: Components) -> None:
    design, model = effects.design, effects.model
    vectors = np.nan_to_num(stacked.score_map).mT @ np.nan_to_num(stacked.loadings)
    if effects.is_plain:
        products = effects.matrix.to_samples(vectors)
        fitted = products @ model.basis.T
        residuals = products - fitted @ model.basis
    else:
        fitted = vectors @ effects.coordinates.T
        residuals = effects.residuals(net=False).to_samples(vectors)
    terms = range(1, len(model.terms))
    scores = np.array([model.effect(term, fitted[term - 1] @ model.basis) for term in terms])

    if design.subjects is not None:
        # An effect within subjects is shown net of what sets the subjects apart.
        is_within = np.array([design.is_within_subjects(term) for term in terms])
        subject_means = design.subjects.means(residuals, np.ones(residuals.shape[-1]))
        offsets = subject_means * is_within[:, None, None]
        residuals -= offsets[..., design.subjects.codes]
        design.store_subjects(result, offsets)

    nan_past_rank = np.where(np.isnan(stacked.gains), np.nan, 1)[..., None]
    dims = ("effect", SAMPLE, "component")
    result.add("scores", dims, (nan_past_rank * scores).mT)
    result.add("projected_scores", dims, (nan_past_rank * (scores + residuals)).mT)
    design.store(result, nan_past_rank * model.cell_values(fitted))


def _add_feature_models(result: Result, effects: Effects, intercept: Floats) -> None:
    """Each feature's own fit, by which the gaps of new samples are filled."""
    result.add_blocks("model/feature_intercept", (), intercept)
    if effects.by_feature:
        by_cell = effects.model.cell_values(effects.coordinates.T).T
        result.add_blocks("model/feature_effects", ("design_cell",), by_cell)

    estimates = effects.estimates
    if effects.design.subjects is not None and estimates is not None:
        result.add_blocks("unit_variance", (), estimates.unit_variance)
        result.add_blocks("residual_variance", (), estimates.residual_variance)
        if len(estimates.subject_means):
            result.add_blocks("model/feature_subjects", ("unit_level",), estimates.subject_means)

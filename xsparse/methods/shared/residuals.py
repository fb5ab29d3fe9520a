"""Keeping in a fit how far from it new samples are expected to lie, for `outliers`."""

import numpy as np

from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.scan import Prepared
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.tree import Result
from xsparse.solvers.scores.residuals import held_out_squares


def add_residuals(result: Result, inputs: Inputs, prepared: Prepared) -> None:
    """It costs one pass. The result must have its scores and loadings already."""
    scores, patterns = result.data_model()
    sides = [inputs.x_columns]
    if len(scores) > 1:
        sides = [block.columns for block in inputs.data.blocks[: inputs.n_x]]

    ranks = (step.model.rank for _, _, step in prepared.correction.steps(Adjust))
    by_side = held_out_squares(
        prepared.matrix,
        scores,
        patterns,
        sides,
        n_removed=next(ranks, int(prepared.recipe.center is True)),
        scale_power=1 if prepared.recipe.scale == "norm" else prepared.recipe.scale_power,
    )

    quantiles = np.sort(by_side)  # NaN comes last
    counts = np.count_nonzero(~np.isnan(scores).any(axis=1), axis=1)

    along = ("data_block",) if len(sides) > 1 else ()
    result.add(
        "model/new_residual", (*along, "residual_quantile"), quantiles if along else quantiles[0]
    )
    result.add("model/n_scored", along, counts if along else counts[0])

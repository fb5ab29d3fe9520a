"""The products of new samples with a fit's vectors, and what their gaps take from those."""

from collections.abc import Mapping

import numpy as np

from xsparse.arrays import Floats, Raw, ratio, squares
from xsparse.engine import sample_sums
from xsparse.engine.reading.scaling import Scaling
from xsparse.engine.reading.source import Source
from xsparse.exceptions import MissingDataWarning, warn
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.missing import warn_of_filling


def block_terms(
    view: Fit, sources: Mapping[Block, Source], vectors: Floats, patterns: Floats | None = None
) -> list[Raw]:
    """Each input block's part of the terms that a `Scorer` takes, as (samples, 1 + Q, R).

    Row 0 has a preprocessed sample's products with the R `vectors`. The other rows have the
    products of the Q `patterns` with the vectors over the sample's missing cells. All the cells
    of a block that is not among the `sources` count as missing.
    """
    if patterns is None:
        patterns = np.empty((0, vectors.shape[1]))
    center = view.joined("model/feature_center")
    factor = ratio(1, view.joined("model/feature_scale"))
    fill = view.per_feature("feature_fill", default=0)
    mean_weight = view.per_feature("feature_weight", default=1)
    scaling = Scaling(center, factor, fill)

    terms = []
    for block in view.inputs:
        columns = block.columns
        if block in sources:
            block_part = sample_sums.project(
                view.original(block.name),
                sources[block],
                scaling[columns],
                vectors[:, columns],
                patterns[:, columns],
                mean_weight[columns],
            )
        else:  # These terms are the same for every sample, so one sample stands for all.
            rows = np.vstack([fill[columns], patterns[:, columns] * mean_weight[columns]])
            block_part = (rows @ vectors[:, columns].T)[np.newaxis]
        terms.append(block_part)
    return terms


def warn_of_gaps(view: Fit, data: NewData) -> None:
    """Say which blocks are absent and what they held, and how many cells are filled in."""
    absent = [block for block in view.inputs if block not in data.present]
    # Linked blocks each predict alone, so nothing is guessed for one that is absent.
    are_linked = view.traits.scores == "per_block" and view.traits.response is not None
    if absent and not are_linked:
        lacks = "; and ".join(
            f"block {view.original(block.name)!r}, which held {_describe_shares(view, block)}"
            for block in absent
        )
        warn(
            f"The new data lacks {lacks} (of the squared {view.sparse_node}). Its cells are taken "
            "as missing, so a component that it dominates is only a guess.",
            MissingDataWarning,
        )

    fills_with_mean = view.has("feature_fill")
    if fills_with_mean or view.traits.scores == "per_effect":
        n_missing = sum(map(sample_sums.count_missing, data.sources.values()))
        if n_missing:
            warn_of_filling(n_missing, by_design=not fills_with_mean)


def _describe_shares(view: Fit, block: Block) -> str:
    """The block's share of the squared length of each sparse vector that is not empty."""
    vectors = view.sparse()[..., view.input_columns]
    totals = squares(vectors)
    shares = ratio(squares(vectors[..., block.columns]), totals)

    phrases = []
    for index in np.argwhere(totals):
        labels = {dim: view.labels(dim)[k] for dim, k in zip(view.vector_dims, index, strict=True)}
        phrase = f"{shares[tuple(index)]:.0%} of component {labels['component']}"
        if "effect" in labels:
            phrase += f" of {str(labels['effect'])!r}"
        phrases.append(phrase)
    return ", ".join(phrases)

"""The products of new samples with a fit's vectors, and what their gaps take from them."""

from collections.abc import Mapping

import numpy as np

from xsparse.arrays import Floats, Raw, ratio, squares
from xsparse.engine import lazy
from xsparse.engine.reading.moments import Scaling
from xsparse.engine.reading.source import Source
from xsparse.exceptions import MissingDataWarning, warn
from xsparse.fits.new_data import NewData
from xsparse.fits.view import Fit
from xsparse.labels.inputs.blocks import Block
from xsparse.labels.inputs.missing import warn_of_filling


def block_terms(
    view: Fit, sources: Mapping[Block, Source], vectors: Floats, others: Floats
) -> list[Raw]:
    """For each input block, what `lazy.project` gives. An absent block is all missing."""
    factor = ratio(1, view.joined("model/feature_scale"))
    fill = view.per_feature("feature_fill", default=0)
    mean_weight = view.per_feature("feature_weight", default=1)
    scaling = Scaling(view.joined("model/feature_center"), factor, fill)
    terms = []
    for block in view.inputs:
        own = block.columns
        if block in sources:
            parts = scaling[own], vectors[:, own], others[:, own], mean_weight[own]
            terms.append(lazy.project(view.original(block.name), sources[block], *parts))
        else:
            lacking = np.vstack([fill[own], others[:, own] * mean_weight[own]])
            terms.append((lacking @ vectors[:, own].T)[None])
    return terms


def warn_of_gaps(view: Fit, data: NewData) -> None:
    """Say which blocks are absent and what they held, and how many cells are filled in."""
    absent = [block for block in view.inputs if block not in data.present]
    if absent:
        lacks = "; and ".join(
            f"block {view.original(block.name)!r}, which held {_shares(view, block)}"
            for block in absent
        )
        warn(
            f"The new data lacks {lacks} (of the squared {view.sparse_node}). Its cells are taken "
            "as missing, so a component that it dominates is only a guess.",
            MissingDataWarning,
        )
    by_mean = view.has("feature_fill")
    if by_mean or "effect" in view.lead:
        count = sum(lazy.count_missing(source.blocks[0]) for source in data.sources.values())
        if count:
            warn_of_filling(count, by_design=not by_mean)


def _shares(view: Fit, block: Block) -> str:
    sparse = view.sparse()[..., : view.inputs[-1].columns.stop]
    lengths = squares(sparse)
    shares = ratio(squares(sparse[..., block.columns]), lengths)
    parts = []
    for index in zip(*np.nonzero(lengths), strict=True):
        effect = f" of {str(view.labels('effect')[index[0]])!r}" if len(index) > 1 else ""
        component = view.labels("component")[index[-1]]
        parts.append(f"{shares[index]:.0%} of component {component}{effect}")
    return ", ".join(parts)

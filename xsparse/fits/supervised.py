"""A supervised fit as a model of its responses: one regression for each side of x.

The blocks of x are one side together, unless they are linked. Then each is a side of its own.
"""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Raw
from xsparse.fits import format_1_gaps
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.solvers.scores.discriminant import shares_of_blocks

SUPERVISED_FIT = """
fit : DataTree
    A fit of `pls` or one of its kin, with all its components.
new : Dataset or DataArray, optional
    The samples, which need only the blocks of x; of linked blocks, any one. The default is the
    training samples.
per_block : bool
    For linked blocks: give each one's own result, along `data_block`.
"""


def supervised(tree: xr.DataTree) -> Fit:
    """The whole fit, which must have a y."""
    view = Fit(tree)
    if view.traits.response is None:
        raise ValueError(f"A {view.method} fit has no y to predict. Use transform or reconstruct.")
    return view.whole()


def require_linked(view: Fit) -> None:
    """Refuse `per_block` for a fit whose blocks do not predict alone."""
    if view.traits.scores != "per_block":
        raise ValueError(
            f"per_block needs linked blocks, and those of {view.method} predict together. Drop it."
        )


def side_scores(view: Fit, data: NewData | None) -> Raw:
    """The (sides, samples, components) scores of new samples, or else of the training ones."""
    if data is None:
        format_1_gaps.warn_if_outdated(view)
    scores = view.training_scores() if data is None else scores_of(view, data)
    return scores if view.outer_dims else scores[None]


def to_pls(view: Fit) -> Floats | None:
    """If the scores were turned, the map back. A fit of fewer components has the first of those."""
    if "to_pls" not in view.tree["model"].data_vars:
        return None
    return view.array("model/to_pls", "component", "sparse_component")


class ResponseModel(NamedTuple):
    """A side predicts y, in its own units, as its scores @ its `patterns` + `offset`."""

    patterns: Floats
    """As (sides, components, responses)."""
    offset: Floats

    @classmethod
    def of(cls, view: Fit, count: int) -> Self:
        """The model that a fit of `count` components would have."""
        columns = slice(view.input_columns.stop, None)
        if view.has("y_patterns"):
            patterns = view.joined("model/y_patterns", *view.score_dims)
        else:
            patterns = view.patterns()[None, :, columns]
        scale = view.joined("model/feature_scale")[columns]
        is_unused = view.joined("model/feature_count")[columns] == 0
        offset = np.where(is_unused, np.nan, view.joined("model/feature_center")[columns])
        if (back := to_pls(view)) is None:
            return cls(patterns[:, :count] * scale, offset)
        return cls(back[:, :count] @ np.linalg.solve(back, patterns)[:, :count] * scale, offset)

    def averaged(self, scores: Raw) -> tuple[Raw, Floats]:
        """The scores and patterns of the mean prediction, over the sides that each sample has."""
        scores = scores[..., : self.patterns.shape[1]]
        if len(scores) == 1:
            return scores[0], self.patterns[0]
        is_present = ~np.isnan(scores).any(axis=2)
        weighted = (
            np.where(is_present[..., None], scores, 0) * shares_of_blocks(is_present)[..., None]
        )
        return np.hstack(list(weighted)), np.vstack(list(self.patterns))

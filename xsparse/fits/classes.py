"""From a classifier's scores to a score for each class, and to the likeliest class."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xsparse.arrays import Floats, Labels, Raw
from xsparse.docstrings import documented
from xsparse.engine import lazy
from xsparse.fits.reconstruct import labels_of_samples
from xsparse.fits.scoring.new_data import SCORING_PARAMETERS, NewData
from xsparse.fits.supervised import (
    SUPERVISED_FIT,
    ResponseModel,
    require_linked,
    side_scores,
    supervised,
    to_pls,
)
from xsparse.fits.view import Fit
from xsparse.labels.arguments.checks import choice
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Input
from xsparse.labels.results.coords import renamed
from xsparse.labels.results.schema import described
from xsparse.solvers.scores.discriminant import DISTANCES, Distance, margins, vote

DISTANCE = """
distance : {"max", "centroid", "mahalanobis"}, optional
    How a class is picked. "max" picks the class with the largest predicted indicator. "centroid"
    picks the class whose mean training score is nearest, and "mahalanobis" does so under the
    pooled within-class covariance. The default is the fit's own.
"""


@names_our_arguments
@documented(SCORING_PARAMETERS, SUPERVISED_FIT, DISTANCE)
def class_scores(
    fit: xr.DataTree,
    new: Input | None = None,
    *,
    n_components: int | None = None,
    distance: Distance | None = None,
    per_block: bool = False,
) -> xr.DataArray:
    """Score how likely each class is for each sample. `predict` picks the highest.

    Under "max" the score is the predicted indicator. Under the other distances it is how much
    nearer the class is than the nearest other one, in squared distance. For linked blocks it is the
    class's share of their weighted votes; samples with the same votes are ordered by the blocks'
    own scores. These are not probabilities. Dask input gives a lazy result.

    Returns
    -------
    DataArray
        Along the samples and `class`. A sample with no observed cell gets NaN.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial(levels=(2, 3))
    >>> fit = ds.sparse.plsda("metabolites", "diet", keep=5)
    >>> fit.sparse.class_scores(ds).to_pandas().head(3).round(2)
    class   diet1  diet2
    sample
    s01      1.00   0.00
    s02      1.03  -0.03
    s03      1.04  -0.04
    """
    view = supervised(fit)
    if view.traits.response != "classes":
        raise ValueError(f"A {view.method} fit has no classes. Use predict for its responses.")
    data = None if new is None else NewData(view, new)
    values = _class_scores(view, data, n_components, distance, per_block=per_block)

    labels, dims = _labels(view, data, per_block=per_block)
    (class_dim,) = view.responses[0].dims
    labels = labels.drop_vars([class_dim], errors="ignore").assign_coords(
        {class_dim: class_names(view)}
    )
    labelled = labels.assign(class_scores=((*dims, class_dim), values, described("class_scores")))
    return renamed(labelled, view.originals)["class_scores"]


def predicted_classes(
    view: Fit,
    data: NewData | None,
    n_components: int | None,
    distance: Distance | None,
    *,
    per_block: bool,
) -> xr.DataArray:
    """The label of each sample's highest class score."""
    scores = _class_scores(view, data, n_components, distance, per_block=per_block)
    labels, dims = _labels(view, data, per_block=per_block)
    (block,) = view.responses
    labels = labels.drop_vars([block.name], errors="ignore")
    predicted = labels.assign(
        {block.name: (dims, lazy.label_of_highest(scores, class_names(view)))}
    )
    return renamed(predicted, view.originals)[view.original(block.name)]


def class_names(view: Fit) -> Labels:
    """The classes in the fit's order, in the type that they had."""
    (class_dim,) = view.responses[0].dims
    coord = view.node("loadings").variables[class_dim]
    return coord.values if isinstance(coord.dtype, np.dtype) else coord.to_index().array


def _labels(
    view: Fit, data: NewData | None, *, per_block: bool
) -> tuple[xr.Dataset, tuple[Hashable, ...]]:
    labels, sample_dim = labels_of_samples(view, data)
    if not per_block:
        return labels, (sample_dim,)
    return labels.assign_coords(data_block=view.labels("data_block")), ("data_block", sample_dim)


def _class_scores(
    view: Fit,
    data: NewData | None,
    n_components: int | None,
    distance: Distance | None,
    *,
    per_block: bool,
) -> Raw:
    if per_block:
        require_linked(view)
    classifier = Classifier.of(view, view.count(n_components), distance)
    scores = side_scores(view, data)
    n_classes = view.responses[0].size
    if per_block:
        return lazy.by_rows(classifier.by_side, scores, (len(scores), -1, n_classes))
    return lazy.by_rows(classifier, scores, (-1, n_classes))


@dataclass(frozen=True)
class Classifier:
    """Takes (sides, samples, components) scores, of which it uses the first, to class scores."""

    to_used: Floats
    """The map from all the scores to those among which distances are taken."""
    weights: Floats
    indicators: ResponseModel | None
    """The model behind the distance "max"."""
    centers: Floats
    metrics: list[Floats | None]

    @classmethod
    def of(cls, view: Fit, count: int, distance: Distance | None) -> Self:
        distance = choice("distance", distance or view.arguments.get("distance", "max"), DISTANCES)

        back = to_pls(view)
        to_used = (np.eye(len(view.labels("component"))) if back is None else back)[:, :count]

        def by_side(name: str, dim: str) -> Floats:
            values = view.array(f"model/{name}", *view.outer_dims, dim, "component")
            return np.asarray((values if view.outer_dims else values[None]) @ to_used)

        # The centres are in the fitted order of the classes, but the fit may have been reordered.
        (block,) = view.responses
        fitted_columns = np.asarray(view.joined("model/feature_position")[block.columns], int)
        centers = by_side("class_center", "class_index")[:, fitted_columns - block.columns.start]

        metrics: list[Floats | None] = [None] * len(centers)
        if distance == "mahalanobis":
            metrics = list(to_used.T @ by_side("within_class_covariance", "sparse_component"))

        weights = np.ones(1)
        if view.outer_dims:
            weights = view.array("model/block_correlation", *view.score_dims)[:, :count].mean(
                axis=1
            )
        indicators = ResponseModel.of(view, count) if distance == "max" else None
        return cls(to_used, weights, indicators, centers, metrics)

    def by_side(self, scores: Floats) -> Floats:
        """Each side's own, as (sides, samples, classes); NaN where a sample lacks it."""
        if self.indicators is not None:
            patterns, offset = self.indicators
            return scores[..., : patterns.shape[1]] @ patterns + offset
        return np.array(list(map(margins, self.centers, self.metrics, scores @ self.to_used)))

    def __call__(self, scores: Floats) -> Floats:
        return vote(self.by_side(scores), self.weights)

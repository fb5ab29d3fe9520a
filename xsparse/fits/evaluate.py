"""Judging a fit on a test set."""

import numpy as np
import pandas as pd
import xarray as xr

from xsparse.arrays import Floats, Ints, ratio
from xsparse.docstrings import documented
from xsparse.engine.reading.source import Source, is_lazy
from xsparse.exceptions import listing
from xsparse.fits.classes import DISTANCE, Classifier, class_names
from xsparse.fits.predict import predicted_responses
from xsparse.fits.scoring.new_data import NewData
from xsparse.fits.supervised import ResponseModel, side_scores
from xsparse.fits.transform import scores_of
from xsparse.fits.view import Fit
from xsparse.labels.arguments.spellings import names_our_arguments
from xsparse.labels.inputs.blocks import Data, Input
from xsparse.labels.inputs.design.factors import read_factor
from xsparse.labels.inputs.missing import warn_of_empty
from xsparse.labels.results.coords import sample_labels
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.rank_one.canonical import mean_correlation
from xsparse.solvers.scores.discriminant import Distance
from xsparse.validation.predicting.judging import Classified, describe_classes, describe_responses


@names_our_arguments
@documented(DISTANCE)
def evaluate(fit: xr.DataTree, new: Input, *, distance: Distance | None = None) -> xr.DataTree:
    """Measure how well a fit predicts samples whose y is known, with each number of components.

    Q2 is one minus the ratio of the squared error to that of predicting the training mean. The
    area under the ROC curve (AUC) is that of each class against the rest.

    Parameters
    ----------
    fit : DataTree
        A fit of `pls`, one of its kin, or `cca`, with all its components.
    new : Dataset
        The test set, with its y. It is read at once.

    Returns
    -------
    DataTree
        What `cross_validate` gives for held-out samples, without the folds. ``.sparse.summary()``
        has the main figures. A sample with no observed cell counts in none.

    Examples
    --------
    >>> import xsparse as xs
    >>> ds = xs.datasets.make_factorial(levels=(2, 3))
    >>> train, test = ds.isel(sample=slice(0, None, 2)), ds.isel(sample=slice(1, None, 2))
    >>> fit = train.sparse.plsda("metabolites", "diet", keep=5)
    >>> fit.sparse.evaluate(test).sparse.summary().round(2)
               error  error_rate  auc    q2
    component
    1            0.0         0.0  1.0  0.99
    2            0.0         0.0  1.0  0.99
    """
    view = Fit(fit)
    if view.traits.response is None and view.traits.scores != "per_block":
        raise ValueError(f"A {view.method} fit has no y to evaluate. Use outliers or reconstruct.")
    if distance is not None and view.traits.response != "classes":
        raise ValueError("distance applies to plsda and its kin only. Drop it.")
    data = NewData(view.whole(), new)
    if data.n_samples < 2:
        raise ValueError("A test set needs at least 2 samples. Use predict for one.")
    responses = [view.original(block.name) for block in view.responses]
    if absent := [name for name in responses if name not in data.ds.variables]:
        raise ValueError(f"The test set lacks y, {listing(absent)}. Add it, or use predict.")

    scores = side_scores(view, data) if responses else scores_of(view, data)
    was_lazy = is_lazy(scores)
    scores = np.asarray(scores)
    has_data = ~np.isnan(scores).all(axis=(0, 2))
    if was_lazy:  # in memory, scoring has said so already
        warn_of_empty(data.ds.get_index(data.sample_dim)[~has_data])
    if not has_data.any():
        raise ValueError("No sample of the test set has an observed cell.")

    if view.traits.response == "classes":
        return _of_classes(view, data, scores, np.flatnonzero(has_data), distance).tree()
    judge = _of_responses if responses else _of_correlations
    return judge(view, data, scores).tree()


def _new_result(view: Fit, data: Data, **arguments: object) -> Result:
    result = Result(data, None, "evaluate", {"method": view.method, **arguments})
    result.label("component", view.labels("component"))
    return result


def _counts(view: Fit) -> range:
    return range(1, len(view.labels("component")) + 1)


def _y_units(view: Fit) -> Floats:
    """The factor on each response's errors, as in cross-validation."""
    return ratio(1, view.joined("model/feature_scale")[view.input_columns.stop :])


def _training_mean(view: Fit) -> Floats:
    if view.has("y_mean"):
        return view.joined("model/y_mean")
    if view.arguments["center"] is not True:
        raise ValueError("This uncentred fit is from a release that kept no mean of y. Refit it.")
    return ResponseModel.of(view, 0).offset


def _of_classes(
    view: Fit, data: NewData, scores: Floats, tested: Ints, distance: Distance | None
) -> Result:
    (block,) = view.responses
    name = view.original(block.name)
    names = class_names(view)
    codes, levels = read_factor(
        data.ds.isel({data.sample_dim: tested}), data.sample_dim, name, "class variable"
    )
    fitted_codes = pd.Index(np.asarray(names)).get_indexer(pd.Index(np.asarray(levels)))
    if (fitted_codes < 0).any():
        raise ValueError(
            f"The test set has classes of {name!r} that training lacked: "
            f"{listing(levels[fitted_codes < 0])}. Drop those samples, or refit with them. The "
            f"fitted ones are {listing(names, 12)}."
        )

    scores = scores[:, tested]
    indicators = [np.tile(_training_mean(view), (tested.size, 1))]
    for count in _counts(view):
        model = ResponseModel.of(view, count)
        indicators.append(np.matmul(*model.averaged(scores)) + model.offset)
    class_scores = [Classifier.of(view, count, distance)(scores) for count in _counts(view)]
    said = Classified(np.array(class_scores), np.array(indicators))

    # The result takes its labels from a block, which here is one along the classes.
    (class_dim,) = block.dims
    labels = sample_labels(data.ds, data.sample_dim).drop_vars([class_dim], errors="ignore")
    shape = (data.n_samples, len(names))
    labels = labels.assign_coords({class_dim: names})
    labels["indicators"] = ((data.sample_dim, class_dim), np.broadcast_to(0.0, shape))
    result = _new_result(view, Data(labels, "indicators", data.sample_dim), distance=distance)
    describe_classes(result, said, fitted_codes[codes], tested, np.asarray(names), _y_units(view))
    return result


def _of_responses(view: Fit, data: NewData, scores: Floats) -> Result:
    names = [view.original(block.name) for block in view.responses]

    def predicted_by(count: int) -> Data:
        model = ResponseModel.of(view, count or 1)
        if not count:
            model = ResponseModel(0 * model.patterns, _training_mean(view))
        blocks = predicted_responses(view, data, *model.averaged(scores), model.offset)
        return Data(blocks, names, data.sample_dim, allow_1d=True)

    by_count = [predicted_by(count) for count in (0, *_counts(view))]
    predicted = np.array([Source(each.arrays).loaded().cells().values for each in by_count])
    true = np.hstack([data.response(block).loaded().cells().values for block in view.responses])

    result = _new_result(view, by_count[0])
    units = _y_units(view) if true.shape[1] > 1 else np.ones(1)
    describe_responses(result, predicted, true, units, first_block=0)
    return result


def _of_correlations(view: Fit, data: NewData, scores: Floats) -> Result:
    if len(data.present) < len(view.inputs):
        raise ValueError("To evaluate the correlation of blocks, the test set needs them all.")
    names = [view.original(block.name) for block in view.inputs]
    correlations = mean_correlation(scores.mT)

    result = _new_result(view, Data(data.ds, names, data.sample_dim))
    result.label("data_block", view.labels("data_block"))
    result.add("error", ("component",), 1 - correlations)
    result.add("predictions", ("data_block", SAMPLE, "component"), scores)
    result.add("test_correlation", ("component",), correlations)
    return result

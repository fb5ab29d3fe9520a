"""Binds the functions as `.sparse` methods. It holds no state and no logic."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xsparse.fits import (
    classes,
    evaluate,
    feature_values,
    outliers,
    pathways,
    predict,
    reconstruct,
    tables,
    transform,
)
from xsparse.io import gene_sets
from xsparse.io.saving import files
from xsparse.methods import asca, cca, gasca, gpca, pmd, sca, spca, wspca
from xsparse.methods.aids import association, gamma_scan
from xsparse.methods.supervised import block_pls, block_plsda, opls, oplsda, pls, plsda
from xsparse.plot import (
    classifiers,
    components,
    features,
    heatmap,
    maps,
    network,
    profiles,
    selection,
    variance,
    with_data,
)
from xsparse.selection import cross_validate, path, permutation_test, refit, stability, tune

P = ParamSpec("P")
R = TypeVar("R")


class _Accessor:
    def __init__(self, obj: xr.DataArray | xr.Dataset | xr.DataTree):
        self._obj = obj


def _bound(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[_Accessor, P], R]:
    """The function as a method. xarray decides what its first argument is, hence the Any."""

    @functools.wraps(function)
    def method(self: _Accessor, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._obj, *args, **kwargs)

    return method


class MapPlots(_Accessor):
    """The plots of a map or a scan, as ``result.sparse.plot.NAME(...)``."""

    association = _bound(maps.association)
    gamma_scan = _bound(maps.gamma_scan)


class FitPlots(_Accessor):
    """The plots of a fit or of a resampling result, as ``result.sparse.plot.NAME(...)``."""

    scores = _bound(components.scores)
    biplot = _bound(components.biplot)
    block_scores = _bound(components.block_scores)
    profile = _bound(profiles.profile)
    scree = _bound(variance.scree)
    explained = _bound(variance.explained)
    loadings = _bound(features.loadings)
    vip = _bound(features.vip)
    correlation_circle = _bound(with_data.correlation_circle)
    s_plot = _bound(with_data.s_plot)
    outliers = _bound(with_data.outliers)
    heatmap = _bound(heatmap.heatmap)
    network = _bound(network.network)
    enrichment = _bound(features.enrichment)
    path = _bound(selection.path)
    tune = _bound(selection.tune)
    stability = _bound(selection.stability)
    permutation_test = _bound(selection.permutation_test)
    confusion = _bound(classifiers.confusion)
    roc = _bound(classifiers.roc)


class DataAccessor(_Accessor):
    """The methods, as ``ds.sparse.NAME(...)`` on a Dataset or a DataArray."""

    @property
    def plot(self) -> MapPlots:
        """Plots of what `association` and `gamma_scan` return."""
        return MapPlots(self._obj)

    sca = _bound(sca.sca)
    wspca = _bound(wspca.wspca)
    spca = _bound(spca.spca)
    pmd = _bound(pmd.pmd)
    cca = _bound(cca.cca)
    pls = _bound(pls.pls)
    plsda = _bound(plsda.plsda)
    block_pls = _bound(block_pls.block_pls)
    block_plsda = _bound(block_plsda.block_plsda)
    opls = _bound(opls.opls)
    oplsda = _bound(oplsda.oplsda)
    asca = _bound(asca.asca)
    gasca = _bound(gasca.gasca)
    gpca = _bound(gpca.gpca)

    path = _bound(path.path)
    tune = _bound(tune.tune)
    cross_validate = _bound(cross_validate.cross_validate)
    stability = _bound(stability.stability)
    permutation_test = _bound(permutation_test.permutation_test)

    assign_groups = _bound(gene_sets.assign_groups)
    gamma_scan = _bound(gamma_scan.gamma_scan)
    association = _bound(association.association)


class FitAccessor(_Accessor):
    """What a fit can do, as ``fit.sparse.NAME(...)``."""

    @property
    def plot(self) -> FitPlots:
        """Plots of this result."""
        return FitPlots(self._obj)

    reconstruct = _bound(reconstruct.reconstruct)
    coefficients = _bound(predict.coefficients)
    predict = _bound(predict.predict)
    class_scores = _bound(classes.class_scores)
    evaluate = _bound(evaluate.evaluate)
    outliers = _bound(outliers.outliers)
    enrichment = _bound(pathways.enrichment)
    transform = _bound(transform.transform)
    selected = _bound(tables.selected)
    groups = _bound(tables.groups)
    network = _bound(feature_values.network)
    summary = _bound(tables.summary)
    best_params = property(_bound(refit.best_params))
    save = _bound(files.save)


xr.register_dataset_accessor("sparse")(DataAccessor)
xr.register_dataarray_accessor("sparse")(DataAccessor)
xr.register_datatree_accessor("sparse")(FitAccessor)

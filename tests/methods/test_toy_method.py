"""A method that is defined in this one file gets all that the package's own methods get.

It is also the shortest model of a new method: a solver, a public function and a `SparseMethod`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import assert_same_fit, assert_same_up_to_sign, joined, stacked, study
from xsparse.engine.matrix.svd import leading_svd
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.arguments.scopes import Scopes
from xsparse.labels.arguments.sparsity import Sparsity
from xsparse.labels.arguments.to_penalty import penalty_of
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.results.tree import SAMPLE
from xsparse.methods.shared.sparse_method import SparseMethod
from xsparse.methods.table import METHODS
from xsparse.solvers.penalties.penalty import Penalty
from xsparse.solvers.scores.scoring import Scorer
from xsparse.solvers.scores.variance import gains


class Axes(NamedTuple):
    sparse: np.ndarray
    scores: np.ndarray
    n_iter: int = 0
    converged: bool = True

    @property
    def model(self):
        return self.scores, self.sparse


@dataclass(frozen=True)
class Thresholding:
    penalty: Penalty
    rank: int

    def fit(self, matrix):
        axes = leading_svd(matrix, self.rank).right
        sparse = self.penalty.at(axes).prox(axes)
        sparse /= np.linalg.norm(sparse, axis=1, keepdims=True)
        return Axes(sparse, matrix.to_samples(sparse))

    def explained(self, matrix, fit):
        return gains(matrix, fit.scores, fit.sparse) / matrix.column_squares.sum()


def tpca(ds, blocks=None, *, n_components=2, keep=None, scale=False, random_state=0):
    """Principal axes, soft-thresholded once."""
    method = ThresholdedPca(
        blocks=blocks,
        n_components=n_components,
        sparsity=Sparsity(keep=keep),
        preprocessing=Preprocessing(scale=scale),
        random_state=random_state,
    )
    return method.fit(ds)


@dataclass(frozen=True, kw_only=True)
class ThresholdedPca(SparseMethod):
    function = staticmethod(tpca)

    blocks: object

    def read(self, ds):
        return self.inputs(Data(ds, self.blocks, self.sample_dim))

    def solver(self, inputs):
        scopes = Scopes.joint(inputs.data.names, self.n_components)
        return Thresholding(penalty_of(self.sparsity, inputs, scopes), self.n_components)

    def describe(self, result, solved):
        fit = solved.fit
        sign = self.signs(solved.inputs, fit.sparse)
        explained = solved.solver.explained(solved.prepared.matrix, fit)
        result.add("scores", (SAMPLE, "component"), (sign * fit.scores).T)
        result.add("explained_variance_ratio", ("component",), explained)
        result.add_blocks("loadings", ("component",), sign * fit.sparse)
        result.add_scorer(Scorer("linear", np.eye(len(sign))))


@pytest.fixture
def listed(monkeypatch):
    monkeypatch.setitem(METHODS, "tpca", ThresholdedPca)


def test_it_fits_in_memory_and_out_of_core():
    ds = study()
    fit = tpca(ds, keep=11)
    axes = np.linalg.svd(joined(ds, scale=False), full_matrices=False).Vh[:2].T
    expected = np.sign(axes) * np.maximum(np.abs(axes) - np.sort(np.abs(axes), axis=0)[-12], 0)
    assert_same_up_to_sign(stacked(fit), expected / np.linalg.norm(expected, axis=0))
    with xs.set_options(memory_limit="100kB"):
        assert_same_fit(tpca(ds.chunk(gene=40), keep=11), fit)


def test_it_transforms_and_tabulates():
    ds = study()
    fit = tpca(ds, keep=11)
    xr.testing.assert_allclose(
        fit.sparse.transform(ds.isel(gene=slice(None, None, -1))), fit.scores
    )
    assert fit.sparse.reconstruct(ds)["genes"].shape == ds["genes"].shape
    assert fit.sparse.summary()["n_selected"].tolist() == [11, 11]
    assert len(fit.sparse.selected()) == 22


def test_it_is_tuned(listed):
    ds = study()
    search = ds.sparse.tune("tpca", {"keep": [1, 2, 60]}, blocks="genes", n_components=3)
    assert search.sparse.best_params == {"blocks": "genes", "n_components": 3, "keep": 60}
    assert tpca(ds, **search.sparse.best_params).sizes["component"] == 3
    assert ds.sparse.path("tpca", blocks="lipids")["zero_share"][-1] == 0


def test_its_stable_features_are_planted_ones(listed):
    result = study().sparse.stability("tpca", 20, blocks="genes", n_components=1, keep=8)
    stable = np.flatnonzero(result.stable["genes"].sel(component=1))
    assert stable.size >= 4
    assert stable.max() < 24


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_saved_fit_opens_without_its_method(name, tmp_path):
    ds = study()
    fit = tpca(ds, keep=11)
    fit.sparse.save(tmp_path / name)
    loaded = xs.load_fit(tmp_path / name)
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_allclose(loaded.sparse.transform(ds), fit.scores)


def test_it_is_plotted(listed):
    ds = study()
    fit = tpca(ds, keep=11)
    plot = fit.sparse.plot
    np.testing.assert_allclose(plot.scores().collections[0].get_offsets(), fit.scores)
    drawn = [
        *(plot.biplot(), plot.loadings(), plot.scree(), plot.explained()),
        *(plot.correlation_circle(ds), plot.heatmap(ds)),
        ds.sparse.tune("tpca", {"keep": [2, 20]}, folds=2).sparse.plot.tune(),
        ds.sparse.stability("tpca", 4, keep=8).sparse.plot.stability(),
    ]
    assert all(ax.has_data() for axes in drawn for ax in np.ravel(axes))
    plt.close("all")

"""A method from outside the package gets all that a fit can do from what it puts in a Result."""

from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import study
from xsparse.fits.view import Fit
from xsparse.labels.arguments.preprocessing import Preprocessing
from xsparse.labels.inputs.blocks import Data
from xsparse.labels.preparing import prepare
from xsparse.labels.resolved import Inputs
from xsparse.labels.results.traits import Traits
from xsparse.labels.results.tree import SAMPLE, Result
from xsparse.solvers.scores.scoring import Scorer

KEEP = 12
each_kind = pytest.mark.parametrize("kind", ["linear", "refill"])


def truncated_pca(ds, kind="linear"):
    """A Result with the first two principal axes, each cut down to its largest entries."""
    data = Data(ds, None, None)
    preprocessing = Preprocessing(scale=True)
    prepared = prepare(Inputs.of(data, preprocessing), preprocessing.recipe())
    x = prepared.matrix.to_samples(np.eye(data.n_features)).T

    axes = np.linalg.svd(x, full_matrices=False).Vh[:2]
    thresholds = np.sort(np.abs(axes))[:, [-KEEP]]
    loadings = np.where(np.abs(axes) >= thresholds, axes, 0)
    score_map = np.linalg.inv(loadings @ loadings.T)
    scores = x @ loadings.T @ score_map
    explained = (scores**2).sum(axis=0) * (loadings**2).sum(axis=1) / (x**2).sum()

    result = Result(data, prepared, "truncated_pca", {"kind": kind})
    result.add("scores", (SAMPLE, "component"), scores)
    result.add("explained_variance_ratio", ("component",), explained)
    result.add_blocks("loadings", ("component",), loadings)
    result.add_scorer(Scorer(kind, score_map))
    result.add("converged", (), True)
    result.add("n_iter", (), 0)
    return result


@each_kind
def test_the_training_samples_get_their_own_scores_and_model_again(kind):
    ds = study()
    fit = truncated_pca(ds, kind).tree()
    for new in ds, ds.chunk(sample=20):
        xr.testing.assert_allclose(fit.sparse.transform(new), fit.scores)
        xr.testing.assert_allclose(fit.sparse.reconstruct(new), fit.sparse.reconstruct())


@each_kind
def test_samples_with_gaps_are_modelled_by_their_scores(kind):
    ds = study(holes=0.1)
    ds["genes"][3] = np.nan
    ds["lipids"][3] = np.nan
    with pytest.warns(xs.MissingDataWarning, match="'s0003'"):
        fit = truncated_pca(ds, kind).tree()

    new = ds.drop_isel(sample=3)
    scores = fit.sparse.transform(new)
    scaled = xr.dot(scores, fit.loadings["genes"], dim="component")
    scale, center = (Fit(fit).node(f"model/feature_{k}")["genes"] for k in ("scale", "center"))
    expected = scaled * scale + center
    assert np.isfinite(expected).all()
    assert_allclose(fit.sparse.reconstruct(new)["genes"], expected)


def test_the_tables():
    fit = truncated_pca(study()).tree()
    assert fit.sparse.selected().groupby("component").size().to_dict() == {1: KEEP, 2: KEEP}

    summary = fit.sparse.summary()
    assert_allclose(summary["explained"], fit.explained_variance_ratio)
    assert (summary["n_selected_genes"] + summary["n_selected_lipids"]).tolist() == [KEEP, KEEP]


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_variables_that_the_schema_does_not_know_are_kept_and_saved(name, tmp_path):
    ds = study()
    result = truncated_pca(ds)
    result.label("data_block", ["genes", "lipids"])
    result.add("permuted_leverage", (SAMPLE,), np.ones(48))
    result.add("statistic", (), 1.0)
    result.add("diagnostics/steps", ("step",), np.arange(3))
    result.add_blocks("model_errors", ("component",), np.ones((2, 180)))
    fit = result.tree()
    assert "module" in fit["model_errors"].coords
    assert fit.sparse.summary()["n_selected"].tolist() == [KEEP, KEEP]

    for _ in range(2):  # The second time it replaces itself.
        fit.sparse.save(tmp_path / name)
    loaded = xs.load_fit(tmp_path / name)
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_allclose(loaded.sparse.transform(ds), fit.scores)


def test_sparse_weights_are_scored_by_the_stored_scorer():
    ds = study()
    result = truncated_pca(ds)
    loadings = result.tree().loadings
    weights = np.vstack([loadings["genes"], loadings["lipids"]]).T
    result.add_blocks("weights", ("component",), weights)
    result.add_blocks("loadings", ("component",), np.ones_like(weights))

    fit = result.tree()
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)
    assert len(fit.sparse.selected()["weight"]) == 2 * KEEP


def test_recorded_traits_decide_what_a_fit_takes():
    ds = study()
    result = truncated_pca(ds)
    with pytest.raises(ValueError, match="this fit is from truncated_pca"):
        result.tree().sparse.transform(ds, weights=1.0)

    result.layout["traits"] = asdict(Traits(takes_cell_weights=True))
    fit = result.tree()
    xr.testing.assert_allclose(fit.sparse.transform(ds, weights=1.0), fit.scores)

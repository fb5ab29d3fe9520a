"""The distances are those of the textbook, and their limits hold their level."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xsparse as xs
from benchmarks.calibration.outliers import SCENARIOS
from tests.cases import CALLS, run
from tests.helpers import Reads, annotated, study
from tests.io.test_saving import SAVED

SAMPLE_MODELS = [call for call, (method, _) in CALLS.items() if not method.endswith("asca")]


@pytest.mark.parametrize("holes", [0, 0.05])
def test_the_distances_are_hotellings_t2_and_the_squared_residuals(holes):
    train, new = study(), study(holes=holes).isel(sample=slice(9)) * 1.1
    fit = train.sparse.sca(keep=12, scale=True)
    found = fit.sparse.outliers(new)

    precision = np.linalg.inv(np.cov(fit.scores.T))
    center = fit.scores.values.mean(axis=0, keepdims=True)
    t2 = cdist(fit.sparse.transform(new), center, "mahalanobis", VI=precision)[:, 0] ** 2
    np.testing.assert_allclose(found["score_distance"], t2)

    residuals = (new - fit.sparse.reconstruct(new)) / train.std("sample", ddof=1)
    squares = np.hstack([residuals[name].transpose("sample", ...) ** 2 for name in residuals])
    np.testing.assert_allclose(found["residual_distance"], 180 * np.nanmean(squares, axis=1))


@pytest.mark.parametrize("call", SAMPLE_MODELS)
def test_every_fit_finds_a_corrupted_sample_lazily(call):
    ds = annotated()
    fit = run(call, ds)
    for name in ds.data_vars:
        ds[name][5] += np.random.default_rng(0).normal(0, 5, ds[name].shape[1])
    found = fit.sparse.outliers(ds, 0.01)
    assert found["outlier"].isel(sample=5).all()
    assert found["outlier"].mean() < 0.1

    reads = Reads(ds, {"sample": 20, "gene": 60})
    lazy = fit.sparse.outliers(reads.ds, 0.01)
    assert reads.count == 0
    xr.testing.assert_allclose(lazy, found)


def test_a_gross_outlier_in_training_does_not_hide_itself():
    ds = study()
    ds["genes"][5] += np.random.default_rng(0).normal(0, 1.5, 150)
    assert ds.sparse.spca(n_components=3).sparse.outliers(ds)["outlier"][5]


def test_an_exact_model_has_no_residuals():
    ds = study()[["lipids"]].isel(lipid=[0, 3, 6])
    found = ds.sparse.spca(n_components=3).sparse.outliers(ds * 1.01)
    assert (found["residual_distance"] <= found["residual_limit"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("width", [(10, False), (500, True)])
@pytest.mark.filterwarnings("ignore::xsparse.XsparseWarning")
def test_new_samples_exceed_each_limit_about_as_often_as_alpha_or_less(name, width):
    shares = np.array([SCENARIOS[name].beyond(seed, *width) for seed in range(30)])
    errors = shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    assert (shares.mean(axis=0) <= 0.05 + 3 * errors).all()


def test_a_fit_that_has_no_limits_says_why():
    ds = study()
    with pytest.raises(ValueError, match="models effects"):
        ds.sparse.asca("diet", n_permutations=0).sparse.outliers(ds)
    with pytest.raises(ValueError, match="sliced along the samples"):
        ds.sparse.spca().isel(sample=slice(9)).sparse.outliers(ds)
    with pytest.raises(ValueError, match="Refit"):
        xs.load_fit(SAVED / "format_1/pls.nc").sparse.outliers(ds)

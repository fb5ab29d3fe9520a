"""Missing cells, absent blocks and samples with no data, outside designed experiments."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.cases import RESAMPLINGS, each_call, resample, run, training_scores
from tests.helpers import annotated, assert_same_fit, assert_same_up_to_sign, joined, study
from tests.methods.test_asca import dataset
from xsparse.fits.view import Fit

SAVED = Path(__file__).parents[1] / "saved"
quietly = pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")


def forget_noise(fit):
    """Make the fit lack what format 1 lacks. Another name keeps the other statistics' rows."""
    layout = fit["model"].attrs["layout"].replace('"feature_noise"', '"unknown"')
    fit["model"].attrs = {"layout": layout}


def with_gaps(ds, share, seed=0):
    rng = np.random.default_rng(seed)
    blocks = {name: block.where(rng.random(block.shape) >= share) for name, block in ds.items()}
    return ds.assign(blocks)


def expected_cells(x, scores, new):
    """The conditional mean of a Gaussian with covariance P S P' + D, by a p x p inverse."""
    patterns = np.linalg.lstsq(scores, x)[0]
    noise = ((x - scores @ patterns) ** 2).sum(axis=0)
    common = patterns.T @ scores.T @ scores @ patterns
    filled = new.copy()
    for row in filled:
        seen = ~np.isnan(row)
        inner = (common + np.diag(noise))[np.ix_(seen, seen)]
        row[~seen] = common[np.ix_(~seen, seen)] @ np.linalg.solve(inner, row[seen])
    return filled


@pytest.mark.parametrize("keep", [3, 20, None])
@pytest.mark.parametrize("y", ["lipids", "diet"])
def test_pls_fills_a_gap_with_its_expectation(y, keep):
    ds = study()
    new = with_gaps(ds, 0.3)
    method = ds.sparse.pls if y == "lipids" else ds.sparse.plsda
    fit = method("genes", y, keep=keep)

    mean = ds["genes"].mean("sample").values
    filled = expected_cells(
        ds["genes"].values - mean, fit.scores.values, new["genes"].values - mean
    )
    expected = fit.sparse.transform(ds["genes"].copy(data=filled + mean))
    for data in new, new.chunk(sample=20, gene=40):
        assert_allclose(fit.sparse.transform(data), expected, atol=1e-8)


@pytest.mark.parametrize("keep", [1, 2, 3])
@pytest.mark.parametrize("in_training", [False, True])
def test_no_gap_blows_up_a_score(keep, in_training):
    ds = study()
    for seed in range(5):
        gappy = with_gaps(ds, 0.2, seed)
        training = gappy if in_training else ds
        fit = training.sparse.pls("genes", "lipids", keep={"genes": keep, "lipids": keep})
        predicted = fit.sparse.predict(gappy)["lipids"]
        assert abs((predicted - ds["lipids"].mean("sample")) / ds["lipids"].std("sample")).max() < 4
        for scores in fit.scores, fit.y_scores:
            assert abs(scores / scores.std("sample")).max() < 4


@pytest.mark.parametrize("shape", [{}, {"lipids": 70}, {"n": 300, "genes": 30}], ids=str)
@pytest.mark.parametrize("mode", ["regression", "canonical"])
def test_pls_with_gaps_is_the_fit_to_the_data_that_it_fills(mode, shape):
    ds = study(**shape)
    ds["genes"] = with_gaps(ds, 0.15)["genes"]
    ds = (ds - ds.mean("sample")) / ds.std("sample")
    options = {"keep": 9, "mode": mode, "center": False, "scale": False}
    fit = ds.sparse.pls("genes", "lipids", **options)
    patterns = fit.regression_loadings["genes"].values
    noise = Fit(fit).joined("model/feature_noise")
    covariance = fit.scores.values.T @ fit.scores.values / len(fit.scores)

    filled = ds.copy(deep=True)
    for row in filled["genes"].values:
        seen = ~np.isnan(row)
        weighted = patterns[seen].T / noise[seen]
        information = np.linalg.inv(covariance) + weighted @ patterns[seen]
        row[~seen] = patterns[~seen] @ np.linalg.solve(information, weighted @ row[seen])

    refit = filled.sparse.pls("genes", "lipids", **options)
    assert_allclose(refit.loadings["genes"], fit.loadings["genes"], atol=1e-5)
    assert_allclose(refit.scores, fit.scores, atol=1e-5)


def test_missing_responses_are_left_out_and_do_not_shrink_predictions():
    ds = study(n=200)
    ds["age"] = "sample", 10.0 * (np.arange(200) % 3)
    full = ds.sparse.pls("genes", "age", n_components=1, keep=8).sparse.predict()["age"]
    ds["age"][100:] = np.nan
    fit = ds.sparse.pls("genes", "age", n_components=1, keep=8)
    assert np.polyfit(full, fit.sparse.predict()["age"], 1)[0] == pytest.approx(1, abs=0.05)
    assert fit.y_scores[:, 0].isnull().values.tolist() == [False] * 100 + [True] * 100


@pytest.mark.parametrize("keep", [1, 3, 30])
def test_an_absent_block_still_predicts_and_the_warning_gives_its_share(public, keep):
    train = public("tcga_train")
    test = public("tcga_test")
    fit = train.sparse.plsda(["mrna", "mirna", "protein"], "subtype", keep=keep)
    first, second = (fit.loadings["protein"] ** 2).sum(train["protein"].dims[1]).values
    shares = f"'protein', which held {first:.0%} of component 1, {second:.0%} of component 2"
    with pytest.warns(xs.MissingDataWarning, match=shares):
        assert (fit.sparse.predict(test) == test["subtype"]).mean() > 0.93


@pytest.mark.parametrize("call", ["pls", "plsda", "spca-bound", "pmd", "cca"])
def test_a_fit_of_format_1_treats_gaps_as_a_new_one_does(call):
    old = xs.load_fit(SAVED / f"format_1/{call}.nc")
    ds = xr.load_dataset(SAVED / "data.nc", engine="h5netcdf")
    new = run(call, ds)
    gappy = with_gaps(ds, 0.3)
    assert_allclose(old.sparse.transform(gappy), new.sparse.transform(gappy), atol=1e-5)
    xr.testing.assert_allclose(
        old.sparse.reconstruct(gappy), new.sparse.reconstruct(gappy), atol=1e-4
    )


def test_an_unscaled_fit_of_format_1_gets_bounded_scores():
    ds = study()
    fit = ds.sparse.pls("genes", "lipids", keep=3, scale=False)
    old = fit.copy()
    forget_noise(old)
    gappy = with_gaps(ds, 0.3)
    difference = old.sparse.transform(gappy) - fit.sparse.transform(gappy)
    assert 0 < abs(difference / fit.scores.std("sample")).max() < 0.5


def two_factors(rng, n=100, p=80):
    return rng.normal(size=(n, 2)) * [1.3, 1] @ rng.normal(size=(2, p))


@pytest.mark.parametrize("method", ["spca", "pmd", "cca"])
@pytest.mark.parametrize("pattern", ["even", "by sample", "by feature", "block", "new samples"])
def test_imputed_cells_are_not_shrunk(method, pattern):
    rng = np.random.default_rng(0)
    x = two_factors(rng)
    shares = {
        "by sample": np.tile([0.05, 0.55], 50)[:, None],
        "by feature": np.tile([0.05, 0.55], 40),
    }
    lost = rng.random(x.shape) < shares.get(pattern, 0.3)
    if pattern == "block":
        lost = np.outer(np.arange(100) < 50, np.arange(80) % 40 < 25)

    def blocks(values):
        return xr.Dataset(
            {"a": (("sample", "f"), values[:, :40]), "b": (("sample", "g"), values[:, 40:])}
        )

    gappy = blocks(np.where(lost, np.nan, x))
    training = blocks(x) if pattern == "new samples" else gappy
    fit = getattr(training.sparse, method)(center=False, scale=False)
    model = fit.sparse.reconstruct(gappy if pattern == "new samples" else None)
    imputed = np.hstack([model["a"], model["b"]])[lost]
    assert imputed @ x[lost] / (x[lost] @ x[lost]) == pytest.approx(1, abs=0.05)
    assert fit.explained_variance_ratio.sum("component").min() > 0.95


@pytest.mark.parametrize(
    ("method", "sparsity"), [("spca", {"keep": 12}), ("pmd", {"keep": 12}), ("cca", {"keep": 6})]
)
def test_with_gaps_the_explained_share_is_that_of_the_observed_cells(method, sparsity):
    ds = study(n=150)
    gappy = with_gaps(ds, 0.25)
    fit = getattr(gappy.sparse, method)(n_components=1, scale=False, **sparsity)
    errors = np.nan_to_num(joined(gappy - fit.sparse.reconstruct(), False, center=False)) ** 2
    total = np.nan_to_num(joined(gappy, False)) ** 2
    columns = slice(150 if method == "cca" else None)
    explained = fit.explained_variance_ratio.values.ravel()[0]
    assert explained == pytest.approx(1 - errors[:, columns].sum() / total[:, columns].sum())
    whole = getattr(ds.sparse, method)(n_components=1, scale=False, **sparsity)
    assert explained == pytest.approx(whole.explained_variance_ratio.values.ravel()[0], rel=0.1)


def test_spca_says_when_gaps_make_a_component_come_back():
    rng = np.random.default_rng(0)
    x = np.outer(rng.normal(size=100), rng.normal(size=80)) + rng.normal(0, 0.1, (100, 80))
    with pytest.warns(xs.RankWarning, match="Component 2 repeats component 1.*wspca"):
        with_gaps(dataset(x), 0.4).sparse.spca()


def without_data(ds, sample=3):
    for block in ds.data_vars.values():
        block[sample] = np.nan
    return ds


@each_call
def test_a_sample_with_no_data_is_named_left_out_and_scores_nan(call):
    ds = without_data(annotated())
    with pytest.warns(xs.MissingDataWarning) as caught:
        fit = run(call, ds)
    assert any("'s0003'" in str(warning.message) for warning in caught)
    scores = training_scores(fit)
    rest = run(call, ds.drop_isel(sample=3))
    assert scores.isel(sample=3).isnull().all()
    assert_allclose(scores.drop_isel(sample=3), training_scores(rest), atol=1e-5)
    assert all(block[3].isnull().all() for block in fit.sparse.reconstruct().values())

    with pytest.warns(xs.MissingDataWarning) as caught:
        new = rest.sparse.transform(ds)
    assert any("'s0003'" in str(warning.message) for warning in caught)
    assert_allclose(new, scores, atol=1e-5)
    assert_allclose(rest.sparse.transform(ds.chunk(sample=20, gene=60)), scores, atol=1e-5)


@quietly
@pytest.mark.parametrize("distance", ["max", "mahalanobis"])
@pytest.mark.parametrize(
    "labels",
    [
        [3, 1],
        [True, False],
        ["b", "a"],
        pd.Categorical(["x", "y"]),
        pd.to_datetime(["2020", "2021"]),
    ],
    ids=str,
)
def test_a_sample_with_no_data_gets_no_class(labels, distance):
    ds = without_data(study())
    ds.coords["kind"] = "sample", pd.Series(labels).iloc[ds["sex"].values].values
    fit = ds.sparse.plsda("genes", "kind", keep=8, distance=distance)
    lazy = ds.drop_vars("kind").chunk(sample=10)
    for predicted in fit.sparse.predict(), fit.sparse.predict(ds), fit.sparse.predict(lazy):
        assert np.flatnonzero(pd.isna(np.asarray(predicted))).tolist() == [3]
        assert np.mean(np.asarray(predicted) == np.asarray(ds["kind"])) > 0.9


@pytest.mark.parametrize("name", sorted(RESAMPLINGS.keys() - {"tune-cells", "permute-cca"}))
def test_resampling_leaves_a_sample_with_no_data_out(name):
    ds = without_data(annotated())
    with pytest.warns(xs.MissingDataWarning, match="'s0003'"):
        result = resample(name, ds)
    assert_same_fit(result, resample(name, ds.drop_isel(sample=3)))


@quietly
def test_cross_validation_gives_a_sample_with_no_data_no_class():
    ds = without_data(study())
    result = ds.sparse.cross_validate("plsda", folds=np.arange(48) % 4, x="genes", y="diet")
    assert result.predictions.isnull().any("component").values.tolist() == [
        k == 3 for k in range(48)
    ]
    assert result.test_fold[3] == 0
    assert result.confusion.sel(component=1).sum() == 47


@quietly
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
@pytest.mark.parametrize(
    "call", ["sca-lasso", "wspca-cardinality", "spca-bound", "cca", "plsda", "gpca", "asca-mixed"]
)
@pytest.mark.parametrize("shape", [{"genes": 400}, {"n": 300, "genes": 40, "lipids": 10}], ids=str)
def test_a_sample_with_no_data_out_of_core(call, shape):
    ds = without_data(annotated(**shape))
    with xs.set_options(memory_limit="100kB"):
        fit = run(call, ds.chunk(sample=70, gene=90))
    assert_same_fit(fit, run(call, ds))


def test_in_cca_a_block_that_a_sample_lacks_scores_nan_and_dilutes_no_correlation():
    ds = study(n=90)
    ds["lipids"][:45] = np.nan
    fit = ds.sparse.cca(keep=6, n_components=1)
    assert fit.scores.isnull().sum(["sample", "component"]).values.tolist() == [0, 45]
    assert_allclose(fit.correlation, xr.corr(fit.scores[0], fit.scores[1], "sample"))
    assert_same_up_to_sign(fit.sparse.transform(ds)[1, 45:].values, fit.scores[1, 45:].values)
    for folds in 3, "loo":
        assert ds.sparse.cross_validate("cca", folds=folds, keep=6, n_components=1).error < 0.2
    test = ds.sparse.permutation_test("cca", 19, keep=6)
    assert test.statistic == pytest.approx(fit.correlation.item())
    assert (test.donor[:, :45] < 45).all()


@pytest.mark.parametrize("in_training", [False, True])
@pytest.mark.filterwarnings("ignore::xsparse.ConvergenceWarning")
def test_no_gap_blows_up_a_score_of_the_weights_model(public, in_training):
    ds = public("nutrimouse")
    options = {"model": "weights", "keep": 2, "n_starts": 2}
    spread = ds.sparse.sca("lipids", **options).scores.std("sample")
    for seed in range(4):
        gappy = with_gaps(ds, 0.25, seed)
        training = gappy if in_training else ds
        fit = training.sparse.sca("lipids", max_iter=300, **options)
        scores = fit.sparse.transform(gappy)
        assert abs(scores / spread).max() < 6
        if in_training:
            xr.testing.assert_allclose(scores, fit.scores)


def test_a_pls_of_format_1_that_was_fitted_to_gaps_asks_to_be_fitted_again():
    ds = study(holes=0.1)
    old = ds.sparse.pls("genes", "lipids", keep=3)
    forget_noise(old)
    for new in None, ds:
        with pytest.warns(xs.MissingDataWarning, match="Fit it again"):
            old.sparse.predict(new)

"""Class scores, AUC and Q2, on a test set and in cross-validation."""

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import xsparse as xs
from tests.helpers import Reads, study

BOTH = ["genes", "lipids"]
each_classifier = pytest.mark.parametrize("method", ["plsda", "oplsda", "block_plsda"])
each_distance = pytest.mark.parametrize("distance", ["max", "centroid", "mahalanobis"])


@pytest.fixture
def ds():
    """Noisy enough that some samples are put in the wrong class."""
    clean, rng = study(n=60, genes=40), np.random.default_rng(1)
    return clean.map(lambda block: block + rng.normal(0, 4, block.shape))


def parts(ds):
    return ds.isel(sample=slice(35)), ds.isel(sample=slice(35, None))


def areas(truth, class_scores):
    return [roc_auc_score(truth == k, class_scores.sel({"class": k})) for k in np.unique(truth)]


@each_classifier
@each_distance
def test_evaluate_gives_what_scikit_learn_makes_of_the_predictions(ds, method, distance):
    train, test = parts(ds)
    fit = getattr(train.sparse, method)(BOTH, "diet", n_components=3, keep=6, distance=distance)
    result = fit.sparse.evaluate(test)
    truth = test["diet"].values
    assert (result["auc"] < 1).any()
    for count in 1, 2, 3:
        scores = fit.sparse.class_scores(test, n_components=count)
        predicted = fit.sparse.predict(test, n_components=count)
        ours = result.sel(component=count)
        np.testing.assert_array_equal(scores.idxmax("class"), predicted)
        np.testing.assert_allclose(ours["class_scores"], scores)
        np.testing.assert_allclose(ours["auc"], areas(truth, scores))
        assert 1 - ours["error"] == pytest.approx(balanced_accuracy_score(truth, predicted))


def test_q2_of_two_classes_is_that_of_the_indicator(ds):
    train, test = parts(ds)
    fit = train.sparse.plsda("genes", "sex")
    truth, predicted = test["sex"].values, fit.sparse.class_scores(test).values[:, 1]
    q2 = 1 - np.sum((truth - predicted) ** 2) / np.sum((truth - train["sex"].values.mean()) ** 2)
    assert fit.sparse.evaluate(test)["q2"][-1] == pytest.approx(q2)


@pytest.mark.parametrize("center", [True, False])
def test_q2_of_responses_is_about_the_training_mean(ds, center):
    train, test = parts(ds)
    fit = train.sparse.pls("genes", "lipids", center=center)
    errors = (fit.sparse.predict(test)["lipids"] - test["lipids"]) ** 2
    baseline = (train["lipids"].mean("sample") - test["lipids"]) ** 2
    q2 = 1 - errors.sum("sample") / baseline.sum("sample")
    np.testing.assert_allclose(fit.sparse.evaluate(test).q2["lipids"].sel(component=2), q2)


@each_classifier
@each_distance
def test_cross_validation_scores_each_fold_as_a_refit_does(ds, method, distance):
    options = {"x": BOTH, "y": "diet", "keep": 6, "distance": distance, "n_components": 3}
    result = ds.sparse.cross_validate(method, folds=3, **options)
    is_held_out = (result["test_fold"] == 2).values
    fit = getattr(ds.isel(sample=~is_held_out).sparse, method)(**options)
    refit = fit.sparse.class_scores(ds.isel(sample=is_held_out))
    last = result.sel(component=3)
    np.testing.assert_allclose(last["class_scores"][is_held_out], refit, atol=1e-5)
    np.testing.assert_allclose(last["auc"], areas(ds["diet"].values, last["class_scores"]))


@pytest.mark.parametrize("method", ["opls", "block_pls"])
def test_cross_validation_predicts_responses_as_a_refit_does(ds, method):
    ds["level"] = "sample", ds["lipids"].values[:, 0] + ds["genes"].values[:, 0]
    options = {"x": BOTH, "y": "level", "keep": 6}
    result = ds.sparse.cross_validate(method, folds=3, **options)
    is_held_out = (result["test_fold"] == 2).values
    fit = getattr(ds.isel(sample=~is_held_out).sparse, method)(**options)
    refit = fit.sparse.predict(ds.isel(sample=is_held_out))["level"]
    np.testing.assert_allclose(result.predictions["level"][is_held_out, -1], refit, atol=1e-5)


def test_repeats_draw_new_folds_and_the_summary_gives_their_spread(ds):
    options = {"x": "genes", "y": "diet", "keep": 6}
    once = ds.sparse.cross_validate("plsda", **options)
    repeated = ds.sparse.cross_validate("plsda", repeats=4, **options)
    assert "repeat" not in once.dims
    np.testing.assert_allclose(once.sparse.summary()["auc"], once["auc"].mean("class"))
    np.testing.assert_allclose(repeated["error"].sel(repeat=1), once["error"])

    summary = repeated.sparse.summary()
    assert (summary["error_sd"] > 0).all()
    np.testing.assert_allclose(summary["error"], repeated["error"].mean("repeat"))
    np.testing.assert_allclose(summary["error_sd"], repeated["error"].std("repeat", ddof=1))
    assert repeated.sparse.plot.confusion().has_data()


@each_classifier
def test_class_scores_are_lazy_on_dask_input(ds, method):
    fit = getattr(ds.sparse, method)(BOTH, "diet", keep=6, distance="centroid")
    reads = Reads(ds, {"sample": 17, "gene": 15})
    lazy = fit.sparse.class_scores(reads.ds)
    assert reads.count == 0
    xr.testing.assert_allclose(lazy, fit.sparse.class_scores(ds))


def test_a_test_set_may_lack_a_class_but_not_bring_one(ds):
    two = ds.isel(sample=ds["diet"] != "sun")
    auc = ds.sparse.plsda("genes", "diet").sparse.evaluate(two)["auc"]
    assert auc.isnull().any("component").values.tolist() == [False, False, True]
    with pytest.raises(ValueError, match="training lacked: 'sun'"):
        two.sparse.plsda("genes", "diet").sparse.evaluate(ds)


def test_what_cannot_be_judged_is_refused(ds):
    with pytest.raises(ValueError, match="lacks y, 'diet'"):
        ds.sparse.plsda("genes", "diet").sparse.evaluate(ds.drop_vars("diet"))
    with pytest.raises(ValueError, match="no y to evaluate"):
        ds.sparse.spca().sparse.evaluate(ds)
    with pytest.raises(ValueError, match="no classes"):
        xs.pls(ds, "genes", "lipids").sparse.class_scores(ds)
    with pytest.raises(ValueError, match="per_block"):
        ds.sparse.plsda("genes", "diet").sparse.predict(ds, per_block=True)

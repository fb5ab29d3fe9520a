"""OPLS is a turn of PLS, and with one response it is Trygg and Wold's filter."""

import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import assert_same_up_to_sign, joined, stacked, study

each_study = pytest.mark.parametrize(("keep", "holes"), [(None, 0), (10, 0), (10, 0.05)])


def halves(**shape):
    ds = study(**shape)
    return ds.isel(sample=slice(36)), ds.isel(sample=slice(36, None))


def test_one_response_gives_the_scores_of_trygg_and_wold():
    ds = study()
    ds.coords["level"] = "sample", ds["lipids"].values[:, 0]
    fit = ds.sparse.opls("genes", "level", n_components=4)

    x, y = joined(ds[["genes"]], scale=True), ds["level"].values
    w = x.T @ y / np.linalg.norm(x.T @ y)
    orthogonal = []
    for _ in range(3):
        t = x @ w
        p = x.T @ t / (t @ t)
        t = x @ (p - (w @ p) * w)
        x = x - np.outer(t, t @ x) / (t @ t)
        orthogonal.append(t)
    expected = np.transpose([x @ w, *orthogonal])

    scores = fit.scores.values
    units = [each / np.linalg.norm(each, axis=0) for each in (scores, expected)]
    assert_same_up_to_sign(*units)
    assert fit["kind"].values.tolist() == ["predictive"] + 3 * ["orthogonal"]

    regressions = np.linalg.lstsq(scores, joined(ds[["genes"]], scale=True))[0].T
    np.testing.assert_allclose(stacked(fit, "regression_loadings", ["genes"]), regressions)


@each_study
@pytest.mark.parametrize("responses", [[0], [0, 4]])
def test_opls_predicts_as_pls_does(keep, holes, responses):
    train, test = (ds.isel(lipid=responses) for ds in halves(holes=holes))
    fits = [
        method(train, "genes", "lipids", n_components=4, keep=keep) for method in (xs.opls, xs.pls)
    ]
    for k in 1, 3, 4:
        xr.testing.assert_allclose(*(fit.sparse.predict(test, n_components=k) for fit in fits))
        xr.testing.assert_allclose(*(fit.sparse.coefficients(n_components=k) for fit in fits))
    assert (fits[0]["kind"] == "predictive").sum() == len(responses)


@each_study
@pytest.mark.parametrize("y", ["sex", "diet"])
@pytest.mark.parametrize("distance", ["max", "centroid", "mahalanobis"])
def test_oplsda_classifies_as_plsda_does(keep, holes, y, distance):
    train, test = halves(holes=holes)
    options = {"n_components": 4, "keep": keep, "distance": distance}
    fits = [method(train, "genes", y, **options) for method in (xs.oplsda, xs.plsda)]
    xr.testing.assert_allclose(*(fit.sparse.class_scores(test) for fit in fits))
    by_count = [fit.sparse.evaluate(test)["class_scores"].values for fit in fits]
    np.testing.assert_allclose(*by_count, atol=1e-8)


@pytest.mark.parametrize("keep", [None, 10])
def test_orthogonal_scores_do_not_differ_between_classes(keep):
    fit = study().sparse.oplsda("genes", "diet", n_components=5, keep=keep)
    orthogonal = fit.scores.where(fit["kind"] == "orthogonal", drop=True)
    assert orthogonal.sizes["component"] == 3
    np.testing.assert_allclose(orthogonal.groupby("diet").mean(), 0, atol=1e-9)
    np.testing.assert_allclose(np.corrcoef(fit.scores.T), np.eye(5), atol=1e-9)


def test_more_orthogonal_components_than_the_data_holds_are_left_empty():
    ds = study().isel(gene=[0, 8, 16, 0, 8]).drop_vars("gene")
    with pytest.warns(xs.RankWarning):
        fit = ds.sparse.oplsda("genes", "sex", n_components=5)
    assert (fit.scores != 0).any("sample").values.tolist()[:3] == [True] * 3
    assert not fit.scores[:, 3:].any()


def test_vip_is_listed_with_the_selected_features():
    fit = study().sparse.oplsda("genes", "sex", keep=5)
    table = fit.sparse.selected().query("component == 1")
    expected = fit.vip["genes"].sel(component=1, gene=table["feature"].tolist())
    np.testing.assert_allclose(table["vip"], expected)
    np.testing.assert_allclose((fit.vip["genes"] ** 2).mean("gene"), 1)

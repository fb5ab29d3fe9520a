"""PLS against scikit-learn and a plain NIPALS; classes, pathways and enrichment."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cross_decomposition import PLSCanonical, PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import NearestCentroid

import xsparse as xs
from tests.helpers import annotated, assert_same_fit, assert_same_up_to_sign, joined, soft, study

SHAPES = [
    {},
    {"lipids": 70},
    {"n": 400, "genes": 30, "lipids": 9},
    {"n": 400, "genes": 60, "lipids": 50},
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    ("mode", "peer"), [("regression", PLSRegression), ("canonical", PLSCanonical)]
)
def test_dense_pls_agrees_with_scikit_learn(mode, peer, shape):
    ds = study(**shape)
    theirs = peer(3, tol=1e-24, max_iter=10000).fit(ds["genes"].values, ds["lipids"].values)
    fit = ds.sparse.pls("genes", "lipids", n_components=3, mode=mode)
    assert_same_up_to_sign(fit.loadings["genes"].values, theirs.x_weights_)
    assert_same_up_to_sign(fit.scores.values, theirs.transform(ds["genes"].values), 1e-6)
    assert_same_up_to_sign(fit.regression_loadings["genes"].values, theirs.x_loadings_)
    assert_same_up_to_sign(fit.regression_loadings["lipids"].values, theirs.y_loadings_)
    if mode == "regression":
        new, model = study(**shape, seed=1), fit.sparse.coefficients()
        assert_allclose(
            fit.sparse.predict(new)["lipids"], theirs.predict(new["genes"].values), atol=1e-6
        )
        assert_allclose(model["genes"], theirs.coef_.T, atol=1e-8)


def nipals(x, y, keeps, canonical):
    def regress(a, s):
        return a.T @ s / (s @ s)

    def kept(a, count):
        a = soft(a, np.sort(np.abs(a))[-count - 1])
        return a / np.linalg.norm(a)

    found = []
    for keep_x, keep_y in keeps:
        s = y @ np.linalg.svd(x.T @ y)[2][0]
        for _ in range(400):
            t = regress(x.T, u := kept(regress(x, s), keep_x))
            s = regress(y.T, v := kept(regress(y, t), keep_y))
        own = s if canonical else t
        before = np.nansum(x**2), np.nansum(y**2)
        x, y = x - np.outer(t, regress(x, t)), y - np.outer(own, regress(y, own))
        found.append((u, v, t, s, before[0] - np.nansum(x**2), before[1] - np.nansum(y**2)))
    return [np.array(part).T for part in zip(*found, strict=True)]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("mode", ["regression", "canonical"])
def test_sparse_pls_is_the_plain_nipals(mode, shape):
    ds = study(**shape)
    x, y = (joined(ds[[name]], scale=True) for name in ds.data_vars)
    u, v, t, s, of_x, of_y = nipals(x, y, [(10, 4), (7, 5), (12, 3)], mode == "canonical")
    keep = {"genes": [10, 7, 12], "lipids": [4, 5, 3]}
    fit = ds.sparse.pls("genes", "lipids", n_components=3, mode=mode, keep=keep)
    for path, expected in {
        "loadings/genes": u,
        "loadings/lipids": v,
        "scores": t,
        "y_scores": s,
    }.items():
        assert_same_up_to_sign(fit[path].values, expected, 1e-4)
    assert_allclose(fit.explained_variance_ratio, of_x / np.nansum(x**2), rtol=1e-5)
    assert_allclose(fit.y_explained_variance_ratio, of_y / np.nansum(y**2), rtol=1e-5)
    if mode == "regression":
        assert_allclose(
            fit.vip["genes"] ** 2, len(u) * (u**2 * of_y).cumsum(axis=1) / of_y.cumsum(), atol=1e-3
        )


def test_several_blocks_plain_variables_and_a_shared_feature_name():
    ds = study()
    ds = ds.assign(
        protein=ds["genes"][::-1].drop_vars(["sample", "diet", "sex"]),
        age=ds["lipids"][:, 0].drop_vars("lipid"),
    )
    ds["flat"] = ds["age"] * 0
    with pytest.warns(xs.ConstantFeatureWarning, match="'flat'"):
        fit = ds.sparse.pls(["genes", "protein"], ["age", "sex", "flat"], n_components=3, keep=20)
    assert (fit.sparse.summary()["n_selected"] == 20).all()
    for count in 1, 3:
        model, predicted = (
            fit.sparse.coefficients(n_components=count),
            fit.sparse.predict(ds.chunk(), n_components=count),
        )
        by_hand = model["intercept"] + sum(
            xr.dot(ds[name], model[name], dim="gene") for name in ("genes", "protein")
        )
        for name in "age", "sex", "flat":
            assert predicted[name].chunks
            assert_allclose(predicted[name], by_hand.sel(response=name), atol=1e-9)
    two = ds.sparse.pls("genes", "age", n_components=2, keep=5)
    xr.testing.assert_allclose(
        ds.sparse.pls("genes", "age", n_components=4, keep=5).sparse.predict(ds, n_components=2),
        two.sparse.predict(),
    )


def test_pls_stops_when_no_covariance_is_left():
    with pytest.warns(xs.RankWarning):
        assert study().sparse.pls("genes", "sex", mode="canonical").sizes["component"] == 1


@pytest.mark.parametrize("distance", ["max", "centroid", "mahalanobis"])
def test_the_distances_agree_with_scikit_learn(distance):
    ds = study(300, genes=40)
    train, test = ds.isel(sample=slice(60)), ds.isel(sample=slice(60, None))
    fit = train.sparse.plsda(
        "genes", "diet", n_components=3, keep=[2, 1, 30] if distance != "max" else None
    )
    if distance == "max":
        indicators = pd.get_dummies(train["diet"].values)
        model = PLSRegression(3, tol=1e-24).fit(train["genes"].values, indicators)
        expected = indicators.columns[model.predict(test["genes"].values).argmax(axis=1)]
    else:
        peer = NearestCentroid() if distance == "centroid" else LinearDiscriminantAnalysis()
        expected = peer.fit(fit.scores.values, train["diet"].values).predict(
            fit.sparse.transform(test).values
        )
    for new in test.drop_vars("diet"), test.chunk(sample=50):
        assert fit.sparse.predict(new, distance=distance).values.tolist() == list(expected)


@pytest.mark.parametrize(
    "labels",
    [[3, 1], [True, False], ["b", "a"], [0.5, 1.5], pd.Categorical(["x", "y"], ["y", "z", "x"])],
    ids=str,
)
def test_predictions_keep_the_type_of_the_labels(labels, tmp_path):
    ds = study()
    ds["kind"] = "sample", pd.Series(labels).iloc[ds["sex"].values].values
    ds.sparse.plsda("genes", "kind", keep=8).sparse.save(tmp_path / "fit.nc")
    predicted = xs.load_fit(tmp_path / "fit.nc").sparse.predict(ds)
    assert predicted.dtype == ds["kind"].dtype
    assert (predicted.values == ds["kind"].values).mean() > 0.9


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("pls", {"x": "genes", "y": "lipids", "keep_groups": 3, "l1_ratio": 0.4}),
        ("plsda", {"x": "genes", "y": "diet", "group_lasso": 0.4}),
        ("spca", {"keep_groups": 2}),
        ("cca", {"keep_groups": {"genes": 2}, "keep": {"lipids": 4}}),
        ("sca", {"group_lasso": 0.2, "lasso": 0.1, "n_starts": 2}),
        ("sca", {"group_lasso": 0.1, "model": "weights", "n_starts": 1}),
    ],
    ids=str,
)
def test_sets_that_happen_not_to_overlap_are_plain_groups(method, words):
    ds = study().assign_coords(module=("gene", np.arange(150) * 7 % 150 // 9))
    ds.coords["sets"] = ds["module"] == xr.DataArray(np.arange(17), [("set", np.arange(17))])
    ours, plain = (getattr(ds.sparse, method)(groups=name, **words) for name in ("sets", "module"))
    assert_same_fit(ours, plain)
    pd.testing.assert_frame_equal(
        ours.sparse.selected(groups=True), plain.sparse.selected(groups=True), atol=1e-6
    )


def test_chosen_pathways_make_up_the_selection_and_are_stored_once():
    ds = annotated()
    fit = ds.sparse.pls("genes", "lipids", keep_groups=3, groups="pathway")
    for component, part in fit.sparse.selected(groups=True).groupby("component"):
        assert len(part) == 3
        union = ds["pathway"].isel(set=part["group"].values).any("set")
        assert (union == (fit.loadings["genes"].sel(component=component) != 0)).all()
    assert [node.path for node in fit.subtree if "pathway" in node.coords] == ["/loadings"]


def test_gmt_files_attach_by_label(tmp_path):
    lines = ["first\turl\tgene00001\tgene00002\tTP53\t\t", "", "second \t\t gene00002\tgene00007"]
    text = "\r\n".join([*lines, "none\t\tX"])
    (tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    sets = xs.read_gmt(tmp_path / "sets.gmt.gz")
    assert sets == {
        "first": ["gene00001", "gene00002", "TP53"],
        "second": ["gene00002", "gene00007"],
        "none": ["X"],
    }
    with pytest.warns(xs.UnmatchedWarning, match="3 of 5 names matched 'gene'.*left out: 'none'"):
        ds = study().sparse.assign_groups(sets, name="pathway")
    assert np.argwhere(ds["pathway"].values).tolist() == [[1, 0], [2, 0], [2, 1], [7, 1]]
    with pytest.raises(ValueError, match="147 features are in no group"):
        ds.sparse.spca("genes", groups="pathway", keep_groups=1)
    for ungrouped in "drop", "singletons":
        fit = ds.sparse.spca(
            "genes", n_components=1, groups="pathway", keep_groups=1, ungrouped=ungrouped
        )
        assert 1 <= len(fit.sparse.selected()) <= 2


def test_a_table_attaches_as_labels_or_as_sets():
    ds = study().assign_coords(symbol=("gene", np.arange(150) // 2))
    table = pd.DataFrame({"id": ["0", "3", "4"], "module": ["a", "b", "a"]})
    labels = ds.sparse.assign_groups(table, on="symbol")["group"]
    assert labels[:10].fillna("-").values.tolist() == list("aa----bbaa")
    assert ds.sparse.assign_groups(table.assign(id=[0, 0, 4]), on="symbol")["group"].dims == (
        "gene",
        "group_set",
    )


def test_enrichment_is_fishers_test_among_the_measured_features():
    ds = annotated()
    fit = ds.sparse.spca("genes", keep=12)
    sets = {k: [*ds["gene"].values[own], "absent"] for k, own in enumerate(ds["pathway"].values.T)}
    table = fit.sparse.enrichment(sets)
    pd.testing.assert_frame_equal(table, fit.sparse.enrichment("pathway"))
    for component, part in table.groupby("component"):
        chosen = fit.loadings["genes"].sel(component=component).values != 0
        for row in part.itertuples():
            counts = pd.crosstab(chosen, ds["pathway"].values[:, row.group]).values
            assert row.p_value == pytest.approx(
                stats.fisher_exact(counts, alternative="greater").pvalue
            )
            assert row.overlap == len(row.features) == counts[1, 1]
        adjusted = np.minimum.accumulate(
            (part["p_value"] * len(part) / np.arange(1, len(part) + 1))[::-1]
        )[::-1]
        assert_allclose(part["fdr"], np.minimum(adjusted, 1))


def discordance(noise, **words):
    for seed in range(10):
        ds = xs.datasets.make_modules(noise=noise, random_state=seed)
        fit = ds.sparse.pls("genes", "markers", n_components=1, groups="module", **words)
        yield xs.metrics.total_discordance(ds["true_genes"], fit.loadings["genes"])


@pytest.mark.parametrize("noise", [1.5, 3])
def test_group_pls_has_a_total_discordance_of_20(noise):
    assert set(discordance(noise, keep_groups=4)) == {20}


def test_at_high_noise_sparse_group_pls_beats_sparse_pls():
    assert sum(discordance(3, keep_groups=4, l1_ratio=0.6)) < 0.8 * sum(discordance(3, keep=60))


def test_a_selection_that_filling_never_settles_is_not_called_converged():
    with pytest.warns(xs.ConvergenceWarning):
        fit = study(seed=6, holes=0.05).sparse.plsda("genes", "sex", keep=12, n_components=3)
    assert not fit.converged.any()

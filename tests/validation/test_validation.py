"""Choosing and validating: baselines, folds, grids, and what a refit carries."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSCanonical

import xsparse as xs
from tests.helpers import assert_same_fit, assert_same_up_to_sign, joined, stacked, study
from tests.methods.test_asca import dataset
from tests.selection.test_selection import parts
from xsparse.validation.choice import choose


def noise_about_a_mean(n=40, p=50):
    rng = np.random.default_rng(0)
    return dataset(rng.normal(10, 1, (n, p))).assign(y=(("sample", "g"), rng.normal(10, 1, (n, 3))))


@pytest.mark.parametrize("center", [False, "global"])
@pytest.mark.parametrize("shape", [(40, 50), (200, 8)], ids=str)
def test_q2_is_against_the_training_mean_however_the_data_is_centred(center, shape):
    ds = noise_about_a_mean(*shape)
    ds["y"] += [0, 5, 10]
    options = {"x": "x", "y": "y", "keep": 5, "center": center, "scale": False, "folds": 4}
    result = ds.sparse.cross_validate("pls", **options)
    folds = parts(ds, result.test_fold)
    baseline = sum(((test - train.mean("sample")) ** 2).sum("sample")["y"] for train, test in folds)
    error = ((result.predictions["y"] - ds["y"]) ** 2).sum("sample")
    assert_allclose(result.q2["y"], 1 - error / baseline)
    assert result.q2["y"].max() < 0.1
    statistic = ds.sparse.permutation_test("pls", 1, **options).statistic
    assert statistic == pytest.approx(1 - error[:, -1].sum() / baseline.sum())


@pytest.mark.parametrize("shape", [(40, 50), (200, 8)], ids=str)
def test_correlations_are_about_the_means_however_the_data_is_centred(shape):
    ds, options = noise_about_a_mean(*shape), {"keep": 2, "n_components": 1, "center": False}
    assert ds.sparse.cross_validate("cca", folds="loo", **options).error > 0.6
    result = ds.sparse.cross_validate("cca", folds=3, **options)
    for k, (train, _) in enumerate(parts(ds, result.test_fold)):
        assert_allclose(result.train_correlation[k], train.sparse.cca(**options).correlation)


@pytest.mark.parametrize("distance", ["max", "centroid"])
@pytest.mark.parametrize(("n_classes", "repeats"), [(2, 1), (3, 1), (2, 2)])
def test_leave_one_out_is_at_chance_on_wide_noise(n_classes, repeats, distance):
    subject = np.arange(12 * repeats) // repeats
    errors = [
        dataset(
            np.random.default_rng(seed).normal(size=(subject.size, 1000)),
            c=subject % n_classes,
            s=subject,
        )
        .sparse.cross_validate(
            "plsda", folds="loo", fold_by="s", x="x", y="c", n_components=1, distance=distance
        )
        .error.item()
        for seed in range(20)
    ]
    assert np.mean(errors) == pytest.approx(1 - 1 / n_classes, abs=0.1)


def test_folds_that_make_the_held_out_class_the_smaller_one_are_warned_of():
    ds = study(n=12)
    for call in ds.sparse.cross_validate, ds.sparse.tune:
        with pytest.warns(xs.DesignWarning, match="up to 100%, where chance is 50%"):
            call("plsda", {"keep": [3]}, folds=np.arange(12), x="genes", y="sex")


def test_too_many_folds_recommends_a_number_that_works():
    ds = study(n=12)
    with pytest.raises(ValueError, match="Use folds=4, or merge"):
        ds.sparse.cross_validate("plsda", x="genes", y="diet")
    with pytest.raises(ValueError, match="Use 4 at most"):
        ds.sparse.cross_validate("plsda", folds=20, x="genes", y="diet")
    assert ds.sparse.cross_validate("plsda", folds=4, x="genes", y="diet").sizes["fold"] == 4


def test_the_refit_carries_the_distance_that_was_tuned(tmp_path):
    ds, fixed = study(), {"x": "genes", "y": "diet", "n_components": 1}
    search = ds.sparse.tune("plsda", {"keep": [8]}, distance="centroid", **fixed)
    ds.sparse.plsda(**search.sparse.best_params).sparse.save(tmp_path / "fit.nc")
    fit = xs.load_fit(tmp_path / "fit.nc")
    assert (fit.sparse.predict(ds) == fit.sparse.predict(ds, distance="centroid")).all()
    assert len(set(fit.sparse.predict(ds).values)) == 3
    assert len(set(fit.sparse.predict(ds, distance="max").values)) == 2

    both = ds.sparse.tune("plsda", {"keep": [8], "distance": ["max", "centroid"]}, **fixed)
    assert both.sparse.best_params == search.sparse.best_params
    search.attrs["best_params"] = json.dumps(fixed)  # as format 1 has it
    assert search.sparse.best_params["distance"] == "centroid"


def four_factors():
    rng = np.random.default_rng(0)
    signal = np.pad(np.repeat(1.5 * rng.normal(size=(50, 4)), 15, axis=1), [(0, 0), (0, 60)])
    return dataset(signal + rng.normal(size=signal.shape))


@pytest.mark.parametrize(("method", "words"), [("spca", {}), ("wspca", {"n_starts": 2})])
def test_the_default_grid_reaches_past_two_components(method, words):
    with warnings.catch_warnings():
        warnings.simplefilter("error", xs.GridWarning)
        warnings.simplefilter("ignore", xs.ConvergenceWarning)
        search = four_factors().sparse.tune(method, keep=15, folds=3, **words)
    assert search.sparse.best_params["n_components"] in (4, 5)
    assert four_factors().isel(f=[0, 20, 40]).sparse.tune("spca", keep=1).sizes["n_components"] == 3


@pytest.mark.parametrize(
    ("grid", "fixed", "edge"),
    [
        (None, {"keep": 15, "n_components": 3}, "n_components=3 is the largest"),
        ({"keep": [3, 2]}, {"n_components": 4}, "keep=3 is the largest"),
        ({"keep": {"x": [60, 120]}}, {"n_components": 4}, "keep_x=60 is the smallest"),
        ({"lasso": [0.8, 0.9]}, {"n_components": 4}, "lasso=0.8 is the smallest"),
        ({"keep": [1, 120]}, {"n_components": 4}, None),
        ({"lasso": [0, 0.95]}, {"n_components": 4}, None),
        ({"l1_bound": [0.1, 1]}, {"n_components": 4}, None),
        ({"keep": [2, 18, 120]}, {"n_components": 4}, None),
        ({"keep": [2], "max_iter": [900, 1000]}, {}, None),
    ],
    ids=str,
)
def test_a_best_point_on_an_edge_is_warned_of_if_the_grid_could_go_on(grid, fixed, edge):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        four_factors().sparse.tune("spca", grid, **fixed)
    said = [str(warning.message) for warning in caught if warning.category is xs.GridWarning]
    assert [edge in message for message in said] == ([True] if edge else [])


def test_an_edge_is_named_by_component_where_those_are_tuned_in_turn():
    with pytest.warns(xs.GridWarning, match="keep=2 is the largest tried for component 2"):
        study().sparse.tune("pls", {"keep": [1, 2]}, x="genes", y="lipids")


def one_shared_factor(n=60):
    rng = np.random.default_rng(0)
    factor = 2 * rng.normal(size=(n, 1))
    return xr.Dataset(
        {name: (("sample", f"f{name}"), factor + rng.normal(size=(n, 20))) for name in "abc"}
    )


@pytest.mark.parametrize("blocks", [["a", "b"], ["a", "b", "c"]], ids=str)
@pytest.mark.parametrize("n", [30, 300])
def test_cca_says_when_a_component_repeats_and_can_deflate_the_scores(blocks, n):
    ds, options = one_shared_factor(n), {"blocks": blocks, "keep": 6, "n_components": 3}
    with pytest.warns(xs.RankWarning, match="repeats component 1.*deflation='scores'"):
        plain = ds.sparse.cca(**options)
    fit = ds.sparse.cca(deflation="scores", **options)
    assert_same_fit(fit.sel(component=[1]), plain.sel(component=[1]))
    for scores in fit.scores:
        assert_allclose(np.corrcoef(scores.T), np.eye(3), atol=1e-9)
    assert abs(fit.sparse.transform(ds) - fit.scores).max() < 1e-9


@pytest.mark.parametrize("shape", [{}, {"n": 400, "genes": 30}], ids=str)
def test_deflating_the_scores_of_two_blocks_is_canonical_pls(shape):
    ds = study(**shape)
    peer = PLSCanonical(3, tol=1e-24, max_iter=10000).fit(ds["genes"].values, ds["lipids"].values)
    fit = ds.sparse.cca(n_components=3, deflation="scores")
    assert_same_up_to_sign(fit.loadings["genes"].values, peer.x_weights_)
    assert_same_up_to_sign(fit.scores[0].values, peer.transform(ds["genes"].values), 1e-6)
    result = ds.sparse.cross_validate("cca", folds=3, deflation="scores", keep=5)
    for k, (train, test) in enumerate(parts(ds, result.test_fold)):
        scores = train.sparse.cca(deflation="scores", keep=5).sparse.transform(test)
        assert_allclose(result.test_correlation[k], xr.corr(scores[0], scores[1], "sample"))


METHODS = {
    "sca": {"n_starts": 2},
    "wspca": {"n_starts": 2},
    "spca": {},
    "pmd": {},
    "cca": {},
    "pls": {"x": "genes", "y": "lipids"},
    "plsda": {"x": ["genes", "lipids"], "y": "diet"},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", ["1GB", "100kB"])
def test_stable_is_a_support_for_every_method(method, limit):
    ds, fixed = study(n=120, genes=300), METHODS[method]
    stable = ds.sparse.stability(method, 10, 0.7, keep=8, **fixed).stable
    with xs.set_options(memory_limit=limit):
        fit = getattr(ds.chunk(gene=70).sparse, method)(support=stable, **fixed)
    for name, allowed in stable.data_vars.items():
        assert ((fit.loadings[name] != 0) == allowed).all()


@pytest.mark.parametrize("method", ["spca", "cca", "pls"])
@pytest.mark.parametrize("words", [{}, {"keep": 5}, {"lasso": {"genes": 0.3}}], ids=str)
def test_a_support_is_the_fit_to_those_features_alone(method, words):
    ds, options = study(genes=2000), {"n_components": 1, **METHODS[method], **words}
    allowed = np.arange(2000) % 5 == 0
    fit = getattr(ds.sparse, method)(support={"genes": allowed}, **options)
    alone = getattr(ds.isel(gene=allowed).sparse, method)(**options)
    assert not fit.loadings["genes"][~allowed].any()
    ours, theirs = fit.loadings["genes"][allowed], alone.loadings["genes"]
    # A relative strength is measured at the start, which all the features give.
    assert_allclose(ours, theirs, atol=0.05 if "lasso" in words else 1e-5)


def test_a_component_with_no_support_is_empty_and_the_first_is_an_error():
    ds = study()
    allowed = np.zeros((150, 2), bool)
    allowed[:8, 0] = True
    with pytest.warns(xs.EmptyComponentWarning):
        fit = ds.sparse.spca("genes", support=allowed)
    leading = np.linalg.svd(joined(ds[["genes"]], False)[:, :8])[2][:1].T
    assert_same_up_to_sign(stacked(fit)[:8, :1], leading)
    with pytest.raises(ValueError, match="support allows no feature"):
        ds.sparse.cca(support={"genes": np.zeros(150, bool)})


XY = {"x": "genes", "y": "diet"}


@pytest.mark.parametrize(
    ("call", "error", "hint"),
    [
        (lambda s: s.sca(scale="auto"), ValueError, "'auto'. Here that is scale=True. Choose"),
        (lambda s: s.asca("diet", scale="UV"), ValueError, "Here that is scale=True"),
        (lambda s: s.plsda(**XY, distance="centroids.dist"), ValueError, "distance='centroid'"),
        (lambda s: s.plsda(**XY, ncomp=2), TypeError, "plsda: 'ncomp'. Here that is n_components="),
        (lambda s: s.pls(**XY, keepX=5), TypeError, "Here that is keep="),
        (lambda s: s.pls(**XY, keepY=5), TypeError, "keep=. For y, give a dict"),
        (lambda s: s.spca(sumabsv=2), TypeError, "l1_bound=. Divide by the root"),
        (lambda s: s.sca(GROUPLASSO=2), TypeError, "Here that is group_lasso="),
        (lambda s: s.sca(n_component=2), TypeError, "Did you mean 'n_components'"),
        (lambda s: s.plsda(**XY).sparse.predict(dist="max"), TypeError, "Here that is distance="),
        (lambda s: s.cross_validate("plsda", **XY, unit="sex"), ValueError, "that is fold_by="),
        (lambda s: s.tune("plsda", **XY, unit="sex"), ValueError, "that is fold_by="),
        (lambda s: s.stability("plsda", **XY, fold_by="sex"), ValueError, "that is unit="),
        (lambda s: s.tune("plsda", {"keepX": [5]}, **XY), ValueError, "that is keep="),
        (lambda s: s.tune("plsda", **XY, nrepeat=3), ValueError, "that is repeats="),
    ],
)
def test_another_programs_word_gets_ours(call, error, hint):
    with pytest.raises(error, match=hint):
        call(study().sparse)


def test_the_edge_of_a_grid_is_told_for_every_component_that_lies_on_it():
    ds = xs.datasets.make_paired()
    x, y = ds.data_vars
    with pytest.warns(xs.GridWarning, match="keep=2 is the largest tried for component 1 and 2"):
        ds.sparse.tune("pls", {"keep": [1, 2]}, x=x, y=y, n_components=2)


@pytest.mark.parametrize("rule", ["best", "one_se"])
@pytest.mark.parametrize("rounding", [-1e-15, 0, 1e-15])
def test_rounding_does_not_choose_between_equal_points(rule, rounding):
    errors = np.array([2, 1, 1 + rounding])[:, None, None] * [[0.9, 1.1]]
    assert choose(errors, np.array([5, 40, 40]), rule) == 1

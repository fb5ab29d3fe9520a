"""Each mistake gets an error or a warning that names its cause and a remedy."""

import re
from functools import partial

import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import study


def with_cell(ds, value):
    ds["lipids"][3, 4] = value
    return ds


def with_factor(ds, values):
    return ds.assign_coords(batch=("sample", values))


ERRORS = [
    (lambda ds: ds.sparse.sca("lipid_s"), "Unknown block 'lipid_s'. Did you mean 'lipids'"),
    (lambda ds: ds.sparse.sca(["genes", "genes"]), "named twice"),
    (lambda ds: ds.sparse.sca(groups="modul"), "Did you mean 'module'"),
    (lambda ds: ds.sparse.sca(groups="diet"), "'diet' has dims.*along the features"),
    (lambda ds: ds.sparse.sca(lasso={"gene": 0.1}), "in lasso.*Did you mean 'genes'"),
    (lambda ds: ds.sparse.sca(sample_dim="samples"), "Did you mean 'sample'"),
    (lambda ds: ds.sparse.sca(model="weight"), "Did you mean 'weights'"),
    (lambda ds: ds.sparse.sca(scale="unit"), "Unknown scale 'unit'.*'pareto'"),
    (
        lambda ds: ds.assign(other=(("mouse", "f"), np.ones((4, 3)))).sparse.sca(),
        "'other'.*sample dim",
    ),
    (
        lambda ds: xr.Dataset(
            {"a": (("i", "j"), np.eye(3)), "b": (("k", "l"), np.eye(3))}
        ).sparse.sca(),
        "share no sample dim",
    ),
    (lambda ds: ds["genes"].rename(sample="mouse").sparse.sca(), "Say which with sample_dim="),
    (
        lambda ds: with_cell(ds, np.inf).sparse.sca(),
        "1 infinite values, at 'lipid00004' in block 'lipids'",
    ),
    (lambda ds: with_cell(ds, -np.inf).chunk().sparse.asca("diet"), "infinite"),
    (
        lambda ds: ds.sparse.sca().sparse.transform(with_cell(ds, np.inf)),
        "'lipids' of the new data has infinite",
    ),
    (
        lambda ds: ds.assign(lipids=ds["lipids"].astype(str)).sparse.sca(),
        "'lipids'.*not real numbers",
    ),
    (lambda ds: ds.isel(sample=[0, 1, 2, 1]).sparse.sca(), "Duplicate sample labels.*'s0001'"),
    (lambda ds: ds.isel(sample=[0]).sparse.sca(), "at least 2 samples"),
    (lambda ds: (ds * 0 + 1).sparse.sca(), "Every feature is constant"),
    (lambda ds: ds.sparse.sca(n_components=0), "n_components must be a whole number"),
    (lambda ds: ds.sparse.sca(lasso=-1), "lasso must be a finite number of at least 0"),
    (lambda ds: ds.sparse.sca(ridge=np.nan), "ridge must be a finite number"),
    (lambda ds: ds.sparse.sca(lasso=[0.1] * 3), "3 values, but n_components is 2"),
    (lambda ds: ds.sparse.sca(keep=0.5), "keep must be a whole number"),
    (lambda ds: ds.sparse.sca(keep={"lipids": 31}), "'lipids' has 30 features"),
    (lambda ds: ds.sparse.sca(keep_groups=3), "has 2 groups"),
    (lambda ds: ds.sparse.sca(keep=5, lasso=0.1), "'keep', 'lasso' cannot be combined"),
    (lambda ds: ds.sparse.sca(l1_ratio=0.5), "only with keep_groups"),
    (lambda ds: ds.sparse.sca(support={"genes": ds["module"]}), "must hold True and False"),
    (lambda ds: ds.sparse.sca(support=ds["module"][1:] > 3), "lacks 1 of the labels.*'gene00000'"),
    (lambda ds: ds.sparse.asca("deit"), "Unknown factor 'deit'. Did you mean 'diet'"),
    (lambda ds: ds.sparse.asca("diet +* sex"), "Cannot read the formula"),
    (lambda ds: ds.sparse.asca("genes ~ diet"), "Cannot read the formula"),
    (lambda ds: ds.sparse.asca("diet - 1"), "must keep the mean"),
    (lambda ds: ds.sparse.asca("diet + print(1)"), "not code"),
    (lambda ds: ds.sparse.asca("numeric(diet)"), "needs numbers"),
    (lambda ds: ds.sparse.asca("module"), "one value per sample"),
    (lambda ds: ds.sparse.asca("diet", unit="mouse"), "Unknown unit 'mouse'"),
    (lambda ds: ds.sparse.asca("diet", n_components={"sex": 1}), "Unknown effect 'sex'"),
    (lambda ds: with_factor(ds, ["a"] * 48).sparse.asca("batch"), "'batch' has only one level"),
    (
        lambda ds: with_factor(ds, [np.nan] + [1, 2] * 23 + [1]).sparse.asca("batch"),
        "'batch' has missing.*'s0000'",
    ),
    (lambda ds: with_factor(ds, ["a", "b", ""] * 16).sparse.asca("batch"), "'batch' has missing"),
    (
        lambda ds: with_factor(ds, ["a", "b", "b"] * 16).sparse.asca("sex + diet + batch"),
        "'batch' is confounded with 'diet':",
    ),
    (
        lambda ds: ds.isel(sample=np.arange(48) % 6 > 0).sparse.asca("diet * sex"),
        "empty cell.*diet='fish', sex=0",
    ),
    (
        lambda ds: ds.sparse.asca("diet").sparse.transform(ds.drop_vars("diet")),
        "Unknown factor 'diet'",
    ),
    (
        lambda ds: ds.sparse.asca("sex").sparse.transform(ds.assign_coords(sex=ds["sex"] + 1)),
        "not seen: 2",
    ),
    (lambda ds: ds.sparse.gpca(groups="module", gamma=0.5), "cannot be combined"),
    (lambda ds: ds.sparse.gpca(rank=3), "only to MEDA"),
    (lambda ds: ds.sparse.gpca("lipids", association=np.tri(30)), "not symmetric"),
    (lambda ds: ds.sparse.gpca(min_group_size=170), "No gamma does"),
    (lambda ds: ds.sparse.association(formula="diet + sex"), "which effect"),
    (
        lambda ds: ds.sparse.sca().sparse.transform(ds.isel(gene=slice(2, None))),
        "lacks 2.*'gene00000', 'gene00001'",
    ),
    (lambda ds: ds.sparse.sca().sparse.transform(ds.drop_vars("gene")), "no labels along 'gene'"),
    (
        lambda ds: ds.sparse.sca("genes").sparse.transform(ds[["lipids"]]),
        "none of the fitted blocks",
    ),
    (lambda ds: ds.sparse.sca().isel(gene=[0, 1]).sparse.transform(ds), "sliced along features"),
    (lambda ds: xr.DataTree(ds).sparse.summary(), "not an xsparse fit"),
    (
        lambda ds: ds.sparse.spca("lipids", l1_bound=0.1),
        "30 features of block 'lipids'.*0.1826 to 1",
    ),
    (lambda ds: ds.sparse.cca(l1_bound={"genes": 4}), "l1_bound=4.*valid range"),
    (lambda ds: ds.sparse.pmd(sample_l1_bound=0.1), "48 samples.*0.1444 to 1"),
    (lambda ds: ds.sparse.cca(keep=40), "keep=40 is too many: block 'lipids'"),
    (lambda ds: ds.sparse.cca("genes"), "two or more blocks"),
    (lambda ds: ds.sparse.spca(keep=4, l1_bound=0.5), "cannot be combined"),
    (lambda ds: ds.sparse.spca(keep=4, fused_lasso=0.5), "cannot be combined"),
    (lambda ds: ds.sparse.spca(segments="module"), "only with fused_lasso"),
    (lambda ds: ds.sparse.spca(fused_lasso=1, segments="diet"), "coord along the features"),
    (
        lambda ds: ds.sparse.wspca("genes", weights=ds["sex"] - 1),
        "3,600 negative or infinite weights",
    ),
    (
        lambda ds: ds.sparse.wspca("genes", weights=1 / ds["sex"].astype(float)),
        "negative or infinite",
    ),
    (lambda ds: ds.sparse.wspca("genes", weights=ds["sex"][2:]), "weights.*lacks 2.*'s0000'"),
    (lambda ds: ds.sparse.wspca("genes", weights="lipids"), "weights.*has the dim 'lipid'"),
    (lambda ds: ds.sparse.wspca(weights="sexx"), "Did you mean 'sex'"),
    (lambda ds: ds.sparse.wspca(penalty_weights="adaptive"), "Give lasso or keep"),
    (lambda ds: ds.sparse.sca().sparse.transform(ds, weights="sex"), "wspca only"),
    (lambda ds: ds.sparse.pls("genes", ["lipids", "genes"]), "'genes' is in both"),
    (lambda ds: ds.sparse.pls("genes", "diet"), "'diet'.*not real numbers"),
    (
        lambda ds: ds.sparse.pls("genes", "lipids", keep_groups=20, groups="module"),
        "'genes' has 19 groups",
    ),
    (
        lambda ds: with_factor(ds, ["a"] + ["b"] * 47).sparse.plsda("genes", "batch"),
        "only one sample: 'a'",
    ),
    (lambda ds: with_factor(ds, ["a"] * 48).sparse.plsda("genes", "batch"), "single class, 'a'"),
    (
        lambda ds: with_factor(ds, np.r_[np.nan, [1, 2] * 23, 1]).sparse.plsda("genes", "batch"),
        "missing.*'s0000'",
    ),
    (
        lambda ds: with_factor(ds, np.linspace(0, 1, 48)).sparse.plsda("genes", "batch"),
        "continuous.*Use pls",
    ),
    (lambda ds: ds.sparse.plsda("genes", "diet", keep={"diet": 1}), "take no penalty"),
    (
        lambda ds: ds.sparse.pls("genes", "sex").sparse.predict(ds.isel(gene=slice(1, None))),
        "lacks 1.*'gene00000'",
    ),
    (lambda ds: ds.sparse.pls("genes", "sex").sparse.predict(n_components=3), "the fit has 2"),
    (lambda ds: ds.sparse.sca().sparse.predict(ds), "no y to predict"),
    (lambda ds: ds.sparse.assign_groups({"tca": ["CS", "FH"]}), "'tca' match no feature"),
    (lambda ds: ds.sparse.sca(keep=4).sparse.enrichment({"tca": ["CS"]}), "None of the groups"),
    (lambda ds: ds.sparse.tune("spac"), "Did you mean 'spca'"),
    (lambda ds: ds.sparse.tune("spca", {"kep": [1]}), "Did you mean 'keep'"),
    (lambda ds: ds.sparse.tune("spca", {"keep": 5}), "must be a list"),
    (lambda ds: ds.sparse.tune("spca", {"keep": [5]}, keep=3), "both in the grid and given"),
    (lambda ds: ds.sparse.tune("pls", x="genes"), "needs 'y'"),
    (lambda ds: ds.sparse.tune("spca", fold_by="sex"), "held-out cells"),
    (lambda ds: ds.sparse.tune("spca", folds="loo"), "holds out cells"),
    (lambda ds: ds.sparse.tune("cca", fold_by="diet"), "more than the 3 subjects"),
    (lambda ds: ds.sparse.tune("cca", folds="sex", fold_by="diet"), "split a subject"),
    (lambda ds: ds.sparse.tune("cca", folds=[1, 2]), "a label for each of the 48"),
    (lambda ds: with_cell(ds, np.inf).sparse.tune("cca"), "infinite values"),
    (
        lambda ds: with_factor(ds, ["rare"] * 3 + ["b"] * 45).sparse.tune(
            "plsda", x="genes", y="batch"
        ),
        "than the 5 folds: 'rare'",
    ),
    (lambda ds: ds.sparse.cross_validate("sca"), "applies to 'cca', 'pls', 'plsda'"),
    (lambda ds: ds.sparse.stability("spca", threshold=0.4), "above 0.5"),
    (
        lambda ds: ds.sparse.permutation_test("plsda", strata="diet", x="genes", y="diet"),
        "constant within the strata",
    ),
    (lambda ds: ds.sparse.path("spca", {"keep": [5]}).sparse.transform(ds), "holds no fit"),
    (lambda ds: xs.set_options(memory_limit="a lot"), "such as '2GB'"),
]


@pytest.mark.parametrize(("call", "message"), ERRORS, ids=[message for _, message in ERRORS])
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(study())


@pytest.mark.parametrize("model", ["loadings", "weights"])
@pytest.mark.parametrize(
    "penalty",
    [
        {"lasso": 1},
        {"group_lasso": 3},
        {"lasso": 0.7, "group_lasso": 0.7},
        {"lasso": 900, "penalty_scale": "absolute"},
    ],
)
def test_a_penalty_that_zeroes_everything_names_the_largest_that_does_not(penalty, model):
    ds = study()
    common = {"n_components": 1, "model": model}
    with pytest.raises(ValueError, match="everything to zero") as error:
        ds.sparse.sca(**common, **penalty)
    advice = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", str(error.value))}
    assert len(ds.sparse.sca(**common, **penalty | advice).sparse.selected()) > 0
    with pytest.raises(ValueError, match="everything to zero"):
        ds.sparse.sca(**common, **penalty | {name: 1.02 * value for name, value in advice.items()})


@pytest.mark.parametrize("method", ["spca", "cca", "pls"])
@pytest.mark.parametrize("penalty", [{"lasso": 1.5}, {"lasso": 1e4, "penalty_scale": "absolute"}])
def test_a_rank_one_penalty_that_zeroes_everything(method, penalty):
    x_and_y = ["genes", "lipids"] if method == "pls" else []
    fit = partial(getattr(study().sparse, method), *x_and_y, n_components=1)
    with pytest.raises(ValueError, match="everything to zero") as error:
        fit(**penalty)
    largest = float(re.findall(r"lasso=([\d.]+)", str(error.value))[-1])
    assert len(fit(**penalty | {"lasso": largest}).sparse.selected()) > 0
    with pytest.raises(ValueError, match="everything to zero"):
        fit(**penalty | {"lasso": 1.02 * largest})


def test_a_gamma_that_leaves_no_group_names_one_that_does():
    options = {"formula": "sex", "min_group_size": 5, "n_permutations": 0}
    with pytest.raises(
        ValueError, match="no group of at least 5 features for the effect 'sex'"
    ) as error:
        study().sparse.gasca(**options, gamma=0.99)
    gamma = float(re.search(r"gamma=([\d.]+) does", str(error.value))[1])
    assert len(study().sparse.gasca(**options, gamma=gamma).sparse.groups()) >= 5


def test_too_many_components():
    with pytest.warns(xs.RankWarning, match="rank 5") as caught:
        assert study(6).sparse.sca(n_components=9).sizes["component"] == 5
    assert caught[0].filename == __file__
    with pytest.warns(xs.RankWarning, match="rank 5"):
        assert study(6).sparse.gpca(n_components=9, groups="module").sizes["component"] == 5
    with pytest.warns(xs.RankWarning, match="'diet' has rank 2"):
        assert study().sparse.asca("diet", n_components=3).scores.sel(component=3).isnull().all()


@pytest.mark.parametrize("model", ["loadings", "weights"])
def test_an_emptied_component(model):
    ds = study()
    with pytest.warns(xs.EmptyComponentWarning, match="Component 2 is empty"):
        fit = ds.sparse.sca(n_components=3, lasso=[0.1, 5, 0.1], model=model)
    assert not fit.scores.sel(component=2).any()
    assert fit.sparse.summary()["kind"].tolist() == ["common", "empty", "common"]
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)


def test_no_convergence():
    with pytest.warns(xs.ConvergenceWarning, match="Raise max_iter"):
        assert not study().sparse.sca(lasso=0.1, max_iter=2).converged


def test_a_dense_map_that_cannot_fit_is_refused_unread():
    wide = xr.DataArray(np.broadcast_to(np.inf, (5, 10**6)), dims=("sample", "f"))
    for call in wide.sparse.association, wide.sparse.gpca:
        with (
            xs.set_options(memory_limit="1GB"),
            pytest.raises(ValueError, match="memory_limit.*fewer features"),
        ):
            call()

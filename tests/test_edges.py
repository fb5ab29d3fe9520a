"""Legitimate but unusual uses, each with the value that is right for it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import xsparse as xs
from tests.helpers import annotated, assert_same_fit, study

XY = {"x": "genes", "y": "lipids"}


@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_on_one_side_survives_the_sign_convention(seed):
    fit = study(seed=seed).sparse.pls(**XY, nonnegative={"lipids": True})
    assert fit.loadings["lipids"].min() == 0


def test_a_series_is_matched_by_label():
    ds = study()
    mask = pd.Series(np.arange(30) < 3, ds["lipid"].values)[::-1]
    chosen = ds.sparse.sca("lipids", support=mask, n_components=1).sparse.selected()["feature"]
    assert sorted(chosen) == ds["lipid"].values[:3].tolist()
    counts = {"lipids": 2, "genes": 5}
    assert_same_fit(ds.sparse.cca(keep=pd.Series(counts)), ds.sparse.cca(keep=counts))


def test_lists_by_component_are_cut_when_the_number_of_components_is_tuned():
    search = study().sparse.tune("plsda", x="genes", y="sex", keep=[9, 1, 1], n_components=3)
    best = search.sparse.best_params
    assert search.chosen.values.tolist() == [n == best["n_components"] for n in (1, 2, 3)]
    assert best["keep"] == [9, 1, 1][: best["n_components"]]
    assert search.mean_error.sel(n_components=best["n_components"]) == search.mean_error.min()


def test_a_fold_with_no_observed_response_is_not_scored_as_perfect():
    ds = study(24)
    ds["y"] = ds["lipids"][:, 0].drop_vars("lipid").where(ds["sample"] > "s0007")
    fixed = {"x": "genes", "y": "y", "n_components": 1, "folds": "loo"}
    tuned = ds.sparse.tune("pls", {"keep": [5]}, **fixed)
    assert tuned.mean_error.item() == pytest.approx(
        ds.sparse.cross_validate("pls", keep=5, **fixed).error.item()
    )


def test_subjects_that_cannot_be_exchanged_are_pointed_out():
    ds = study(36).assign_coords(subject=("sample", np.repeat(range(8), range(1, 9))))
    with pytest.warns(xs.DesignWarning, match="only relations within subjects"):
        ds.sparse.permutation_test("cca", 9, unit="subject")


def test_a_reordered_or_sliced_fit_keeps_its_meaning():
    ds = study()
    fit = ds.sparse.gpca(gamma=0.6, min_group_size=3)
    flipped = fit.isel(gene=slice(None, None, -1))
    pd.testing.assert_frame_equal(flipped.sparse.groups(), fit.sparse.groups())
    pd.testing.assert_frame_equal(
        flipped.sparse.selected(groups=True), fit.sparse.selected(groups=True)
    )
    fit = ds.sparse.plsda("genes", "diet")
    expected = fit.sparse.predict(ds, distance="centroid")
    xr.testing.assert_equal(
        fit.isel({"class": [2, 0, 1]}).sparse.predict(ds, distance="centroid"), expected
    )
    assert fit.sel(sample="s0004").sparse.predict(distance="centroid").item() == expected[4]
    assert_allclose(
        fit.sel(sample="s0004").sparse.reconstruct()["genes"], fit.sparse.reconstruct()["genes"][4]
    )
    assert set(
        fit.sel(gene="gene00003").sparse.selected().query("block == 'genes'")["feature"]
    ) == {"gene00003"}


def test_stability_derives_groups_and_refuses_a_bound_it_cannot_keep():
    ds, fixed = annotated(), {"block": "genes", "groups": "pathway", "l1_ratio": 0.5}
    result = ds.sparse.stability("spca", 4, **fixed)
    assert (result.false_positive_bound <= 1).all()
    assert len(result.sparse.selected(groups=True)) > 0
    with pytest.raises(ValueError, match="even keep_groups=1 exceeds the bound"):
        ds.sparse.stability("spca", 4, expected_false=0.01, **fixed)


def test_what_is_stable_in_pls_is_a_support_for_sca():
    ds = study().rename(gene="component")
    with pytest.warns(xs.RenamedWarning):
        stable = ds.sparse.stability("pls", 4, keep=6, threshold=0.6, **XY).stable
    with pytest.warns(xs.RenamedWarning):
        fit = ds.sparse.sca("genes", support=stable)
    assert list(stable) == ["genes"]
    assert ((fit.loadings["genes"] != 0) == stable["genes"]).all()


def test_best_params_keep_tables_and_folds_may_be_generated():
    ds = annotated(n=12)
    weights = ds["quality"].to_pandas()[::-1]
    search = ds.sparse.tune("wspca", {"keep": [5]}, 2, block="genes", weights=weights, n_starts=1)
    pd.testing.assert_frame_equal(
        search.sparse.best_params["weights"],
        weights,
        check_index_type=False,
        check_column_type=False,
    )
    assert ds.sparse.tune("cca", {"keep": [5]}, KFold(3).split(weights)).sizes["fold"] == 3
    with pytest.raises(ValueError, match="do not compare across values of y"):
        ds.sparse.tune("pls", {"y": ["lipids", "sex"]}, x="genes")


def test_a_one_feature_block_does_not_limit_the_components():
    ds = study()
    assert ds.assign(one=ds["sex"].expand_dims(h=1)).sparse.cca().sizes["component"] == 2


def test_a_fit_in_place_of_a_name_and_a_table_in_place_of_a_dataset_are_explained():
    table = xs.datasets.make_factorial()["metabolites"].to_pandas()
    ds = xs.read_blocks({"x": table}, samples_in="rows")
    fit = ds.sparse.spca(keep=3)
    with pytest.raises(TypeError, match="takes a method's name"):
        ds.sparse.stability(fit)
    with pytest.raises(TypeError, match="read_blocks"):
        fit.sparse.transform(table)

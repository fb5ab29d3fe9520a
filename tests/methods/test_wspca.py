"""Weighted sparse PCA against its optimality conditions, and Van Deun's findings."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import annotated, assert_same_fit, assert_same_up_to_sign, stacked, study


def weighted(ds, name="quality"):
    """The centred genes with zeros for NaN, and their squared weights."""
    x = ds["genes"].values
    square = ds[name].broadcast_like(ds["genes"]).transpose(
        "sample", "gene"
    ).values ** 2 * ~np.isnan(x)
    x = np.nan_to_num(x)
    return x - (square * x).sum(axis=0) / square.sum(axis=0), square


@pytest.mark.parametrize("weights", ["quality", "quality_of_sample", "spread"])
@pytest.mark.parametrize("kind", ["dense", "lasso", "costs", "cardinality", "support", "keep"])
def test_the_fit_is_stationary(kind, weights):
    ds = annotated(holes=0.05)
    rng = np.random.default_rng(0)
    ds.coords["spread"] = (
        ds["genes"].dims,
        rng.lognormal(0, 1, (48, 150)) * rng.lognormal(0, 1, 150),
    )
    costs = xr.DataArray(rng.choice([0, 0.5, 1, 2], (150, 2)), dims=("gene", "component"))
    words = {
        "dense": {},
        "lasso": {"lasso": 6.0},
        "costs": {"lasso": 6.0, "penalty_weights": costs},
        "cardinality": {"cardinality": 23},
        "support": {"support": costs > 0.7},
        "keep": {"keep": 9},
    }[kind]
    fit = ds.sparse.wspca("genes", weights=weights, penalty_scale="absolute", n_starts=3, **words)
    (x, square), t, p = weighted(ds, weights), fit.scores.values, stacked(fit)
    residual = square * (x - t @ p.T)
    pull, size = residual.T @ t, np.abs((square * x).T @ t).max()
    cut = words.get("lasso", 0) / 2 * (costs.values if kind == "costs" else np.ones_like(p))
    if kind == "keep":
        cut = np.sort(np.abs(pull), axis=0)[-10] * np.ones_like(p)
    assert_allclose(pull[p != 0], (cut * np.sign(p))[p != 0], atol=1e-6 * size)
    if kind in ("lasso", "costs", "keep"):
        assert (np.abs(pull) <= cut + 1e-6 * size).all()
    multipliers = t.T @ residual @ p
    assert_allclose(residual @ p, t @ (multipliers + multipliers.T) / 2, atol=1e-6 * size**2)
    assert_allclose(t.T @ t, np.eye(2), atol=1e-10)
    error = (square * (x - t @ p.T) ** 2).sum()
    assert float(fit.loss) == pytest.approx(error + 2 * (cut * np.abs(p)).sum())
    assert float(fit.explained_variance_ratio.sum()) == pytest.approx(
        1 - error / (square * x**2).sum()
    )
    assert np.count_nonzero(p) == {"cardinality": 23, "keep": 18}.get(kind, np.count_nonzero(p))


def test_without_weights_it_is_sca_and_nan_is_weight_zero():
    ds = study(holes=0.1)[["genes"]]
    fit = ds.sparse.wspca(lasso=0.3)
    assert_same_fit(fit, ds.sparse.sca(lasso=0.3, scale=False))
    junk = ds.fillna(np.inf).assign(w=ds["genes"].notnull())
    assert_same_fit(junk.sparse.wspca(lasso=0.3, weights="w"), fit)
    assert_same_fit(ds.fillna(1e9).sparse.wspca(lasso=0.3, weights=ds["genes"] * 0 + 1), fit)


def test_weights_per_feature_scale_the_svd():
    ds = study()[["genes"]]
    w = xr.DataArray(np.linspace(0.2, 3, 150), {"gene": ds["gene"].values})
    u, s, _ = np.linalg.svd(
        ((ds["genes"] - ds["genes"].mean("sample")) * w).values, full_matrices=False
    )
    fit = ds.sparse.wspca(weights=w[::-1], n_components=3)
    assert_same_up_to_sign(fit.scores.values, u[:, :3])
    assert_allclose(fit.explained_variance_ratio, s[:3] ** 2 / (s**2).sum())
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)


def test_adaptive_weights_come_from_the_dense_fit():
    ds, common = annotated(), {"block": "genes", "weights": "quality"}
    costs = 1 / abs(ds.sparse.wspca(**common).loadings["genes"])
    adaptive, given = (
        ds.sparse.wspca(**common, lasso=0.05, penalty_weights=b) for b in ("adaptive", costs)
    )
    assert_same_fit(adaptive, given)


def test_new_samples_take_their_own_weights():
    ds = annotated()
    weights = ds["quality"].reset_coords(drop=True)
    fit = ds.sparse.wspca("genes", weights=weights.chunk(sample=7), keep=20)
    xr.testing.assert_allclose(
        fit.sparse.transform(ds, weights=weights.T.chunk(gene=40)), fit.scores, atol=1e-7
    )
    spoilt = ds.copy(deep=True)
    spoilt["genes"][:, 0] = 1e6
    ignoring = fit.sparse.transform(
        spoilt, weights=weights.where(weights["gene"] != "gene00000", 0)
    )
    assert (xr.corr(ignoring, fit.scores, "sample") > 0.99).all()
    with pytest.warns(xs.MissingDataWarning, match="Give weights="):
        fit.sparse.transform(ds)


@pytest.mark.filterwarnings("ignore::xsparse.ConstantFeatureWarning")
def test_a_sample_and_a_feature_of_weight_zero_take_no_part():
    ds = annotated()
    ds["quality"][3] = ds["quality"][:, 5] = 0
    with pytest.warns(xs.MissingDataWarning, match="s0003"):
        fit = ds.sparse.wspca("genes", weights="quality", lasso=0.2)
    rest = ds.drop_isel(sample=3, gene=5).sparse.wspca("genes", weights="quality", lasso=0.2)
    assert_same_fit(fit, rest)
    assert fit.scores[3].isnull().all()


@pytest.mark.parametrize("seed", range(2))
def test_under_mixed_noise_wspca_recovers_the_loadings_better_than_spca(seed):
    ds = xs.datasets.make_intensities(n_features=300, random_state=seed)
    truth, signal = ds["true_expression"], ds["true_scores"] @ ds["true_expression"]
    ours = ds.sparse.wspca(weights="quality", cardinality=300, center=False, n_starts=3)
    theirs = ds.sparse.spca(keep=150, orthogonal=True, center=False)
    congruence = [
        xs.metrics.tucker_congruence(truth, f.loadings["expression"]).mean() for f in (ours, theirs)
    ]
    badness = [
        xs.metrics.badness_of_recovery(signal, f.sparse.reconstruct()["expression"])
        for f in (ours, theirs)
    ]
    assert congruence[0] > 0.99 > congruence[1]
    assert badness[0] < badness[1] / 2


def test_rocke_durbin_weights_match_the_spread_of_log_replicates():
    rng = np.random.default_rng(0)
    level = np.geomspace(0.5, 3000, 400)[None] * rng.uniform(0.5, 2, (10, 1)).repeat(6, axis=0)
    x = xr.DataArray(
        rng.normal(level * rng.lognormal(0, 0.1, level.shape), 2), dims=("run", "gene")
    )
    x = x.assign_coords(batch=("run", np.arange(60) // 6))
    weights = xs.rocke_durbin_weights(x.chunk(gene=100), replicates="batch")
    assert weights.attrs == pytest.approx({"additive": 4, "multiplicative": 0.01}, rel=0.1)
    assert (weights.values[x.values <= 0] == 0).all()
    standardised = (weights * np.log(x.where(level > 20) / level)).values
    assert np.nanstd(standardised) == pytest.approx(1, rel=0.05)
    positive = x.where(x > 0)
    assert_allclose(
        xs.rocke_durbin_weights(np.log2(positive), 4, 0.01, log_base=2),
        np.log(2) * xs.rocke_durbin_weights(x, 4, 0.01),
    )

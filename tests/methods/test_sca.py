"""Sparse SCA against the SVD, a plain alternation and its optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import assert_same_fit, assert_same_up_to_sign, joined, soft, stacked, study

ABSOLUTE = {"penalty_scale": "absolute"}


def nearest_orthonormal(a):
    u, _, vt = np.linalg.svd(a, full_matrices=False)
    return u @ vt


@pytest.mark.parametrize("n", [20, 500])
@pytest.mark.parametrize("model", ["loadings", "weights"])
def test_no_penalty_gives_the_svd(model, n):
    ds = study(n)
    u, s, vt = np.linalg.svd(joined(ds), full_matrices=False)
    fit, size = ds.sparse.sca(n_components=4, model=model), s[:4]
    assert_same_up_to_sign(fit.scores.values, u[:, :4] * (size if model == "weights" else 1))
    assert_same_up_to_sign(stacked(fit), vt[:4].T * (1 if model == "weights" else size))
    assert_allclose(fit.explained_variance_ratio, size**2 / (s**2).sum())
    assert float(fit.loss) == pytest.approx((s[4:] ** 2).sum())


def test_small_components_survive_a_huge_feature():
    ds = study()
    ds["genes"][:, 0] *= 1e8
    s = np.linalg.svd(joined(ds, scale=False), compute_uv=False)
    assert_allclose(
        np.linalg.norm(stacked(ds.sparse.sca(n_components=3, scale=False)), axis=0), s[:3]
    )


@pytest.mark.parametrize("keep", [None, 12])
def test_the_first_start_is_the_plain_alternation(keep):
    ds = study()
    x = joined(ds)
    t = np.linalg.svd(x, full_matrices=False)[0][:, :3]
    for _ in range(3000):
        a = x.T @ t
        p = soft(a, 0.25 if keep is None else np.sort(np.abs(a), axis=0)[-keep - 1])
        t = nearest_orthonormal(x @ p)
    sparsity = {"lasso": [0.5] * 3, **ABSOLUTE} if keep is None else {"keep": [keep] * 3}
    assert_same_up_to_sign(stacked(ds.sparse.sca(n_components=3, n_starts=1, **sparsity)), p, 1e-6)


def objective(x, observed, t, p, b, ds, terms):
    """The documented loss, with `b` a cvxpy expression."""
    cost = cp.sum_squares(cp.multiply(observed, x - t @ p.T))
    groups = [np.flatnonzero(ds["module"] == m) for m in np.unique(ds["module"])]
    for k, rows in enumerate([*groups, ds.sizes["gene"] + np.arange(ds.sizes["lipid"])]):
        block = "genes" if k < len(groups) else "lipids"
        for r in range(2):
            part = b[rows, r]
            lasso, group, ridge, elitist = (
                np.broadcast_to(v.get(block, 0) if isinstance(v, dict) else v, 2)[r]
                for v in (
                    terms.get(n, 0) for n in ("lasso", "group_lasso", "ridge", "elitist_lasso")
                )
            )
            cost += lasso * cp.norm1(part) + group * np.sqrt(rows.size) * cp.norm2(part)
            cost += ridge * cp.sum_squares(part) + elitist * cp.square(cp.norm1(part))
    return cost


MIXES = [
    {"lasso": 0.3},
    {"group_lasso": 0.4},
    {"elitist_lasso": 0.2},
    {"lasso": 0.1, "group_lasso": 0.2, "ridge": 0.3, "elitist_lasso": 0.02},
    {"lasso": {"genes": [0.2, 0.5]}, "ridge": {"lipids": 1.0}, "group_lasso": [0.1, 0]},
]


@pytest.mark.parametrize("terms", MIXES)
@pytest.mark.parametrize(("model", "holes"), [("loadings", 0), ("loadings", 0.1), ("weights", 0)])
def test_each_half_of_the_solution_is_optimal_for_the_other(terms, model, holes):
    ds = study(18, genes=24, lipids=9, holes=holes)
    fit = ds.sparse.sca(model=model, groups="module", **terms, **ABSOLUTE)
    observed, x = ~np.isnan(joined(ds)), np.nan_to_num(joined(ds))
    t, p, b = fit.scores.values, stacked(fit), cp.Variable((33, 2))
    if model == "loadings":
        assert_allclose(t, nearest_orthonormal(np.where(observed, x, t @ p.T) @ p), atol=1e-6)
        cost = objective(x, observed, t, b, b, ds, terms)
    else:
        assert_allclose(t, x @ stacked(fit, "weights"), atol=1e-10)
        assert_allclose(p, nearest_orthonormal(x.T @ t), atol=1e-8)
        cost = objective(x, observed, x @ b, p, b, ds, terms)
    assert float(fit.loss) == pytest.approx(
        cp.Problem(cp.Minimize(cost)).solve("CLARABEL"), rel=1e-7
    )
    b.value = stacked(fit, model)
    assert float(fit.loss) == pytest.approx(cost.value, rel=1e-10)


def test_the_weights_model_is_a_fit_to_its_own_refilled_data():
    ds = study(holes=0.1)
    fit = ds.sparse.sca(model="weights", lasso=0.5, ridge=0.2, **ABSOLUTE)
    t, p, w = fit.scores.values, stacked(fit), stacked(fit, "weights")
    x = np.where(np.isnan(joined(ds)), t @ p.T, joined(ds))
    assert_allclose(t, x @ w, atol=1e-6)
    assert_allclose(w, soft(w + x.T @ x @ (p - w) - 0.2 * w, 0.25), atol=1e-5)


@pytest.mark.parametrize("model", ["loadings", "weights"])
@pytest.mark.parametrize("holes", [0, 0.1])
def test_explained_variance_adds_up_to_the_real_fit(model, holes):
    ds = study(holes=holes)
    fit = ds.sparse.sca(n_components=3, model=model, lasso=0.1)
    x, t, p = joined(ds), fit.scores.values, stacked(fit)
    for r in range(1, 4):
        error = (x - t[:, :r] @ p[:, :r].T) ** 2
        first = fit.sel(component=slice(r))
        assert float(first.explained_variance_ratio.sum()) == pytest.approx(
            1 - np.nansum(error) / 180
        )
        by_block = first.block_explained_variance_ratio.sum("component")
        assert_allclose(
            by_block, [1 - np.nansum(error[:, :150]) / 150, 1 - np.nansum(error[:, 150:]) / 30]
        )
    assert (np.diff(fit.explained_variance_ratio) <= 0).all()


@pytest.mark.parametrize("model", ["loadings", "weights"])
@pytest.mark.parametrize("name", ["lasso", "group_lasso", "ridge", "elitist_lasso"])
def test_penalty_scales(model, name):
    ds = study()
    x = joined(ds)
    _, s, vt = np.linalg.svd(x, full_matrices=False)
    dense = vt[:2].T * (s[:2] if model == "loadings" else 1)
    pull = vt[:2].T * (s[:2] if model == "loadings" else s[:2] ** 2)
    norms = lambda b: np.array([np.linalg.norm(b[:150], axis=0), np.linalg.norm(b[150:], axis=0)])  # noqa: E731
    value = {
        "lasso": np.abs(dense).sum(),
        "group_lasso": (np.sqrt([[150], [30]]) * norms(dense)).sum(),
        "ridge": (dense**2).sum(),
        "elitist_lasso": sum((np.abs(b).sum(axis=0) ** 2).sum() for b in np.split(dense, [150])),
    }
    emptying = {
        "lasso": 2 * np.abs(pull).max(),
        "group_lasso": 2 * (norms(pull) / np.sqrt([[150], [30]])).max(),
    }
    units = {"published": 180 / value[name], "relative": emptying.get(name, 180 / value[name])}
    for scale, unit in units.items():
        common = {"model": model, "n_starts": 2}
        fit = ds.sparse.sca(**common, **{name: 0.05}, penalty_scale=scale)
        assert_same_fit(fit, ds.sparse.sca(**common, **{name: 0.05 * unit}, **ABSOLUTE))


@pytest.mark.parametrize("model", ["loadings", "weights"])
def test_counts_are_met_exactly(model):
    ds = study().assign_coords(module=("gene", np.arange(150) // 15))

    def nonzero(**sparsity):
        return stacked(ds.sparse.sca(model=model, n_starts=3, **sparsity), model) != 0

    assert nonzero(keep=[9, 1]).sum(axis=0).tolist() == [9, 1]
    assert nonzero(keep=100).sum(axis=0).tolist() == [100, 100]
    by_block = nonzero(keep={"genes": [7, 5], "lipids": 2})
    assert [by_block[:150].sum(axis=0).tolist(), by_block[150:].sum(axis=0).tolist()] == [
        [7, 5],
        [2, 2],
    ]
    assert nonzero(keep={"genes": 4}, lasso={"lipids": 0.1})[:150].sum(axis=0).tolist() == [4, 4]
    assert nonzero(cardinality=17).sum() == 17
    for l1_ratio in 0, 0.7:
        chosen = nonzero(keep_groups={"genes": 3}, groups="module", l1_ratio=l1_ratio)[:150]
        for column in chosen.T:
            modules = np.unique(ds["module"][column])
            assert modules.size == 3
            assert (column.sum() == np.isin(ds["module"], modules).sum()) == (l1_ratio == 0)


def test_cardinality_does_not_shrink():
    ds = study()
    fit = ds.sparse.sca(cardinality=17)
    p = stacked(fit)
    assert_allclose(p[p != 0], (joined(ds).T @ fit.scores.values)[p != 0], atol=1e-7)


@pytest.mark.parametrize("model", ["loadings", "weights"])
def test_a_support_is_refitted_without_shrinking(model):
    ds = study()
    mask = ds.sparse.sca(n_components=3, keep=11).loadings != 0
    fit = ds.sparse.sca(n_components=3, support=mask.isel(gene=slice(None, None, -1)), model=model)
    x, t, p, b = joined(ds), fit.scores.values, stacked(fit), stacked(fit, model)
    assert ((b != 0) == np.vstack([mask["genes"], mask["lipids"]])).all()
    gradient = x.T @ t - p if model == "loadings" else x.T @ (x @ p - t)
    assert_allclose(gradient[b != 0], 0, atol=1e-5)


def test_a_support_can_say_which_blocks_each_component_uses():
    pattern = xr.DataArray(
        [[0, 1], [1, 1]], [("data_block", ["lipids", "genes"]), ("component", [1, 2])]
    )
    summary = study().sparse.sca(support=pattern).sparse.summary()
    assert summary[["kind", "blocks"]].values.tolist() == [
        ["distinctive", "genes"],
        ["common", "genes, lipids"],
    ]


def test_more_starts_never_lose_and_sometimes_win():
    ds = study(seed=4)
    losses = [
        float(ds.sparse.sca(n_components=5, lasso=0.3, n_starts=s).loss) for s in (1, 2, 10, 30)
    ]
    assert (np.diff(losses) < 1e-6).all()
    assert losses[-1] < losses[0] - 1e-3


@pytest.mark.parametrize("how", ["size", "norm", "mfa"])
def test_block_scaling(how):
    ds = study()
    order = {"norm": "fro", "mfa": 2}
    blocks = np.split(joined(ds, scale=False), [150], axis=1)
    sizes = [
        np.sqrt(b.shape[1]) if how == "size" else np.linalg.norm(b, order[how]) for b in blocks
    ]
    by_hand = ds.assign(genes=ds["genes"] / sizes[0], lipids=ds["lipids"] / sizes[1])
    assert_same_fit(ds.sparse.sca(scale=False, block_scale=how), by_hand.sparse.sca(scale=False))


@pytest.mark.parametrize("center", [True, "global", False])
@pytest.mark.parametrize("scale", [True, "norm", "pareto", False])
def test_centring_and_scaling(center, scale):
    ds = study()
    moved = ds - {True: ds.mean("sample"), "global": ds.mean(), False: 0}[center]
    sd = ds.std("sample", ddof=1)
    size = {True: sd, "norm": np.sqrt((moved**2).sum("sample")), "pareto": np.sqrt(sd), False: 1}
    fit = ds.sparse.sca(center=center, scale=scale)
    assert_same_fit(fit, (moved / size[scale]).sparse.sca(center=False, scale=False))


@pytest.mark.parametrize("model", ["loadings", "weights"])
def test_missing_cells_of_low_rank_data_are_recovered(model):
    rng = np.random.default_rng(0)
    truth = xr.DataArray(rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)), dims=("sample", "f"))
    holed = truth.where(rng.random(truth.shape) > 0.2)
    fit = holed.sparse.sca(model=model, center=False)
    assert_allclose(fit.sparse.reconstruct()["data"], truth, atol=1e-5)


def test_ungrouped_features():
    ds = study()
    ds["module"] = ds["module"].where(ds["module"] != 1)
    options = {"groups": "module", "group_lasso": 0.2, "block_scale": "size"}
    with pytest.raises(ValueError, match="8 features are in no group.*'drop'"):
        ds.sparse.sca(**options)
    rest = ds.isel(gene=ds["module"].notnull().values)
    dropped = ds.sparse.sca(**options, ungrouped="drop")
    assert_same_fit(dropped, rest.sparse.sca(**options))
    xr.testing.assert_allclose(dropped.sparse.transform(rest), dropped.scores)
    own = ds.assign_coords(module=ds["module"].fillna(100 + xr.DataArray(range(150), dims="gene")))
    assert_same_fit(ds.sparse.sca(**options, ungrouped="singletons"), own.sparse.sca(**options))


def test_common_and_distinctive_components_are_found():
    summary = (
        xs.datasets.make_multiblock()
        .sparse.sca(n_components=3, lasso=0.3, group_lasso=0.1)
        .sparse.summary()
    )
    assert summary["blocks"].tolist() == ["genes, lipids", "genes", "lipids"]


def recovery(kind, seed):
    """The share of loadings that each penalty, at its best strength, classes correctly."""
    ds = xs.datasets.make_platforms(kind, random_state=seed)
    truth = np.vstack([ds["true_gc"], ds["true_lc"]])

    def correct(**penalty):
        fit = ds.sparse.sca(n_components=3, scale=False, n_starts=3, **penalty)
        return 1 - xs.metrics.total_discordance(truth, stacked(fit)) / truth.size

    grid = [0.02, 0.04, 0.08, 0.12, 0.16]
    return {
        "elitist_lasso": max(correct(elitist_lasso=f) for f in (0.1, 0.25, 0.5, 1)),
        "group_lasso": max(correct(group_lasso=f) for f in (0.1, 0.2, 0.3)),
        "lasso": max(correct(lasso=f) for f in grid),
        "both": max(correct(lasso=f, group_lasso=0.1) for f in grid),
    }


@pytest.mark.parametrize(
    ("kind", "winner", "losers"),
    [
        ("within", "elitist_lasso", ["lasso", "group_lasso", "both"]),
        ("between", "group_lasso", ["lasso", "elitist_lasso", "both"]),
        ("both", "both", ["lasso", "elitist_lasso", "group_lasso"]),
    ],
)
def test_each_penalty_wins_on_its_own_kind_of_sparsity(kind, winner, losers):
    runs = [recovery(kind, seed) for seed in range(4)]
    mean = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
    assert mean[winner] > 0.8
    assert all(mean[winner] > mean[loser] for loser in losers)

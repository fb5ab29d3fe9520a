"""spca, pmd and cca against plain NumPy forms of Witten's algorithms, and his findings."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsparse as xs
from tests.helpers import (
    Reads,
    assert_same_fit,
    assert_same_up_to_sign,
    joined,
    soft,
    stacked,
    study,
)
from xsparse.engine.matrix import working_set
from xsparse.engine.matrix.base import InMemory


def unit(a):
    return a / np.linalg.norm(a)


def bounded(fraction):
    def step(a):
        low, high = 0, np.abs(a).max()
        for _ in range(60):
            middle = (low + high) / 2
            too_long = np.abs(unit(soft(a, middle))).sum() > fraction * np.sqrt(a.size)
            low, high = (middle, high) if too_long else (low, middle)
        return unit(soft(a, high))

    return step


def keeping(count):
    return lambda a: unit(soft(a, np.sort(np.abs(a))[-count - 1]))


def plain_pmd(x, rank, left, right, orthogonal=False):
    seen, x = ~np.isnan(x), np.nan_to_num(x)
    us, vs, ds = np.zeros((0, len(x))), [], []
    for v in np.linalg.svd(x, full_matrices=False)[2][:rank]:
        for _ in range(1000):
            u, before = left(x @ v - orthogonal * (us @ x @ v) @ us), v
            if np.abs((v := right(x.T @ u)) - before).max() < 1e-11:
                break
        us, vs, ds = np.vstack([us, u]), [*vs, v], [*ds, u @ x @ v]
        x = x if orthogonal else x - seen * ds[-1] * np.outer(u, v)
    return us.T, np.array(vs).T, np.array(ds)


@pytest.mark.parametrize("genes", [60, 2500])
@pytest.mark.parametrize("holes", [0, 0.05])
@pytest.mark.parametrize("orthogonal", [False, True])
@pytest.mark.parametrize(
    ("words", "step"), [({"l1_bound": 0.2}, bounded(0.2)), ({"keep": 14}, keeping(14))]
)
def test_spca(words, step, orthogonal, holes, genes):
    ds = study(genes=genes, holes=holes)[["genes"]]
    x = joined(ds, scale=False)
    u, v, d = plain_pmd(x, 3, unit, step, orthogonal)
    fit = ds.sparse.spca(n_components=3, orthogonal=orthogonal, **words)
    assert_same_up_to_sign(stacked(fit), v, 1e-5)
    assert_same_up_to_sign(fit.scores.values / d, u, 1e-5)
    assert_allclose(fit.singular_values, d, rtol=1e-5)
    if holes:  # test_gaps.py has what is explained then
        return
    projected = [((x @ v[:, :r] @ np.linalg.pinv(v[:, :r])) ** 2).sum() for r in (1, 2, 3)]
    assert_allclose(
        fit.explained_variance_ratio.cumsum(), np.array(projected) / (x**2).sum(), rtol=1e-5
    )


@pytest.mark.parametrize("holes", [0, 0.1])
def test_pmd(holes):
    ds = study(holes=holes)[["genes"]]
    x = joined(ds, scale=False)
    u, v, d = plain_pmd(x, 3, bounded(0.6), bounded(0.25))
    fit = ds.sparse.pmd(n_components=3, l1_bound=0.25, sample_l1_bound=0.6)
    assert_same_up_to_sign(stacked(fit), v, 1e-5)
    assert_same_up_to_sign(fit.scores.values / d, u, 1e-5)
    model = fit.sparse.reconstruct()["genes"] - ds["genes"].mean("sample")
    if not holes:
        assert_allclose(model, u * d @ v.T, atol=1e-3)
    explained = 1 - np.nansum((x - model) ** 2) / np.nansum(x**2)
    assert float(fit.explained_variance_ratio.sum()) == pytest.approx(explained)


@pytest.mark.parametrize("shape", [{"genes": 2500}, {"n": 500, "genes": 40}, {"holes": 0.05}])
@pytest.mark.parametrize("sparse", [False, True])
def test_cca_is_pmd_of_the_cross_product(sparse, shape):
    ds = study(**shape)
    x, y = (np.nan_to_num(joined(ds[[name]], scale=True)) for name in ds.data_vars)
    u, v, d = plain_pmd(x.T @ y, 3, *((bounded(0.3), keeping(5)) if sparse else (unit, unit)))
    words = {"l1_bound": {"genes": 0.3}, "keep": {"lipids": 5}} if sparse else {}
    fit = ds.sparse.cca(n_components=3, **words)
    assert_same_up_to_sign(stacked(fit), np.vstack([u, v]), 1e-5)
    assert_allclose(fit.singular_values, d, rtol=1e-5)
    assert_allclose(fit.correlation, np.diag(np.corrcoef((x @ u).T, (y @ v).T), 3), atol=1e-5)
    if "holes" in shape:  # test_gaps.py has what is explained then
        return
    t = fit.scores.sel(data_block="genes").values
    explained = ((t @ np.linalg.lstsq(t, x, rcond=None)[0]) ** 2).sum() / (x**2).sum()
    assert float(fit.explained_variance_ratio.sel(data_block="genes").sum()) == pytest.approx(
        explained
    )


def test_each_of_three_blocks_is_optimal_for_the_deflated_pairs():
    ds = study().assign(more=study(seed=1)["genes"].rename(gene="other").drop_vars("module"))
    fit = ds.sparse.cca(l1_bound=0.3, tol=1e-10)
    x = [joined(ds[[name]], scale=True) for name in ds.data_vars]
    w = [fit.loadings[name].values.T for name in ds.data_vars]
    for k in range(3):
        pairs = {j: x[k].T @ x[j] for j in range(3) if j != k}
        for r in range(2):
            assert_allclose(
                w[k][r], bounded(0.3)(sum(m @ w[j][r] for j, m in pairs.items())), atol=1e-7
            )
            pairs = {
                j: m - (w[k][r] @ m @ w[j][r]) * np.outer(w[k][r], w[j][r])
                for j, m in pairs.items()
            }
    with pytest.warns(xs.MissingDataWarning):
        scores = fit.sparse.transform(ds[["more", "genes"]])
    assert scores.sel(data_block="lipids").isnull().all()
    xr.testing.assert_allclose(
        scores.drop_sel(data_block="lipids"), fit.scores.drop_sel(data_block="lipids")
    )


def test_penalty_scales():
    ds = study()[["genes"]]
    x = joined(ds, scale=False)
    pull = np.abs(x.T @ np.linalg.svd(x)[0][:, 0])
    by_group = np.sqrt(np.bincount(ds["module"], pull**2) / np.bincount(ds["module"])).max()
    common = {"n_components": 1, "groups": "module"}
    relative = ds.sparse.spca(lasso=0.1, group_lasso=0.2, **common)
    absolute = ds.sparse.spca(
        lasso=0.1 * pull.max(), group_lasso=0.2 * by_group, penalty_scale="absolute", **common
    )
    assert_same_fit(relative, absolute)
    for scale, lasso, step in [
        ("absolute", 5, lambda a: unit(soft(a, 5))),
        ("published", 0.1, lambda a: unit(soft(unit(a), 0.1))),
    ]:
        assert_same_up_to_sign(
            stacked(ds.sparse.spca(lasso=lasso, penalty_scale=scale)),
            plain_pmd(x, 2, unit, step)[1],
            1e-5,
        )


def test_nonnegative_tries_both_signs():
    ds = study()[["genes"]]
    x = joined(ds, scale=False)
    values = []
    for v in np.outer([1, -1], np.linalg.svd(x)[2][0]):
        for _ in range(500):
            v = unit(np.maximum(x.T @ (x @ v), 0))
        values.append(np.linalg.norm(x @ v))
    assert abs(values[0] - values[1]) > 0.1
    fit = ds.sparse.spca(n_components=1, nonnegative=True)
    assert stacked(fit).min() == 0
    assert fit.singular_values.item() == pytest.approx(max(values))


def test_nothing_is_fused_across_segments():
    ds = study().assign_coords(chromosome=("gene", np.repeat(["2", "1", "X"], [8, 8, 134])))
    fit = ds.sparse.cca(
        n_components=1, fused_lasso={"genes": 1e3}, segments="chromosome", keep={"lipids": 4}
    )
    assert np.flatnonzero(np.diff(fit.loadings["genes"][:, 0])).tolist() == [7, 15]


@pytest.mark.parametrize("seed", range(3))
def test_the_fused_pmd_finds_the_gained_region_and_its_samples(seed):
    ds = xs.datasets.make_copy_number(random_state=seed)
    common = {"n_components": 1, "center": False, "sample_l1_bound": 0.62}
    fused, plain = (
        ds.sparse.pmd(lasso=0.2, fused_lasso=2, **common),
        ds.sparse.pmd(keep=401, **common),
    )
    assert xs.metrics.total_discordance(ds["true_scores"], fused.scores) == 0
    wrong = [
        xs.metrics.total_discordance(ds["true_copy_number"], f.loadings["copy_number"])
        for f in (fused, plain)
    ]
    assert wrong[0] < 15 < 100 < wrong[1]


def test_sparse_cca_beats_the_plain_svd():
    def off_support(ds, **words):
        loadings = ds.sparse.cca(**words).loadings
        return sum(
            float((loadings[name].where(~ds[f"true_{name}"].any("true_component")) ** 2).sum())
            for name in "xy"
        )

    for ds in (xs.datasets.make_paired(random_state=seed) for seed in range(4)):
        assert off_support(ds, l1_bound=0.4) < 0.3 * off_support(ds)


@pytest.mark.parametrize("n_samples", [None, 48])
def test_a_covariance_gives_the_loadings_of_its_data(n_samples):
    ds = study()[["genes"]]
    covariance = ds["genes"].to_pandas().cov()
    reduce = xs.from_covariance(covariance.iloc[:, ::-1], n_samples)
    assert_allclose(np.cov(reduce["data"].T), covariance, atol=1e-10)
    for scale in False, True:
        ours, theirs = (data.sparse.spca(l1_bound=0.2, scale=scale) for data in (reduce, ds))
        assert_allclose(stacked(ours), stacked(theirs), atol=1e-7)
        assert_allclose(ours.explained_variance_ratio, theirs.explained_variance_ratio)
    assert ours.loadings["feature"].values.tolist() == ds["gene"].values.tolist()
    with pytest.raises(ValueError, match="not positive semi-definite"):
        xs.from_covariance(pd.DataFrame([[1, 2], [2, 1]]))


WIDE = [
    ("spca", {"block": "genes", "l1_bound": 0.06, "n_components": 3}),
    ("spca", {"block": "genes", "lasso": 0.5, "orthogonal": True}),
    ("spca", {"block": "genes", "keep_groups": 2, "groups": "module", "l1_ratio": 0.5}),
    (
        "pmd",
        {"block": "genes", "lasso": 0.06, "penalty_scale": "published", "sample_l1_bound": 0.7},
    ),
    ("cca", {"keep": 20}),
    ("cca", {"group_lasso": {"genes": 0.6}, "groups": "module"}),
    ("pls", {"x": "genes", "y": "lipids", "keep": {"genes": 20, "lipids": 9}}),
    ("pls", {"x": "genes", "y": "lipids", "lasso": 0.6, "mode": "canonical"}),
    ("pls", {"x": "genes", "y": "sex", "keep": 30, "n_components": 4}),
    ("wspca", {"block": "genes", "weights": "quality", "cardinality": 20, "n_starts": 2}),
    ("wspca", {"block": "genes", "weights": "quality", "lasso": 0.6, "n_starts": 2}),
]


@pytest.mark.parametrize(("method", "words"), WIDE, ids=str)
def test_working_sets_give_the_plain_iteration_in_few_reads(method, words, monkeypatch):
    monkeypatch.setattr(working_set, "CHEAP", 0)
    ds = study(90, genes=9000, lipids=500)
    ds.coords["quality"] = ds["genes"].dims, np.random.default_rng(0).uniform(0.6, 1.2, (90, 9000))
    plain, reads = getattr(ds.sparse, method)(**words), Reads(ds, {"gene": 1000})
    with xs.set_options(memory_limit="8MB"):
        fit = getattr(reads.ds.sparse, method)(**words)
    assert_same_fit(fit, plain, 1e-7)
    assert (fit.n_iter == plain.n_iter).all()
    assert reads.count <= 10


@pytest.mark.parametrize("method", ["spca", "pmd", "cca", "wspca", "pls"])
@pytest.mark.parametrize("case", ["duplicates", "one feature", "keep one", "empty feature"])
@pytest.mark.filterwarnings("ignore::xsparse.ConstantFeatureWarning")
def test_degenerate_data_gives_a_finite_result(method, case):
    ds, words = (
        study(),
        {"keep": 1 if case in ("keep one", "one feature", "duplicates") else 6, "n_components": 1},
    )
    if case == "duplicates":
        ds["genes"][:, :6] = 9 * ds["genes"][:, 0]
        words = words if method == "wspca" else {"l1_bound": 0.19}
    elif case == "one feature":
        ds = ds.isel(gene=[0], lipid=[0])
    elif case == "empty feature":
        ds["genes"][:, 2] = np.nan
    fit = getattr(ds.sparse, method)(*(("genes", "lipids") if method == "pls" else ()), **words)
    for node in fit.subtree:
        assert all(np.isfinite(variable).all() for variable in node.data_vars.values())
    assert stacked(fit).any()
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores, atol=1e-6)


@pytest.mark.parametrize("method", ["spca", "pmd", "cca", "pls"])
def test_more_starts_never_do_worse_and_sometimes_better(method):
    def objective(ds, n_starts):
        options = {"x": "a", "y": "b"} if method == "pls" else {}
        fit = getattr(ds.sparse, method)(n_components=1, l1_bound=0.3, n_starts=n_starts, **options)
        if method == "pls":
            return (fit.scores * fit.y_scores).sum().item()
        return fit.singular_values.item()

    gains = []
    for seed in range(6):
        a, b = np.random.default_rng(seed).normal(size=(2, 20, 40))
        ds = xr.Dataset({"a": (("sample", "i"), a), "b": (("sample", "j"), b)})
        gains.append(objective(ds, 20) / objective(ds, 1) - 1)
    assert min(gains) > -1e-6
    assert max(gains) > 0.005


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("spca", {"block": "genes"}),
        ("spca", {"block": "genes", "orthogonal": True}),
        ("cca", {}),
        ("cca", {"deflation": "scores"}),
        ("pls", {"x": "genes", "y": "lipids"}),
        ("pls", {"x": "lipids", "y": "genes", "mode": "canonical"}),
        ("plsda", {"x": "genes", "y": "diet"}),
    ],
)
@pytest.mark.parametrize("n", [40, 300])
def test_a_support_of_two_features_holds_two_components(method, arguments, n):
    ds = study(n, genes=24, lipids=60)
    support = {"genes": xr.DataArray(np.arange(24) < 2, dims="gene")}
    fit = getattr(ds.sparse, method)
    with pytest.warns(xs.EmptyComponentWarning, match="Component 3, 4"):
        four = fit(n_components=4, support=support, **arguments)
    two = fit(n_components=2, support=support, **arguments)
    assert not four.scores.sel(component=[3, 4]).any()
    assert_allclose(four.scores.sel(component=[1, 2]), two.scores, atol=1e-6)


@pytest.mark.parametrize("n", [40, 300])
def test_components_beyond_a_support_do_not_change_held_out_errors(n):
    support = {"genes": xr.DataArray(np.arange(24) < 2, dims="gene")}
    arguments = {"x": "genes", "y": "lipids", "n_components": 4, "support": support}
    error = study(n, genes=24, lipids=9).sparse.cross_validate("pls", **arguments).error
    assert_allclose(error[2:], error[1].item(), rtol=1e-12)


def test_orthogonal_scores_and_explained_variance_share_their_product(monkeypatch):
    counts, multiply = [], InMemory.sparse_to_samples

    def spy(matrix, vectors):
        counts.append(len(vectors))
        return multiply(matrix, vectors)

    monkeypatch.setattr(InMemory, "sparse_to_samples", spy)
    study().sparse.spca("genes", n_components=3, keep=9, orthogonal=True)
    assert counts.count(3) == 1

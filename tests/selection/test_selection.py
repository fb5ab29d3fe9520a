"""Each resampling call against a plain loop over the public methods."""

import _thread
import signal
import threading
import time
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import xsparse as xs
from tests.cases import RESAMPLINGS, resample
from tests.helpers import Reads, annotated, assert_same_fit, stacked, study
from xsparse.solvers.rank_one.sides import Side

# With missing cells, keeping one or two features can make the steps cycle.
may_cycle = pytest.mark.filterwarnings("ignore::xsparse.ConvergenceWarning")


def parts(ds, folds):
    for k in np.unique(folds):
        yield ds.isel(sample=(folds != k).values), ds.isel(sample=(folds == k).values)


def balanced_error(true, predicted):
    return float((true != predicted).groupby(true).mean().mean())


@pytest.mark.parametrize(
    ("method", "fixed"),
    [("sca", {"n_starts": 2}), ("cca", {}), ("pls", {"x": "genes", "y": "lipids"})],
)
def test_path(method, fixed):
    ds = study()
    table = ds.sparse.path(method, {"keep": {"genes": [4, 20]}, "n_components": [1, 3]}, **fixed)
    assert table["fit"].dims == ("keep_genes", "n_components")
    for keep, rank in (4, 3), (20, 1):
        fit, point = (
            getattr(ds.sparse, method)(keep={"genes": keep}, n_components=rank, **fixed),
            table.sel(keep_genes=keep, n_components=rank),
        )
        explained = fit.explained_variance_ratio
        if method == "cca":
            explained = explained.weighted(xr.DataArray([150, 30], dims="data_block")).mean(
                "data_block"
            )
        assert float(point["fit"]) == pytest.approx(float(explained.sum()))
        assert float(point["zero_share"]) == pytest.approx((stacked(fit) == 0).mean())
        assert_allclose(point["n_selected"][:, :rank], [[keep] * rank, [30] * rank])


@pytest.mark.parametrize(
    ("method", "grid", "fixed"),
    [
        ("spca", {"l1_bound": [0.2, 0.6]}, {}),
        ("pmd", {"keep": [5, 40]}, {"sample_l1_bound": 0.8, "center": "global"}),
        ("sca", {"lasso": [0.1, 0.4]}, {"n_starts": 2}),
        ("wspca", {"n_components": [1, 2]}, {"weights": "quality", "keep": 9, "n_starts": 2}),
    ],
)
def test_tune_on_held_out_cells(method, grid, fixed):
    ds = annotated(holes=0.03).drop_vars("lipids")
    search = ds.sparse.tune(method, grid, folds=3, **fixed)
    ((name, values),) = grid.items()
    weight = ds["quality"] if method == "wspca" else 1
    if method == "sca":
        weight = ((ds["genes"] - ds["genes"].mean("sample")) ** 2).sum("sample") ** -0.5
    folds = search.test_fold["genes"].sel(repeat=1, drop=True)
    assert_allclose(np.bincount(folds.values.ravel())[1:] / folds.size, 1 / 3, atol=0.02)
    for value in values:
        for k in 1, 2, 3:
            model = getattr(ds.where(folds != k).sparse, method)(
                **{name: value}, **fixed
            ).sparse.reconstruct()
            error = ((weight * (ds["genes"] - model["genes"])) ** 2).where(folds == k).mean()
            assert search.error.sel({name: value, "fold": k}).item() == pytest.approx(
                float(error), rel=1e-6
            )
    own = ds.sparse.tune(method, grid, folds=folds, **fixed)
    xr.testing.assert_allclose(own.error, search.error)


@pytest.mark.parametrize("shape", [{"holes": 0.05}, {"n": 300, "genes": 24, "lipids": 9}], ids=str)
def test_tune_and_cross_validate_cca(shape):
    ds = study(**shape)
    search = ds.sparse.tune("cca", {"keep": {"genes": [3, 12]}}, folds=4, keep={"lipids": 5})
    result = ds.sparse.cross_validate("cca", folds=4, keep={"genes": 12, "lipids": 5})
    for k, (train, test) in enumerate(parts(ds, search.test_fold[0])):
        fit = train.sparse.cca(keep={"genes": 12, "lipids": 5})
        scores = fit.sparse.transform(test)
        correlation = xr.corr(scores[0], scores[1], "sample")
        assert search.error.sel(keep_genes=12)[0, k] == pytest.approx(1 - correlation.mean().item())
        assert_allclose(result.test_correlation[k], correlation)
        assert_allclose(result.train_correlation[k], fit.correlation)
        assert_allclose(abs(result.predictions.sel(sample=test["sample"])), abs(scores), atol=1e-9)


@pytest.mark.parametrize(
    "shape", [{}, {"holes": 0.05}, {"lipids": 60}, {"n": 240, "genes": 24, "lipids": 9}], ids=str
)
@pytest.mark.parametrize(
    ("method", "distance"), [("pls", "max"), ("plsda", "max"), ("plsda", "mahalanobis")]
)
@may_cycle
def test_pls_is_tuned_one_component_after_another(method, distance, shape):
    ds, fixed = study(**shape), {"x": "genes", "y": "lipids" if method == "pls" else "diet"}
    search = ds.sparse.tune(method, {"keep": [1, 4, 20]}, folds=4, distance=distance, **fixed)
    best = search.sparse.best_params
    assert best == {
        **fixed,
        **({} if distance == "max" else {"distance": distance}),
        "keep": [search.keep.values[row].item() for row in search.chosen.values],
    }
    for r, keep in (1, 4), (2, 1), (2, 20):
        for k, (train, test) in enumerate(parts(ds, search.test_fold[0])):
            fit = getattr(train.sparse, method)(
                **fixed, keep=[*best["keep"][: r - 1], keep], n_components=r
            )
            if method == "pls":
                error = (
                    (fit.sparse.predict(test) - test)["lipids"] ** 2
                    / ds["lipids"].var("sample", ddof=1)
                ).mean()
            else:
                error = balanced_error(test["diet"], fit.sparse.predict(test, distance=distance))
            assert search.error.sel(component=r, keep=keep)[0, k] == pytest.approx(
                float(error), rel=1e-6
            )


def test_a_grid_may_hold_any_argument():
    ds = study()
    grid = {
        "scale": [True, "pareto"],
        "n_components": [1, 3, 2],
        "keep": [3, 24],
        "mode": ["regression"],
    }
    search = ds.sparse.tune("pls", grid, x="genes", y="lipids", repeats=2)
    assert search.error.dims == ("scale", "n_components", "keep", "mode", "repeat", "fold")
    best = search.sparse.best_params
    assert best["n_components"] == len(best["keep"]) == 3
    assert search.mean_error.where(search.chosen).min() == search.mean_error.min()
    assert ds.sparse.pls(**best).sizes["component"] == 3


@pytest.mark.parametrize("grid", [None, {"keep": [2, 8, 30]}])
@pytest.mark.parametrize("method", ["pls", "plsda"])
@may_cycle
def test_cross_validate_also_nested(method, grid):
    ds, fixed = study(holes=0.02), {"x": "genes", "y": "lipids" if method == "pls" else "diet"}
    result = ds.sparse.cross_validate(method, grid, folds=3, **fixed)
    predicted, baseline = [], []
    for train, test in parts(ds, result.test_fold):
        best = train.sparse.tune(method, grid, **fixed).sparse.best_params if grid else fixed
        fit = getattr(train.sparse, method)(**best)
        predicted.append(
            xr.concat([fit.sparse.predict(test, n_components=r) for r in (1, 2)], "component")
        )
        baseline.append((test["lipids"] - train["lipids"].mean("sample")) ** 2)
    predicted = xr.concat(predicted, "sample").sortby("sample").transpose(..., "component")
    if method == "pls":
        assert_allclose(result.predictions["lipids"], predicted["lipids"], atol=1e-6)
        error = (ds["lipids"] - predicted["lipids"]) ** 2
        assert_allclose(result.msep["lipids"], error.mean("sample"), rtol=1e-6)
        assert_allclose(
            result.q2["lipids"],
            1 - error.sum("sample") / xr.concat(baseline, "sample").sum("sample"),
            atol=1e-6,
        )
    else:
        assert (result.predictions.values == predicted.values).all()
        assert result.error[1] == pytest.approx(balanced_error(ds["diet"], predicted[:, 1]))
        wrong = ((ds["diet"] == "fish") & (predicted[:, 0] == "lard")).sum()
        assert result.confusion.sel(component=1, true_class="fish", predicted_class="lard") == wrong


@pytest.mark.parametrize("resampling", ["half", "bootstrap"])
@pytest.mark.parametrize(
    ("method", "fixed"), [("spca", {"block": "genes"}), ("sca", {"blocks": "genes", "n_starts": 2})]
)
def test_stability(method, fixed, resampling):
    ds, fixed = (
        study(),
        {"keep_groups": 2, "groups": "module", "l1_ratio": 0.8, "n_components": 3, **fixed},
    )
    result = ds.sparse.stability(method, 8, 0.75, resampling=resampling, **fixed)
    whole, hits = stacked(getattr(ds.sparse, method)(**fixed)), []
    for counts in result.times_drawn.values:
        assert counts.sum() == {"half": 24, "bootstrap": 48}[resampling]
        part = stacked(
            getattr(
                ds.drop_vars("sample").isel(sample=np.repeat(range(48), counts)).sparse, method
            )(**fixed)
        )
        cosines = np.abs(whole.T @ part) / np.outer(
            *(np.linalg.norm(a, axis=0) for a in (whole, part))
        )
        hits.append(part[:, linear_sum_assignment(-cosines)[1]] != 0)
    assert_allclose(result.probability["genes"], np.mean(hits, axis=0))
    assert (result.stable["genes"] == (np.mean(hits, axis=0) >= 0.75)).all()
    by_group = (
        xr.DataArray(hits, {"module": ("gene", ds["module"].values)}, ("i", "gene", "c"))
        .groupby("module")
        .any()
    )
    assert_allclose(result.group_probability["genes"], by_group.mean("i"))
    assert len(result.sparse.selected()) == result.stable["genes"].sum()


def test_the_randomised_lasso_unsettles_what_is_barely_selected():
    ds, fixed = study(), {"block": "genes", "keep": 4, "n_components": 1}
    plain, weak = (
        ds.sparse.stability("spca", 30, weakness=w, **fixed).probability["genes"] for w in (1, 0.5)
    )
    assert plain.max() > 0.85 > weak.max()
    assert weak.sum() == pytest.approx(4)


@pytest.mark.parametrize("method", ["cca", "pls", "plsda"])
def test_permutation_test(method):
    ds, y = study(holes=0.02), "diet" if method == "plsda" else "lipids"
    fixed = {"keep": 6} | ({} if method == "cca" else {"x": "genes", "y": y})
    result = ds.sparse.permutation_test(method, 4, strata="sex", **fixed)
    for donors, value in zip(
        [range(48), *result.donor.values], [result.statistic, *result.null], strict=True
    ):
        assert (ds["sex"].values[donors] == ds["sex"]).all()
        moved = ds.assign({y: (ds[y].dims, ds[y].values[donors])})
        if method == "cca":
            assert value == pytest.approx(moved.sparse.cca(**fixed).correlation[0].item())
            continue
        if method == "plsda":
            moved["lipids"] = (
                ("sample", "kind"),
                moved["diet"].values[:, None] == np.unique(ds["diet"]),
            )
        parts_ = moved.sparse.cross_validate(
            "pls", folds=result.test_fold, **fixed | {"y": "lipids"}
        )
        error, q2 = (node["lipids"].sel(component=2) for node in (parts_.msep, parts_.q2))
        weight = moved["lipids"].count("sample") / moved["lipids"].astype(float).var(
            "sample", ddof=1
        )
        assert value == pytest.approx(
            1 - float((weight * error).sum() / (weight * error / (1 - q2)).sum())
        )
    assert result.p_value == 1 / 5


def test_folds_are_stratified_keep_subjects_together_and_can_be_given():
    ds = study().assign_coords(subject=("sample", np.arange(48) % 24))
    fixed = {"method": "plsda", "grid": {"keep": [5]}, "x": "genes", "y": "diet"}
    search = ds.sparse.tune(folds=4, repeats=3, fold_by="subject", **fixed)
    assert len(np.unique(search.test_fold, axis=0)) == 3
    for folds in search.test_fold:
        assert (folds[:24].values == folds[24:].values).all()
        assert all((test["diet"] == "sun").sum() == 4 for _, test in parts(ds, folds))
    folds = search.test_fold[0].reset_coords(drop=True)
    pairs = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(1, 5)]
    for own in folds[::-1], folds.values, pairs, "own":
        assert_allclose(
            ds.assign_coords(own=folds).sparse.tune(folds=own, **fixed).error[:, :, 0],
            search.error[:, :, 0],
        )
    one_out = ds.sparse.tune(folds="loo", **fixed)
    assert one_out.sizes["fold"] == 48
    assert_allclose(
        one_out.mean_error[:, 0],
        ds.sparse.cross_validate("plsda", folds="loo", x="genes", y="diet", keep=5).error,
    )


def test_ties_and_one_se_go_to_the_sparser_model():
    ds = xs.datasets.make_factorial((2, 2))
    tied = ds.sparse.tune("plsda", {"keep": [5, 2, 3]}, x="metabolites", y="diet", n_components=1)
    assert not tied.error.any()
    assert tied.sparse.best_params["keep"] == [2]
    best, simple = (
        study().sparse.tune(
            "pls", {"keep": range(2, 30, 2)}, rule=rule, x="genes", y="lipids", n_components=1
        )
        for rule in ("best", "one_se")
    )
    limit = (best.mean_error + best.standard_error).where(best.chosen).max()
    assert (
        simple.sparse.best_params["keep"]
        == [best.keep[best.mean_error[0] <= limit].min()]
        < best.sparse.best_params["keep"]
    )


@pytest.mark.parametrize("method", ["sca", "wspca", "spca", "pmd", "cca", "pls", "plsda"])
def test_the_default_grid_gives_arguments_for_a_refit(method, tmp_path):
    ds = study(24, genes=30, lipids=9)
    fixed = {
        "pls": {"x": "genes", "y": "lipids"},
        "plsda": {"x": "genes", "y": "diet"},
        "wspca": {"weights": ds["sex"][::-1] + 1},
    }.get(method, {})
    search = ds.sparse.tune(method, folds=3, n_components=1, **fixed)
    search.sparse.save(tmp_path / "search.nc")
    refits = [
        getattr(ds.sparse, method)(**s.sparse.best_params)
        for s in (search, xs.load_fit(tmp_path / "search.nc"))
    ]
    assert_same_fit(*refits)
    assert len(search.sparse.summary()) >= 5


@pytest.mark.parametrize("call", ["path", "tune"])
@pytest.mark.parametrize("method", ["spca", "pls"])
def test_a_failed_grid_point_is_reported_and_never_chosen(call, method):
    fixed = {"x": "genes", "y": "sex"} if method == "pls" else {}
    with pytest.warns(xs.FailedFitWarning, match="2 of 3 grid points"):
        result = getattr(study().sparse, call)(method, {"lasso": [0.2, 2, -1]}, **fixed)
    assert [bool(text) for text in result.failure.values] == [False, True, True]
    assert result["fit" if call == "path" else "error"].sel(lasso=[2, -1]).isnull().all()
    with pytest.raises(ValueError, match="everything to zero"):
        getattr(study().sparse, call)(method, {"lasso": [2, 3]}, **fixed)


@pytest.mark.parametrize("method", ["spca", "cca", "pls"])
@pytest.mark.filterwarnings("ignore::xsparse.ConvergenceWarning")  # with gaps, noise never settles
def test_constant_features_and_lost_rank_in_a_fold_do_not_end_the_run(method):
    ds = study(9, holes=0.05)
    ds["genes"][:, 0] = ds["lipids"][:, 0] = np.eye(9)[0]
    fixed = {"x": "genes", "y": "lipids"} if method == "pls" else {}
    search = ds.sparse.tune(
        method, {"keep": [20, 30]}, folds=3, n_components=7, max_iter=20000, **fixed
    )
    assert np.isfinite(search.error).all()


@pytest.mark.parametrize("name", RESAMPLINGS)
def test_results_ignore_scheduler_order_and_memory_and_can_be_saved(name, tmp_path):
    ds, rng = annotated(genes=300), np.random.default_rng(0)
    result = resample(name, ds)
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_identical(resample(name, ds), result)
    shuffled = resample(
        name, ds.isel({dim: rng.permutation(ds.sizes[dim]) for dim in ("sample", "gene")})
    )
    with xs.set_options(memory_limit="200kB"), warnings.catch_warnings():
        warnings.simplefilter("ignore", xs.PerformanceWarning)
        streamed = resample(name, ds.chunk(sample=20, gene=100))
    assert_same_fit(shuffled, result)
    assert_same_fit(streamed, result)
    result.sparse.save(tmp_path / "result.nc")
    xr.testing.assert_identical(xs.load_fit(tmp_path / "result.nc"), result)
    assert len(result.sparse.summary())


@pytest.mark.parametrize("shape", [{"genes": 4000}, {"n": 2000, "genes": 50}], ids=str)
def test_folds_and_grid_points_share_their_reads(shape):
    ds, options = (
        study(**shape),
        {"grid": {"keep": range(2, 22, 2)}, "x": "genes", "y": "sex", "n_components": 3},
    )
    reads = Reads(ds[["genes"]], {"gene": 500, "sample": 500})
    with xs.set_options(memory_limit="1MB"):
        search = reads.ds.sparse.tune("pls", **options)
    assert_same_fit(search, ds.sparse.tune("pls", **options))
    assert reads.count <= 20


@pytest.mark.parametrize("limit", [None, "100kB"])
def test_an_interrupt_leaves_no_work_running(limit, monkeypatch, request):
    # A job that a shell starts in the background ignores interrupts.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    calls, update, threads = [], Side.update, threading.active_count()

    def counted(*args):
        calls.append(None)
        if len(calls) == 200:
            _thread.interrupt_main()
        return update(*args)

    monkeypatch.setattr(Side, "update", counted)
    with xs.set_options(memory_limit=limit), pytest.raises(KeyboardInterrupt):
        study().sparse.stability("spca", 5000)
    done = len(calls)
    time.sleep(0.2)
    assert len(calls) == done < 50_000
    assert threading.active_count() <= threads

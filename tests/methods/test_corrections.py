"""`normalize` and `adjust` equal the same steps by hand, and learn from training samples alone."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsparse as xs
from tests.cases import CALLS, RESAMPLINGS, each_call, run, training_scores
from tests.engine.test_cluster import LOOPBACK
from tests.helpers import Reads, annotated, assert_same_fit
from xsparse.engine.reading import tiling

BLOCKS = ["genes", "lipids"]
LOGGED = {"normalize": ["total", "log"], "pseudocount": 1}
ADJUSTED = {"adjust": "batch + numeric(age)"}
pytestmark = pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")


def raw(**shape):
    """Intensities with a depth for each sample, and effects of batch and age."""
    ds, rng = annotated(**shape), np.random.default_rng(3)
    n = ds.sizes["sample"]
    batch, age = rng.permutation(n) % 4, rng.uniform(20, 70, n)
    for name in BLOCKS:
        p = ds[name].shape[1]
        effects = rng.normal(size=(4, p))[batch] + np.outer(age, rng.normal(0, 0.02, p))
        logs = (ds[name].values + effects) / 4 + rng.normal(4, 0.5, (n, 1))
        ds[name] = ds[name].copy(data=np.exp(logs))
    return ds.assign_coords(batch=("sample", np.array(list("abcd"))[batch]), age=("sample", age))


def normalized(x, steps, pseudocount=0, train=slice(None)):
    for step in [steps] if isinstance(steps, str) else steps:
        if step == "total":
            totals = np.nansum(x, axis=1, keepdims=True)
            x = x / totals * np.median(totals[train])
        if step == "pqn":
            x = x / np.nanmedian(x / np.nanmedian(x[train], axis=0), axis=1, keepdims=True)
        if step in ("log", "clr"):
            x = np.log(x + pseudocount)
        if step in ("snv", "clr"):
            x = x - np.nanmean(x, axis=1, keepdims=True)
        if step == "snv":
            x = x / np.nanstd(x, axis=1, ddof=1, keepdims=True)
    return x


def effects(x, design, train=slice(None), weights=None):
    """Each feature's least squares fit to its observed training cells, for all samples."""
    weights = np.isfinite(x) * (1.0 if weights is None else weights)
    fitted = []
    for column, w in zip(np.nan_to_num(x[train]).T, weights[train].T, strict=True):
        fitted.append(design @ np.linalg.lstsq(design[train] * w[:, None], column * w)[0])
    return np.transpose(fitted)


def dummies(*factors):
    return pd.get_dummies(list(zip(*(f.values for f in factors), strict=True))).to_numpy(float)


def by_hand(ds, normalize=(), pseudocount=0, adjust=None, train=slice(None), blocks=BLOCKS):
    ds = ds.copy()
    for name in BLOCKS:
        x = normalized(ds[name].values, normalize if name in blocks else (), pseudocount, train)
        if adjust:
            x = x - effects(x, np.c_[dummies(ds["batch"]), ds["age"]], train)
        ds[name] = ds[name].copy(data=x)
    return ds


def options_of(call):
    method, arguments = CALLS[call]
    is_weighted = "weights" in arguments  # its adjustment is weighted, and has a test of its own
    options = LOGGED | ({} if method in ("asca", "gasca") or is_weighted else ADJUSTED)
    return options, [arguments["x"]] if method in ("pls", "opls") else BLOCKS


@each_call
@pytest.mark.filterwarnings("ignore::xsparse.RankWarning")
def test_every_method_fits_scores_and_saves_the_corrected_data(call, tmp_path):
    ds = raw()
    options, blocks = options_of(call)
    changes = {"association": "pearson"} if call == "gpca" else {}  # Spearman's test has fewer df
    fit = run(call, ds, **options, **changes)
    corrected = by_hand(ds, **options, blocks=blocks)
    if call == "block_pls":  # its y is a coord
        sex = ds["sex"].values[:, None].astype(float)
        corrected["sex"] = ds["sex"] - effects(sex, np.c_[dummies(ds["batch"]), ds["age"]])[:, 0]
    assert_same_fit(fit, run(call, corrected, **changes))

    fit.sparse.save(tmp_path / "fit.nc")
    part = ds.isel(sample=[7, 3], gene=slice(None, None, -1))
    scores = xs.load_fit(tmp_path / "fit.nc").sparse.transform(part)
    xr.testing.assert_allclose(scores, training_scores(fit).isel(sample=[7, 3]), atol=1e-6)


CHAINS = [
    *("total", "pqn", "snv", "log", "clr"),
    *(["total", "clr"], ["pqn", "log"], ["total", "pqn", "log", "snv"]),
]


@pytest.mark.parametrize("normalize", CHAINS, ids=str)
@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("chunks", [None, {"sample": 7}, {"gene": 40}, {"sample": 9, "gene": 70}])
@pytest.mark.filterwarnings("ignore::xsparse.ConvergenceWarning")  # with gaps, noise never settles
def test_new_samples_get_what_training_settled(normalize, holes, chunks):
    ds, train = raw(holes=holes), slice(36)
    options = {"normalize": normalize, "pseudocount": 0.5, **ADJUSTED}
    fit = ds.isel(sample=train).sparse.pls("genes", "lipids", keep=20, **options)
    clean = by_hand(ds, **options, train=train, blocks=["genes"])
    plain = clean.isel(sample=train).sparse.pls("genes", "lipids", keep=20)
    assert_same_fit(fit, plain)

    new = ds[["genes"]].isel(sample=slice(36, None))
    reads = Reads(new, chunks or {})
    predicted = fit.sparse.predict(reads.ds if chunks else new)["lipids"]
    assert reads.count == 0
    y_part = effects(ds["lipids"].values, np.c_[dummies(ds["batch"]), ds["age"]], train)
    expected = plain.sparse.predict(clean)["lipids"] + y_part
    np.testing.assert_allclose(predicted, expected[36:], rtol=1e-6)
    np.testing.assert_allclose(fit.sparse.predict()["lipids"], expected[:36], rtol=1e-6)


CHANGES = {
    "sliced": lambda ds: ds.isel(sample=slice(3, 40)),
    "listed": lambda ds: ds.isel(sample=np.arange(47, 5, -1)),
    "rechunked": lambda ds: ds.chunk(sample=5),
    "persisted": lambda ds: ds.isel(sample=slice(3, 40)).persist(),
    "joined": lambda ds: xr.concat([ds.isel(sample=slice(20, 48)), ds.head(sample=20)], "sample"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("options", [LOGGED, ADJUSTED, LOGGED | ADJUSTED], ids=str)
def test_new_samples_may_have_been_changed_lazily(change, options):
    ds = raw()[["genes"]]
    fit = ds.isel(sample=(ds["batch"] != "d").values).sparse.spca(**options)
    new = CHANGES[change](ds.chunk(sample=30, gene=70))
    xr.testing.assert_allclose(fit.sparse.transform(new), fit.sparse.transform(new.compute()))


@pytest.mark.slow
def test_new_samples_may_be_held_by_a_cluster():
    from distributed import Client

    ds = raw()[["genes"]]
    fit = ds.isel(sample=(ds["batch"] != "d").values).sparse.spca(**LOGGED, **ADJUSTED)
    expected = fit.sparse.transform(CHANGES["sliced"](ds))
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client:
        lazy = ds.chunk(sample=30, gene=70)
        values = ds["genes"].values
        sent = dask.delayed(np.copy)(client.scatter(values))
        scattered = ds["genes"].copy(data=da.from_delayed(sent, values.shape, float))
        for new in lazy, lazy.persist(), scattered:
            xr.testing.assert_allclose(fit.sparse.transform(CHANGES["sliced"](new)), expected)


@pytest.mark.parametrize("change", ["sliced", "rechunked"])
@pytest.mark.parametrize(("options", "n_reads"), [(LOGGED, 2), (LOGGED | ADJUSTED, 3)], ids=str)
def test_new_samples_are_read_again_and_not_held(change, options, n_reads):
    ds = raw()[["genes"]]
    fit = ds.isel(sample=(ds["batch"] != "d").values).sparse.spca(**options)
    reads = Reads(ds, {"sample": 30, "gene": 70})
    fit.sparse.transform(CHANGES[change](reads.ds)).compute()
    assert reads.count == n_reads


LAYOUTS = {
    "wide": ({"n": 36, "genes": 400}, {"gene": 90}),
    "tall": ({"n": 600, "genes": 40, "lipids": 10}, {"sample": 130}),
}


@pytest.mark.parametrize("normalize", CHAINS[:-1], ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_out_of_core_takes_at_most_two_more_reads(normalize, layout):
    shape, chunks = LAYOUTS[layout]
    ds = raw(**shape)
    options = {"normalize": normalize, **ADJUSTED}
    reads, plain_reads = Reads(ds, chunks), Reads(by_hand(ds, **options), chunks)
    with xs.set_options(memory_limit="100kB"), dask.config.set(scheduler="synchronous"):
        fit = reads.ds.sparse.spca(keep=9, block_scale="mfa", **options)
        plain = plain_reads.ds.sparse.spca(keep=9, block_scale="mfa")
    assert_same_fit(fit, plain)
    assert reads.count <= plain_reads.count + 2


@pytest.mark.usefixtures("no_floor")
@pytest.mark.parametrize("holes", [0, 0.05])
def test_steps_that_cost_more_say_so_before_reading(holes):
    ds = raw(n=120, genes=130, holes=holes)[["genes"]]
    options = {"normalize": ["total", "pqn", "clr"], "adjust": "batch", "keep": 9}
    reads = Reads(ds, {"gene": 60, "sample": 50})
    with xs.set_options(memory_limit="300kB"), dask.config.set(scheduler="synchronous"):
        with pytest.raises(xs.PerformanceWarning, match="read the data 3 more times"):
            reads.ds.sparse.spca(**options)
        with pytest.raises(xs.PerformanceWarning, match="'pqn'.*copied to the temporary folder"):
            reads.ds.sparse.spca(normalize="pqn")
        many = reads.ds.assign_coords(pair=("sample", np.arange(120) // 2))
        with xs.set_options(memory_limit="50kB"), pytest.raises(ValueError, match="under adjust"):
            many.sparse.spca(adjust="pair")
        assert reads.count == 0
        with pytest.warns(xs.PerformanceWarning):
            fit = reads.ds.sparse.spca(**options)
    assert_same_fit(fit, ds.sparse.spca(**options))


@pytest.mark.parametrize("name", RESAMPLINGS)
@pytest.mark.filterwarnings("ignore::xsparse.PerformanceWarning")
def test_every_resampling_call_out_of_core_equals_in_memory(name, monkeypatch):
    monkeypatch.setattr(tiling, "SMALLEST_TILE", 5000)
    call, method, arguments = RESAMPLINGS[name]
    arguments = arguments | ADJUSTED | {"normalize": ["pqn", "log"]}
    ds = raw()
    with xs.set_options(memory_limit="100kB"), dask.config.set(scheduler="synchronous"):
        streamed = getattr(ds.chunk(gene=80).sparse, call)(method, **arguments)
    assert_same_fit(streamed, getattr(ds.sparse, call)(method, **arguments), 1e-5)


@pytest.mark.parametrize("fold_by", [None, "batch"])
@pytest.mark.parametrize("holes", [0, 0.05])
def test_cross_validation_equals_refitting_each_fold(fold_by, holes):
    ds = raw(holes=holes)
    steps = {"genes": ["pqn", "log"], "lipids": "total"}
    options = {"x": "genes", "y": "lipids", "keep": 9, "normalize": steps, **ADJUSTED}
    result = ds.sparse.cross_validate("pls", folds=4, fold_by=fold_by, **options)

    errors = []
    for fold in range(1, 5):
        is_test = result["test_fold"].values == fold
        fit = ds.isel(sample=~is_test).sparse.pls(**options)
        predicted = fit.sparse.predict(ds.isel(sample=is_test).drop_vars("lipids"))["lipids"]
        ours = result.predictions["lipids"].sel(component=2).isel(sample=is_test)
        np.testing.assert_allclose(ours, predicted, rtol=1e-6)
        errors.append(normalized(ds["lipids"].values, "total", train=~is_test)[is_test] - predicted)
    msep = np.nanmean(np.vstack(errors) ** 2, axis=0)
    np.testing.assert_allclose(result.msep["lipids"].sel(component=2), msep, rtol=1e-6)


def test_tuning_on_cells_normalises_whole_samples():
    ds = raw()
    grid = {"keep": [4, 30]}
    search = ds.sparse.tune("spca", grid, **LOGGED)
    assert_same_fit(search, by_hand(ds, **LOGGED).sparse.tune("spca", grid))


def test_normalize_can_be_tuned_only_for_classes():
    grid = {"normalize": ["log", ["total", "log"]]}
    search = raw().sparse.tune("plsda", grid, x="genes", y="diet", folds=3)
    alone = raw().sparse.tune(
        "plsda", {"keep": [150]}, x="genes", y="diet", folds=3, normalize="log"
    )
    np.testing.assert_allclose(search["mean_error"].isel(normalize=0), alone["mean_error"][:, 0])
    with pytest.raises(ValueError, match="do not compare across values of normalize"):
        raw().sparse.tune("spca", grid)


DESIGNS = {
    "batch * sex": lambda ds: dummies(ds["batch"], ds["sex"]),
    "cage + batch + sex": lambda ds: np.c_[dummies(ds["cage"]), dummies(ds["batch"])],
    "numeric(age)": lambda ds: np.c_[np.ones(48), ds["age"]],
    "batch * numeric(age)": lambda ds: np.c_[
        dummies(ds["batch"]), dummies(ds["batch"]) * ds["age"].values[:, None]
    ],
}


@pytest.mark.parametrize("formula", DESIGNS)
@pytest.mark.filterwarnings("ignore::xsparse.DesignWarning")
def test_adjusting_is_least_squares_on_the_observed_cells_with_their_weights(formula):
    ds = raw(holes=0.1)[["genes"]]
    x = ds["genes"].values
    clean = ds.copy(
        data={"genes": x - effects(x, DESIGNS[formula](ds), weights=ds["quality"].values)}
    )
    fit = ds.sparse.wspca(weights="quality", adjust=formula)
    assert_same_fit(fit, clean.sparse.wspca(weights="quality"))
    xr.testing.assert_allclose(fit.sparse.transform(ds.chunk(sample=9)), fit.scores, atol=1e-6)


@pytest.mark.parametrize("chunks", [None, {"sample": 5}])
def test_a_new_level_is_centred_on_its_own_samples(chunks):
    ds = raw()[["genes"]]
    is_new = (ds["batch"] == "d").values
    fit = ds.isel(sample=~is_new).sparse.spca(**ADJUSTED)

    x = ds["genes"].values
    design = np.c_[ds["age"], dummies(ds["batch"])]
    slopes = np.linalg.lstsq(design[~is_new], x[~is_new])[0][0]
    residuals = (x - np.outer(ds["age"], slopes))[is_new]
    expected = (residuals - residuals.mean(axis=0)) @ fit.loadings["genes"].values
    scores = fit.sparse.transform(ds if chunks is None else ds.chunk(chunks))
    np.testing.assert_allclose(scores[is_new], expected, atol=1e-8)

    with pytest.raises(ValueError, match="Samples 's00.*training samples do not have"):
        fit.sparse.transform(ds.isel(sample=np.flatnonzero(is_new)[:1]))


def test_a_feature_that_training_never_saw_in_a_level_is_missing_there():
    ds = raw()[["genes"]]
    gappy = ds.copy(deep=True)
    gappy["genes"][ds["batch"] == "a", 0] = np.nan
    fit = gappy.sparse.spca(adjust="batch")
    xr.testing.assert_allclose(fit.sparse.transform(ds), fit.scores)


@pytest.mark.parametrize("chunks", [None, {"sample": 130}])
def test_a_feature_that_the_design_explains_is_not_scaled_up(chunks):
    ds = raw(n=600, genes=40)[["genes"]]
    ds["genes"][:, 0] = 0.1
    ds["genes"][:, 1] = (ds["batch"] == "a") * 7.3 + ds["age"] / 3
    ds["genes"][:, 2] += 1e9
    with xs.set_options(memory_limit="100kB" if chunks else "1GB"):
        with pytest.warns(xs.ConstantFeatureWarning, match="^2 constant"):
            fit = ds.chunk(chunks or -1).sparse.spca(scale=True, **ADJUSTED)
    assert not fit.loadings["genes"][:2].any()


def test_results_say_which_scale_they_are_on():
    ds = raw()
    fit = ds.sparse.pls("genes", "lipids", **LOGGED, **ADJUSTED)
    clean = by_hand(ds, **LOGGED, **ADJUSTED, blocks=["genes"])
    plain = clean.sparse.pls("genes", "lipids")
    xr.testing.assert_allclose(fit.sparse.reconstruct(ds), plain.sparse.reconstruct())
    xr.testing.assert_allclose(fit.sparse.coefficients(), plain.sparse.coefficients())

    scale = "normalized by total, then log; pseudocount 1; adjusted for batch + numeric(age)"
    assert fit.sparse.reconstruct()["genes"].attrs == {"scale": scale}
    assert scale in fit.sparse.coefficients().attrs["scale"]
    assert fit.sparse.predict()["lipids"].attrs == {"units": "log2"}
    assert plain.sparse.reconstruct()["genes"].attrs == {"units": "log2"}


def test_maps_are_of_the_corrected_data():
    ds = raw()
    ours = ds.sparse.association("lipids", method="pearson", **LOGGED, **ADJUSTED)
    clean = by_hand(ds, **LOGGED, **ADJUSTED)
    np.testing.assert_allclose(ours, np.corrcoef(clean["lipids"].T), atol=1e-10)


@pytest.mark.parametrize("chunks", [None, {"gene": 40}, {"sample": 10}])
def test_raw_counts_of_uneven_depth_get_a_warning(chunks):
    rng = np.random.default_rng(0)
    means = np.exp(rng.normal(3, 1, 150))
    ds = raw()[["genes"]]
    even = ds.copy(data={"genes": rng.poisson(means, (48, 150))})
    uneven = ds.copy(data={"genes": rng.poisson(means * rng.uniform(0.5, 3, (48, 1)))})
    with xs.set_options(memory_limit="100kB" if chunks else "1GB"):
        with pytest.warns(xs.NormalizationWarning, match="'genes'.*raw counts.*normalize="):
            uneven.chunk(chunks or -1).sparse.spca()
        for quiet in even, uneven + 0.5, uneven % 3:
            quiet.chunk(chunks or -1).sparse.spca()
        uneven.sparse.spca(**LOGGED)


def test_a_factor_that_all_but_determines_y_gets_a_warning():
    ds = raw()
    site = ds["diet"].values.copy()
    site[0] = "lard"
    ds = ds.assign_coords(site=("sample", site), dose=ds["age"] / 3 + ds["sex"] / 9)
    with pytest.warns(xs.DesignWarning, match="'site' all but determines 'fish'.*'diet'"):
        ds.sparse.plsda("genes", "diet", adjust="site")
    with pytest.warns(xs.DesignWarning, match="all but determines 'dose'"):
        ds.sparse.pls("genes", "dose", **ADJUSTED)


def test_a_sample_alone_in_its_level_is_named():
    ds = raw()
    ds["batch"][5] = "e"
    with pytest.warns(xs.DesignWarning, match="leaves nothing of samples 's0005'"):
        ds.sparse.spca(adjust="batch")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalize": "log"}, "Block 'genes' has values as low as 0.*pseudocount"),
        ({"normalize": "clr", "pseudocount": {"lipids": 1}}, "no log under pseudocount=0"),
        ({"normalize": "total"}, "block 'genes', samples 's0002' have no positive total"),
        ({"normalize": "pqn"}, "'s0002' are mostly zero"),
        ({"normalize": "snv"}, "'s0002' do not vary"),
        ({"normalize": "tss"}, "Here that is normalize='total'"),
        ({"normalize": {"gene": "log"}}, "Did you mean 'genes'"),
        ({"normalize": ["log", "clr"]}, "includes the log"),
        ({"pseudocount": 1}, "Give normalize='log' too"),
        ({"normalize": "log", "pseudocount": -1}, "pseudocount must be"),
        ({"adjust": "bach"}, "Did you mean 'batch'"),
        ({"adjust": "age"}, r"fits every sample exactly.*numeric\(age\)"),
        ({"adjust": "sex + (1|batch)"}, "fixed effects only"),
    ],
)
def test_bad_input(options, message):
    ds = raw()
    ds["genes"][2] = 0
    with pytest.raises(ValueError, match=message):
        ds.sparse.spca(**options)


def test_bad_new_data():
    ds = raw()
    fit = ds.sparse.spca(normalize="clr", adjust="sex")
    with pytest.raises(ValueError, match="adjust='sex', but the new data lacks 'sex'"):
        fit.sparse.transform(ds.drop_vars("sex"))
    with pytest.raises(ValueError, match="levels of another type"):
        fit.sparse.transform(ds.assign_coords(sex=ds["sex"].astype(str)))
    with pytest.raises(ValueError, match="'genes' has values as low as"):
        fit.sparse.transform(-ds)
    with pytest.raises(ValueError, match="infinite"):
        fit.sparse.transform(
            ds.where(ds["gene"] != "gene00003", np.inf).assign(lipids=ds["lipids"])
        )

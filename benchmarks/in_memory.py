"""Whole accessor calls beside the Python peers and the plain NumPy forms."""

import warnings
from contextlib import redirect_stdout
from functools import partial
from io import StringIO

import numpy as np
import pandas as pd
import xarray as xr
from cca_zoo.sparse import PMDCCA
from ikpls.fast_cross_validation.numpy import PLS
from sklearn.cross_decomposition import PLSRegression
from xeofs.single import SparsePCA

import xsparse as xs
from benchmarks import plain
from benchmarks.data import cohort
from benchmarks.timing import timed

tumours = cohort(89, rna=(19_672, 130), cgh=(2_149, 93))
modules = cohort(100, rna=(5_382, 78), markers=(20, 2))
platforms = cohort(100, gc=(4_000, 100), lc=(1_000, 50))
rna, cgh = tumours["rna"].values, tumours["cgh"].values
BOUNDS, STEPS = {"rna": 0.08, "cgh": 0.2}, (plain.bound(0.08), plain.bound(0.2))


def total(found):
    return sum(component[-1] for component in found)


def covariance(fit):
    return (fit.scores * fit.y_scores).sum()


# A job yields its title, then for each contender a name, a call, and the objective of its result.
def job_1():
    yield "spca: sum of d"
    ours = partial(tumours.sparse.spca, "rna", n_components=5, l1_bound=0.08)
    yield "xsparse", ours, lambda fit: fit.singular_values.sum()
    yield "NumPy", lambda: plain.spc(rna - rna.mean(axis=0), 5, STEPS[0]), total


def job_2():
    yield "cca: first d"
    ours = partial(tumours.sparse.cca, n_components=3, l1_bound=BOUNDS)
    yield "xsparse", ours, lambda fit: fit.singular_values[0]
    yield "NumPy", partial(plain.cca, rna, cgh, 3, *STEPS), lambda found: found[0][-1]
    views = [plain.standardised(rna), plain.standardised(cgh)]

    def first(model):
        u, v = (plain.unit(weights[:, 0]) for weights in model.weights_)
        return abs((views[0] @ u) @ (views[1] @ v))

    yield "cca-zoo", lambda: PMDCCA(3, l1_bound=[0.08, 0.2], random_state=0).fit(views), first


def job_3():
    yield "cca, fused: d"
    penalties = {"l1_bound": {"rna": 0.08}, "lasso": {"cgh": 0.01}, "fused_lasso": {"cgh": 0.01}}
    ours = partial(tumours.sparse.cca, n_components=1, penalty_scale="published", **penalties)
    yield "xsparse", ours, lambda fit: fit.singular_values.sum()
    yield "NumPy", partial(plain.cca, rna, cgh, 1, STEPS[0], plain.fused(0.01, 0.01)), total


def _pls(step, **penalty):
    x, y = modules["rna"].values, modules["markers"].values
    ours = partial(modules.sparse.pls, "rna", "markers", n_components=3, **penalty)
    yield "xsparse", ours, covariance
    yield "NumPy", lambda: plain.pls(*map(plain.standardised, (x, y)), [step] * 3), total


def job_4():
    yield "pls, keep: sum of covariances"
    yield from _pls(plain.keep(120), keep=120)


def job_5():
    yield "pls, sparse groups: sum of covariances"
    yield from _pls(plain.keep_groups(2, 78, 0.5), keep_groups=2, groups="rna_module", l1_ratio=0.5)


def job_6():
    yield "sca, loadings: loss"
    penalties = {"lasso": 0.4, "group_lasso": 0.01, "penalty_scale": "absolute"}
    ours = partial(platforms.sparse.sca, n_components=3, n_starts=5, **penalties)
    yield "xsparse", ours, lambda fit: fit.loss
    blocks = [platforms["gc"].values, platforms["lc"].values]
    yield "NumPy", partial(plain.sca, blocks, 3, 0.4, 0.01, 5), float


def job_7():
    yield "sca, weights: loss"
    x = plain.standardised(np.hstack([platforms["gc"], platforms["lc"]])) / 99**0.5
    ridge = 1e-3 * np.linalg.norm(x, 2) ** 2  # xeofs scales by the top eigenvalue, and halves
    penalties = {"lasso": 2 * ridge, "ridge": ridge, "penalty_scale": "absolute"}
    ours = partial(platforms.sparse.sca, n_components=3, model="weights", n_starts=1, **penalties)
    yield "xsparse", ours, lambda fit: fit.loss
    yield "NumPy", partial(plain.sca_weights, x, 3, 2 * ridge, ridge), float
    joined = xr.DataArray(x, {"s": range(100), "f": range(5000)})

    def loss(model):
        return plain.weights_loss(
            x, model.components().transpose("f", ...).values, 2 * ridge, ridge
        )

    yield "xeofs", lambda: SparsePCA(3, alpha=1e-3, beta=1e-3).fit(joined, "s"), loss


def job_8():
    yield "wspca: loss"
    ds = cohort(26, rna=(54_675, 140))
    quality = np.random.default_rng(2).uniform(0.6, 1, ds["rna"].shape)
    ds["quality"] = ds["rna"].dims, quality
    arguments = {"weights": "quality", "n_components": 3, "cardinality": 627, "n_starts": 1}
    yield "xsparse", partial(ds.sparse.wspca, "rna", **arguments), lambda fit: fit.loss
    yield "NumPy", partial(plain.wspca, ds["rna"].values, quality, 3, 627), float


def job_9():
    yield "tune spca: chosen bound"
    grid = {"l1_bound": np.linspace(0.02, 0.2, 10)}
    ours = partial(tumours.sparse.tune, "spca", grid, block="rna", n_components=1, max_iter=50)
    yield "xsparse", ours, lambda search: search.sparse.best_params["l1_bound"]
    yield "NumPy", partial(plain.tune_spc, rna, grid["l1_bound"]), float


def job_10():
    yield "permutation_test cca: p"
    arguments = {"n_components": 1, "l1_bound": BOUNDS, "max_iter": 50}
    ours = partial(tumours.sparse.permutation_test, "cca", 100, **arguments)
    yield "xsparse", ours, lambda test: test.p_value
    yield "NumPy", partial(plain.permute_cca, rna, cgh, *STEPS, 100), float


def job_11():
    yield "tune plsda: least error"
    ds, classes = _with_classes(cohort(63, rna=(2_308, 40)), [23, 8, 12, 20], 0.4)
    grid = {"keep": [5, 10, 20, 30, 50, 75, 100, 150, 200, 300]}
    ours = partial(ds.sparse.tune, "plsda", grid, repeats=10, x="rna", y="kind", n_components=3)
    yield (
        "xsparse",
        ours,
        lambda search: search.error.sel(component=3).mean(["repeat", "fold"]).min(),
    )
    yield "NumPy", partial(plain.tune_plsda, ds["rna"].values, classes, grid["keep"], 3, 10), float


def job_12():
    yield "asca: p of the interaction"
    ds = xs.datasets.make_factorial(levels=(4, 7), replicates=5, n_features=67)
    ours = partial(ds.sparse.asca, "diet * time", n_permutations=9999)
    yield "xsparse", ours, lambda fit: fit.p_value[-1]
    codes = [pd.factorize(ds[factor].values)[0] for factor in ("diet", "time")]
    yield "NumPy", partial(plain.asca, ds["metabolites"].values, *codes, 9999), lambda p: p[-1]


def job_13():
    yield "pls, dense: sum of covariances"
    yield from _pls(plain.unit)
    x, y = modules["rna"].values, modules["markers"].values

    def covariances(model):
        return np.linalg.norm(model.x_scores_.T @ plain.standardised(y), axis=1).sum()

    yield "scikit-learn", lambda: PLSRegression(3, tol=1e-14, max_iter=5000).fit(x, y), covariances


def _folds(n_folds):
    yield f"cross_validate pls, {n_folds} folds: squared error"
    ds = cohort(50_000, x=(500, 25), y=(20, 2)).isel(y_feature=slice(10))
    folds = np.arange(50_000) % n_folds
    ours = partial(ds.sparse.cross_validate, "pls", x="x", y="y", n_components=10, folds=folds)
    yield "xsparse", ours, lambda result: result.msep["y"].sel(component=10).mean()

    def theirs():
        with redirect_stdout(StringIO()):
            x, y = ds["x"].values, ds["y"].values
            return PLS(algorithm=2).cross_validate(x, y, 10, folds, _last_error, verbose=0)

    theirs()  # starts its worker processes
    yield "ikpls", theirs, lambda by_fold: np.mean(list(by_fold.values()))


def _last_error(true, predicted):
    return np.mean((true - predicted[-1]) ** 2)


job_15a, job_15b = partial(_folds, 10), partial(_folds, 100)


def _with_classes(ds, sizes, spread):
    """The samples in classes of these sizes, whose means differ a little in every feature."""
    rng, classes = np.random.default_rng(2), np.repeat(range(len(sizes)), sizes)
    for name in ds:
        ds[name] += rng.normal(0, spread, (len(sizes), ds[name].shape[1]))[classes]
    return ds.assign_coords(kind=("sample", classes)), classes


def job_16():
    yield "tune block_plsda: least error"
    ds = cohort(150, mrna=(200, 8), mirna=(184, 8), protein=(142, 8))
    ds, classes = _with_classes(ds, [45, 30, 75], 0.2)
    counts = [5, 10, 20, 40]
    arguments = {"x": list(ds), "y": "kind", "repeats": 3, "distance": "centroid"}
    ours = partial(ds.sparse.tune, "block_plsda", {"keep": dict.fromkeys(ds, counts)}, **arguments)
    yield (
        "xsparse",
        ours,
        lambda search: search.error.sel(component=2).mean(["repeat", "fold"]).min(),
    )
    blocks = [ds[name].values for name in ds]
    yield "NumPy", partial(plain.tune_diablo, blocks, classes, counts, 2, 3), float


def job_17():
    yield "asca, mixed: variance between subjects"
    ds, classes = _with_classes(cohort(42, rna=(1_000, 20)), [11, 10, 10, 11], 0.4)
    subjects = np.arange(42) % 12
    ds["rna"] += np.random.default_rng(3).normal(size=(12, 1_000))[subjects]
    ds.coords["subject"] = "sample", subjects
    ours = partial(ds.sparse.asca, "kind + (1|subject)", n_permutations=0)
    yield "xsparse", ours, lambda fit: fit.unit_variance["rna"].sum()
    yield "NumPy", partial(plain.subject_variances, ds["rna"].values, classes, subjects), np.sum


def job_18():
    yield "permutation_test oplsda: Q2"
    ds, classes = _with_classes(cohort(183, urine=(109, 8)), [100, 83], 0.2)
    folds = np.arange(183) % 5
    arguments = {"x": "urine", "y": "kind", "n_components": 3, "folds": folds}
    ours = partial(ds.sparse.permutation_test, "oplsda", 200, **arguments)
    yield "xsparse", ours, lambda test: test.statistic
    theirs = partial(plain.permute_plsda, ds["urine"].values, classes, folds, 3, 200)
    yield "NumPy", theirs, lambda q2: q2[0]


JOBS = {name[4:]: job for name, job in list(globals().items()) if name.startswith("job_")}


def report(numbers):
    print("| job | call: objective | xsparse | its objective | beside | speed-up | its objective |")
    print("| --- " * 7 + "|")
    warnings.simplefilter("ignore", xs.ConvergenceWarning)  # some jobs cap the iterations
    warnings.simplefilter("ignore", xs.GridWarning)
    for number in numbers:
        title, *contenders = JOBS[number]()
        (_, ours, reached), *others = [
            (name, seconds, float(objective(result)))
            for name, call, objective in contenders
            for seconds, result in [timed(call)]
        ]
        for name, seconds, theirs in others:
            print(
                f"| {number} | {title} | {ours * 1e3:.0f} ms | {reached:.7g} "
                f"| {name} | {seconds / ours:.1f}x | {theirs:.7g} |"
            )

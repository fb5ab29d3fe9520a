"""The papers' figures and findings, beside ours."""

import warnings

import numpy as np

import xsparse as xs
from xsparse.metrics import total_discordance, tucker_congruence

SEEDS = range(10)


def mean(measure, make, *arguments, **options):
    return np.mean([measure(make(*arguments, random_state=s, **options)) for s in SEEDS], axis=0)


def listed(values, digits):
    return ", ".join(f"{value:.{digits}f}" for value in values)


def saccenti():
    ds = xs.datasets.load("caldana")
    fit = ds.sparse.asca("light * time", center=False, permutation="raw", n_permutations=9999)
    shares = (
        100
        * np.r_[fit.sum_of_squares, fit.residual_sum_of_squares]
        / fit.total_sum_of_squares.item()
    )
    what = "plant data: % of mean, light, time, interaction, residual"
    yield what, "86.7, 0.86, 1.3, 2.1, 9.1", listed([100 - shares.sum(), *shares], 2)
    yield "plant data: p of the interaction", "0.0278", listed(fit.p_value[-1:], 4)


def van_deun_2011():
    lassos = 0.02, 0.04, 0.08, 0.12, 0.16
    grids = [
        [{"lasso": f} for f in lassos],
        [{"elitist_lasso": f} for f in (0.1, 0.25, 0.5, 1)],
        [{"group_lasso": f} for f in (0.1, 0.2, 0.3)],
        [{"lasso": f, "group_lasso": 0.1} for f in lassos],
    ]

    def correct(ds, penalty):
        fit = ds.sparse.sca(n_components=3, scale=False, n_starts=3, **penalty)
        truth = np.vstack([ds["true_gc"], ds["true_lc"]])
        found = np.vstack([fit.loadings["gc"], fit.loadings["lc"]])
        return 100 - 100 * total_discordance(truth, found) / truth.size

    def best(ds):
        return [max(correct(ds, penalty) for penalty in grid) for grid in grids]

    for kind, winner in ("within", "elitist"), ("between", "group"), ("both", "group + lasso"):
        what = f'zeros "{kind}": % correct by lasso, elitist, group, group + lasso'
        yield what, f"{winner} is best", listed(mean(best, xs.datasets.make_platforms, kind), 1)


def van_deun_2019():
    def congruence(ds):
        fits = (
            ds.sparse.wspca(weights="quality", cardinality=300, center=False, n_starts=3),
            ds.sparse.spca(keep=150, orthogonal=True, center=False),
        )
        return [
            tucker_congruence(ds.true_expression, f.loadings["expression"]).mean() for f in fits
        ]

    found = mean(congruence, xs.datasets.make_intensities, n_features=300)
    yield "mixed noise: congruence of wspca, spca", "wspca is higher", listed(found, 3)


def witten():
    def wrong(ds):
        common = {"n_components": 1, "center": False, "sample_l1_bound": 0.62}
        fits = ds.sparse.pmd(lasso=0.2, fused_lasso=2, **common), ds.sparse.pmd(keep=401, **common)
        return [total_discordance(ds.true_copy_number, f.loadings["copy_number"]) for f in fits]

    def stray(ds):
        fits = ds.sparse.cca(l1_bound=0.4), ds.sparse.cca()
        outside = ~ds["true_x"].any("true_component")
        return [50 * (fit.loadings["x"].where(outside) ** 2).sum() for fit in fits]

    found = mean(wrong, xs.datasets.make_copy_number)
    yield "A.3: wrong spots of 1,000, fused and not", "fusion finds the region", listed(found, 1)
    found = mean(stray, xs.datasets.make_paired)
    yield (
        "A.4: % of squared loadings on noise, sparse CCA and SVD",
        "sparse CCA is closer",
        listed(found, 1),
    )


def liquet():
    def wrong(ds):
        penalties = {"keep": 60}, {"keep_groups": 4}, {"keep_groups": 4, "l1_ratio": 0.6}
        fits = (
            ds.sparse.pls("genes", "markers", n_components=1, groups="module", **p)
            for p in penalties
        )
        return [total_discordance(ds["true_genes"], fit.loadings["genes"]) for fit in fits]

    found = mean(wrong, xs.datasets.make_modules, noise=3)
    yield (
        "noise 3: discordance of sPLS, gPLS, sgPLS",
        "gPLS has 20; sPLS is worse than sgPLS",
        listed(found, 1),
    )


def report():
    print("| paper | figure | published | xsparse |\n| --- | --- | --- | --- |")
    warnings.simplefilter("ignore", xs.EmptyComponentWarning)  # the strongest penalties of a grid
    for paper in van_deun_2011, van_deun_2019, witten, liquet, saccenti:
        for row in paper():
            print("|", " | ".join([paper.__name__.replace("_", " ").title(), *row]), "|")

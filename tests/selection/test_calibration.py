"""The resampling calls keep their promises on noise, and find what was planted."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsparse as xs
from benchmarks.calibration.designs import SCENARIOS
from benchmarks.calibration.validation import BATCHES, POOR, Call

pytestmark = pytest.mark.filterwarnings("ignore::xsparse.ConvergenceWarning")


def noise(seed, n=24, p=40, subject_effect=0.0):
    """Unrelated blocks and classes; each subject has three samples and one class."""
    rng, subject = np.random.default_rng(seed), np.arange(n) // 3
    blocks = {
        name: (
            ("sample", f"{name}_feature"),
            rng.normal(subject_effect * rng.normal(size=(n // 3, size))[subject]),
        )
        for name, size in (("x", p), ("y", 4))
    }
    return xr.Dataset(
        blocks,
        {
            "subject": ("sample", subject),
            "kind": ("sample", subject % 2),
            "visit": ("sample", np.arange(n) % 3),
        },
    )


def test_nested_plsda_scores_at_chance_where_plain_tuning_flatters():
    options = {"grid": {"keep": [1, 3, 10, 30, 100]}, "x": "x", "y": "kind"}
    nested, plain = np.transpose(
        [
            (
                ds.sparse.cross_validate("plsda", **options).error[-1],
                ds.sparse.tune("plsda", **options).mean_error[-1].min(),
            )
            for ds in (noise(seed, 42, 200) for seed in range(20))
        ]
    )
    assert abs(nested.mean() - 0.5) < 0.05
    assert plain.mean() < nested.mean() - 0.04


def test_holding_subjects_out_whole_removes_their_leak():
    runs = [noise(seed, 60, subject_effect=2) for seed in range(10)]
    leaky, honest = (
        np.mean(
            [
                ds.sparse.cross_validate("plsda", fold_by=by, x="x", y="kind").error[-1]
                for ds in runs
            ]
        )
        for by in (None, "subject")
    )
    assert leaky < 0.2
    assert abs(honest - 0.5) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("cca", {}),
        ("pls", {"x": "x", "y": "y"}),
        ("plsda", {"x": "x", "y": "kind"}),
        ("plsda", {"x": "x", "y": "visit"}),
    ],
    ids=str,
)
def test_p_values_are_uniform_on_noise(method, words, repeated):
    options = {
        "keep": 3,
        "n_components": 1,
        "folds": 2,
        "max_iter": 30,
        "unit": "subject" if repeated else None,
        **words,
    }
    p_values = np.array(
        [
            float(
                noise(seed, 36, subject_effect=2 * repeated)
                .sparse.permutation_test(method, 19, random_state=seed, **options)
                .p_value
            )
            for seed in range(80)
        ]
    )
    assert (
        stats.chisquare(
            np.bincount((np.rint(p_values * 20).astype(int) - 1) // 4, minlength=5)
        ).pvalue
        > 0.005
    )
    assert (p_values <= 0.05).sum() <= stats.binom.ppf(0.995, 80, 0.05)


@pytest.mark.parametrize("method", ["wspca", "spca", "pls"])
def test_stability_keeps_within_its_bound(method):
    false, found = [], []
    for seed in range(6):
        ds = xs.datasets.make_modules(random_state=seed).isel(gene=np.r_[60:72, 80:400])
        words = {
            "pls": {"x": "genes", "y": "markers"},
            "spca": {"block": "genes"},
            "wspca": {"block": "genes"},
        }[method]
        result = ds.sparse.stability(method, 30, n_components=1, random_state=seed, **words)
        assert result.n_selected[0].item() == pytest.approx(int(np.sqrt(332 * 0.8)))
        assert result.false_positive_bound[0] <= 1
        stable, true = result.stable["genes"].values[:, 0], ds["true_genes"].values[:, 0] != 0
        false.append((stable & ~true).sum())
        found.append(stable[true].mean())
    assert np.mean(false) <= 1
    assert np.mean(found) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_tuning_finds_the_planted_sparsity(seed):
    def best(ds, method, grid, **words):
        return ds.sparse.tune(
            method, grid, n_components=words.pop("rank", 1), **words
        ).sparse.best_params

    modules, xy = (
        xs.datasets.make_modules(noise=2.5, random_state=seed),
        {"x": "genes", "y": "markers"},
    )
    assert best(modules, "pls", {"keep_groups": [1, 2, 4, 8, 20]}, groups="module", **xy)[
        "keep_groups"
    ] in ([4], [8])
    assert best(modules, "spca", {"keep": [10, 30, 60, 100, 200, 400]}, block="genes")["keep"] in (
        60,
        100,
        200,
    )
    intensities = xs.datasets.make_intensities(50, 100, random_state=seed)
    grid = {"cardinality": [25, 50, 100, 150, 200]}
    assert (
        best(intensities, "wspca", grid, rank=2, weights="quality", center=False, n_starts=3)[
            "cardinality"
        ]
        == 100
    )
    paired = xs.datasets.make_paired(noise=0.15, random_state=seed)
    assert best(paired, "cca", {"keep": [2, 5, 20, 40, 100]})["keep"] in (20, 40)


AWKWARD = [
    "nested, unequal replicates",
    "between subjects, drifting covariate",
    "between subjects, dropouts",
    "between subjects, unequal replicates, scaled",
    "gaps of 25 and 2 %, interaction",
    "gaps of 30 % in the large group, scaled",
]


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.filterwarnings("ignore::xsparse.MissingDataWarning")
def test_asca_holds_its_level_on_awkward_designs(name):
    """A part of the calibration benchmark. With many features, any bias moves the mean p-value."""
    null = np.array([SCENARIOS[name].p_value(seed, 1000, False, 0) for seed in range(60)])
    assert (null <= 0.05).sum() <= stats.binom.ppf(0.995, 60, 0.05)
    assert null.mean() == pytest.approx(0.5, abs=2.6 * np.sqrt(1 / 12 / 60))
    assert all(SCENARIOS[name].p_value(seed, 1000, False, 0.5) <= 0.05 for seed in range(3))


@pytest.mark.parametrize("center", [True, False])
def test_gaps_in_the_same_samples_are_no_relation_between_blocks(center):
    call = Call(POOR, "cca", (("center", center),))
    null = np.array([call.p_value(seed, 20, False, 0) for seed in range(60)])
    assert (null <= 0.05).sum() <= stats.binom.ppf(0.995, 60, 0.05)
    assert abs(np.mean([call.held_out(seed, 20, False) for seed in range(20)])) < 0.15


ADJUSTED_FOR = (("adjust", "batch + numeric(age)"),)


def test_validation_with_adjust_is_at_chance_on_noise_with_strong_batches():
    def mean(method, options):
        call = Call(BATCHES, method, options)
        return np.mean([call.held_out(seed, 200, False) for seed in range(30)])

    assert mean("plsda", ()) < 0.4  # the batches and the age follow the class
    assert mean("plsda", ADJUSTED_FOR) == pytest.approx(0.5, abs=0.05)
    assert mean("pls", ADJUSTED_FOR) < 0
    assert abs(mean("cca", ADJUSTED_FOR)) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cca", "pls", "plsda"])
def test_permutation_tests_with_adjust_hold_their_level(method):
    call = Call(BATCHES, method, (*ADJUSTED_FOR, ("folds", 2)))
    null = np.array([call.p_value(seed, 300, False, 0) for seed in range(80)])
    assert (null <= 0.05).sum() <= stats.binom.ppf(0.995, 80, 0.05)
    assert null.mean() == pytest.approx(0.525, abs=2.6 * np.sqrt(1 / 12 / 80))


def test_groups_of_adjusted_noise_are_no_finding():
    """Residuals within pairs have half the degrees of freedom, and so correlate more by chance."""
    p_values = []
    for seed in range(40):
        ds = noise(seed, 24, 60).assign_coords(pair=("sample", np.arange(24) // 2))
        options = {"gamma": [0.6], "min_group_size": 2, "method": "pearson", "adjust": "pair"}
        scan = ds.sparse.gamma_scan("x", random_state=seed, **options)
        p_values.append(scan["p_value"].item())
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1

"""Steps on screens are those on all the columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import assert_same_fit, study
from xsparse.solvers.penalties.thresholds import BOUND, COUNT, GIVEN, unit_steps
from xsparse.solvers.rank_one import sides
from xsparse.solvers.rank_one.screening import Screens
from xsparse.solvers.rank_one.step import Steps


@pytest.mark.parametrize("seed", range(12))
def test_a_wandering_target_gets_the_full_step_each_time(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 20), 400
    matrices = rng.normal(size=(2, n, p)) * rng.lognormal(0, seed % 3 / 2, p)
    found = rng.normal(size=(seed % 2 * 2, p)) * (rng.random(p) < 0.02)
    nonnegative = rng.random(p) < 0.5 if seed % 4 > 1 else None
    screens = Screens(matrices, np.linalg.norm(matrices, axis=1), 6, found, nonnegative)

    runs = np.arange(6)
    kinds, amounts = np.tile([GIVEN, COUNT, BOUND], 2), np.tile([1.5 * n**0.5, 9, 2.5], 2)
    steps = Steps(np.empty(6, object), kinds, amounts)
    targets, thresholds, in_full = rng.normal(size=(6, n)), np.zeros((6, 1, 2)), []

    def covariances_of(rows):
        in_full.extend(rows)
        return covariances[rows]

    for _ in range(40):
        targets = targets + rng.choice([0.003, 0.03, 0.3], p=[0.7, 0.2, 0.1]) * rng.normal(size=n)
        deflation = rng.normal(size=(6, len(found)))
        covariances = np.einsum("ri,rij->rj", targets, matrices[runs // 3]) - deflation @ found
        scores = screens.step(steps, runs, targets, deflation, thresholds, covariances_of)

        if nonnegative is not None:
            covariances[nonnegative & (covariances < 0)] = 0
        vectors = np.empty((6, p))
        unit_steps(covariances, kinds, amounts, vectors, np.zeros((6, 1, 2)))
        assert_allclose(screens.vectors(runs), vectors, atol=1e-12)
        assert_allclose(screens.overlaps(runs), vectors @ found.T, atol=1e-12)
        assert_allclose(scores, np.einsum("rj,rij->ri", vectors, matrices[runs // 3]), atol=1e-11)
    assert len(in_full) < 0.8 * 6 * 40


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("spca", {"keep": 1}),  # a tie
        ("spca", {"keep": [5, 140, 9]}),  # too wide for a screen
        ("spca", {"l1_bound": 0.1, "nonnegative": True}),
        ("spca", {"lasso": 0.5, "orthogonal": True, "n_starts": 2}),
        ("pmd", {"keep": 7, "sample_l1_bound": 0.5}),
        ("cca", {"l1_bound": 0.3}),
    ],
    ids=str,
)
def test_fits_are_the_same_without_screens(method, arguments, holes, monkeypatch):
    ds = study(holes=holes)
    ds["genes"][:, 75:] = ds["genes"].values[:, :75]
    fit = getattr((ds if method == "cca" else ds[["genes"]]).sparse, method)
    monkeypatch.setattr(sides, "LEAST_CELLS", 0)
    screened = fit(n_components=3, **arguments)
    monkeypatch.setattr(sides, "LEAST_CELLS", np.inf)
    assert_same_fit(screened, fit(n_components=3, **arguments), 1e-10)

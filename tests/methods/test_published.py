"""The papers' figures, on their own data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_the_plant_data_splits_as_in_saccenti(public):
    ds = public("caldana")
    fit = ds.sparse.asca("light * time", center=False, permutation="raw", n_permutations=9999)
    parts = np.append(fit.sum_of_squares, fit.residual_sum_of_squares)
    shares = 100 * parts / float(fit.total_sum_of_squares)
    assert_allclose([100 - shares.sum(), *shares], [86.75, 0.85, 1.28, 2.05, 9.06], atol=0.005)
    assert_allclose(fit.p_value, [0.0001, 0.0001, 0.0278], atol=0.005)


def test_light_moves_the_two_groups_of_saccenti(public):
    gamma = {"light": 0.85, "time": 0.7, "light:time": 0.45}
    fit = public("caldana").sparse.gasca("light * time", gamma=gamma)
    table = fit.sel(effect="light").sparse.selected()
    sugars, acids = (set(part) for _, part in table.groupby("component")["feature"])
    assert len(sugars) == len(acids) == 14
    assert {"Fructose", "Glucose", "Glutamine"} <= sugars
    assert {"Glycolic-acid", "Phenylalanine", "Shikimate"} <= acids


@pytest.mark.parametrize("pair", [[4, 9], [10, 15]])
@pytest.mark.filterwarnings("ignore::xsparse.ConstantFeatureWarning")
def test_a_few_bins_separate_two_donors(public, pair):
    """Pairs with a few outlying spectra separate less well, unless the bins are scaled."""
    ds = public("metref")
    two = ds.isel(sample=ds["donor"].isin(np.unique(ds["donor"])[pair]))
    fit = two.sparse.gasca("donor", gamma=0.6, min_group_size=3).isel(effect=0, component=0)
    assert fit.p_value == 0.001
    assert 3 <= len(fit.sparse.selected()) <= 15
    low, high = sorted((s.values for _, s in fit.projected_scores.groupby("donor")), key=np.mean)
    assert (low[:, None] < high).mean() > 0.95


def test_urine_tells_gender_as_in_the_vignette_of_ropls(public):
    fit = public("sacurine").sparse.oplsda("metabolites", "gender", n_components=3)
    assert fit.scores.shape == (183, 3)
    assert fit["explained_variance_ratio"].sum() == pytest.approx(0.275, abs=0.0005)
    assert fit["y_explained_variance_ratio"].sum() == pytest.approx(0.73, abs=0.005)


def test_stimulations_are_told_apart_within_the_subjects_of_vac18(public):
    ds = public("vac18")
    (block,) = ds.data_vars
    options = {"x": block, "y": "stimulation", "n_components": 3, "keep": 30, "fold_by": "subject"}
    result = ds.sparse.cross_validate("plsda", adjust="subject", repeats=3, **options)
    assert ds[block].shape == (42, 1000)
    assert result["error"].sel(component=3).mean() < 0.75 / 2  # half of chance

"""The estimators keep scikit-learn's conventions, and give the methods' own numbers."""

import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import xsparse as xs
from tests.helpers import stacked, study
from xsparse.sklearn import SparsePCA, SparsePLS, SparsePLSDA, SparseSCA

each_estimator = pytest.mark.parametrize("kind", [SparseSCA, SparsePCA, SparsePLS, SparsePLSDA])


def table(ds):
    return pd.concat([ds[name].to_pandas() for name in ds.data_vars], axis=1)


@pytest.mark.slow
@each_estimator
@pytest.mark.filterwarnings("ignore::xsparse.XsparseWarning")
def test_scikit_learns_own_checks_pass(kind):
    results = check_estimator(kind(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


@each_estimator
def test_parameters_have_the_methods_names_and_defaults(kind):
    theirs = inspect.signature(getattr(xs, kind.method)).parameters
    ours = kind().get_params()
    assert all(theirs[name].default == value for name, value in ours.items() if name != "blocks")


def test_dense_pls_predicts_as_scikit_learns():
    ds = study()
    x, y = ds["genes"].values, ds["lipids"].values
    ours = SparsePLS(3, tol=1e-12).fit(x, y)
    theirs = PLSRegression(3, tol=1e-20, max_iter=10_000).fit(x, y)
    np.testing.assert_allclose(ours.predict(x), theirs.predict(x), atol=1e-6)
    np.testing.assert_allclose(x @ ours.coef_.T + ours.intercept_, ours.predict(x))


@pytest.mark.parametrize("form", ["list", "by column", "by block"])
def test_columns_go_to_their_blocks_in_any_order(form):
    ds = study()
    frame = table(ds).sample(frac=1, axis=1, random_state=0)
    names = ["genes" if column.startswith("gene") else "lipids" for column in frame]
    blocks = {
        "list": names,
        "by column": dict(zip(frame, names, strict=True)),
        "by block": {"genes": ds["gene"].values, "lipids": ds["lipid"].values},
    }[form]
    keep = {"genes": 6, "lipids": 2}
    estimator = SparseSCA(blocks=blocks, keep=keep).fit(frame)
    fit = ds.sparse.sca(keep=keep)
    expected = pd.DataFrame(stacked(fit).T, columns=table(ds).columns)
    np.testing.assert_allclose(estimator.components_, expected[frame.columns], atol=1e-6)
    np.testing.assert_allclose(estimator.transform(frame), fit.scores, atol=1e-6)
    assert set(estimator.fit_.sparse.selected()["feature"]) == set(fit.sparse.selected()["feature"])
    assert estimator.fit_.scores["sample"].values.tolist() == frame.index.tolist()


@pytest.mark.parametrize("width", [8, 12])
def test_groups_may_overlap(width):
    frame = study()["genes"].to_pandas().iloc[:, :40]
    groups = {f"set{k}": frame.columns[k : k + width] for k in range(0, 40, 8)}
    estimator = SparsePCA(1, groups=groups, keep_groups=1).fit(frame)
    chosen = frame.columns[estimator.components_[0] != 0]
    assert any(chosen.equals(members) for members in groups.values())


def test_they_work_in_a_pipeline_and_a_grid_search():
    ds = study()
    pipeline = make_pipeline(SparsePCA(3).set_output(transform="pandas"), LogisticRegression())
    search = GridSearchCV(pipeline, {"sparsepca__keep": [1, 10]}, cv=3)
    search.fit(table(ds), ds["diet"].values)
    assert search.best_score_ > 0.9
    assert search.best_estimator_[0].transform(table(ds)).columns[0] == "sparsepca0"

    search = GridSearchCV(SparsePLSDA(), {"keep": [1, 10]}, scoring="roc_auc", cv=3)
    assert search.fit(table(ds), ds["sex"].values).best_score_ > 0.9


@pytest.mark.parametrize(
    ("blocks", "message"),
    [({"gene00000": "a"}, "each column one block"), ({"nope": "a"}, "'nope'"), (["a"], "180")],
)
def test_a_bad_mapping_is_refused(blocks, message):
    with pytest.raises(ValueError, match=message):
        SparseSCA(blocks=blocks).fit(table(study()))

"""`block_pls` and `block_plsda` against the algorithm of Singh et al. in plain NumPy."""

import numpy as np
import pytest
import xarray as xr

import xsparse as xs
from tests.helpers import Reads, annotated, assert_same_up_to_sign, joined, soft, stacked, study

BOTH = ["genes", "lipids"]


def three_blocks(**shape):
    ds = study(**shape)
    markers = study(**shape | {"lipids": 10})["lipids"].values[:, ::2]
    return ds.assign(markers=(("sample", "marker"), markers))


def plain(blocks, links, keep, n_components):
    """The (sides, components) vectors and scores. The last block is y."""
    blocks, vectors, scores = list(blocks), [], []
    weights = np.ones((len(blocks), len(blocks)))
    weights[:-1, :-1] = links
    np.fill_diagonal(weights, 0)
    for _ in range(n_components):
        *xs_, y = blocks
        v = np.linalg.svd(np.hstack(xs_).T @ y, full_matrices=False)[2][0]
        w = [x.T @ y @ v for x in xs_] + [v]
        t = np.array([x @ u / np.linalg.norm(u) for x, u in zip(blocks, w, strict=True)])
        for _ in range(500):
            for k, x in enumerate(blocks):
                z = x.T @ (weights[k] @ t)
                if keep[k]:
                    z = soft(z, np.sort(np.abs(z))[-keep[k] - 1])
                w[k] = z / np.linalg.norm(z)
                t[k] = x @ w[k]
        hats = [np.outer(s, s) / (s @ s) for s in t[:-1]]
        blocks = [x - hat @ x for x, hat in zip(xs_, hats, strict=True)]
        blocks.append(y - np.mean(hats, axis=0) @ y)
        vectors.append(w)
        scores.append(t)
    return [np.transpose(side) for side in zip(*vectors, strict=True)], np.stack(scores, axis=-1)


@pytest.mark.parametrize("links", [0, 0.1, 1])
@pytest.mark.parametrize("keep", [(None, None), (9, 4)])
def test_block_pls_is_the_papers_algorithm(links, keep):
    ds = three_blocks()
    counts = dict(zip(BOTH, keep, strict=True)) if keep[0] else None
    fit = ds.sparse.block_pls(BOTH, "markers", n_components=3, links=links, keep=counts, tol=1e-12)
    blocks = [joined(ds[[name]], scale=True) for name in ds.data_vars]
    vectors, scores = plain(blocks, links, (*keep, None), 3)
    for name, expected in zip(ds.data_vars, vectors, strict=True):
        assert_same_up_to_sign(stacked(fit, blocks=[name]), expected, 1e-6)

    y = ds["markers"].values
    alone = [t @ np.linalg.lstsq(t, y - y.mean(axis=0))[0] + y.mean(axis=0) for t in scores[:-1]]
    np.testing.assert_allclose(fit.sparse.predict(ds)["markers"], np.mean(alone, axis=0), atol=1e-5)
    np.testing.assert_allclose(fit.sparse.predict(ds, per_block=True)["markers"], alone, atol=1e-5)


def test_a_sample_is_classified_by_the_blocks_that_it_has():
    ds = study()
    fit = ds.sparse.block_plsda(BOTH, "diet", keep=6)
    by_block = fit.sparse.predict(ds, per_block=True)
    assert (fit.sparse.predict(ds[["lipids"]]) == by_block.sel(data_block="lipids")).all()

    ds["lipids"][:20] = np.nan
    assert (fit.sparse.predict(ds)[:20] == by_block.sel(data_block="genes")[:20]).all()


def test_the_weightier_block_wins_a_split_vote():
    ds = study()
    ds["lipids"] += np.random.default_rng(0).normal(0, 4, ds["lipids"].shape)
    fit = ds.sparse.block_plsda(BOTH, "diet", keep=6)
    genes, lipids = fit.sparse.predict(ds, per_block=True).values
    assert (genes != lipids).any()
    assert fit["block_weights"].idxmax("data_block") == "genes"
    np.testing.assert_array_equal(fit.sparse.predict(ds), genes)


@pytest.mark.parametrize("groups", ["module", "pathway"])
def test_a_block_selects_whole_groups(groups):
    ds = annotated()
    options = {"keep_groups": {"genes": 2}, "groups": {"genes": groups}, "keep": {"lipids": 3}}
    fit = ds.sparse.block_plsda(BOTH, "diet", n_components=1, **options)
    chosen = fit.loadings["genes"].values[:, 0] != 0
    members = ds["pathway"].values if groups == "pathway" else np.eye(19, dtype=bool)[ds["module"]]
    whole = members[:, ~members[~chosen].any(axis=0)]
    assert 2 <= whole.shape[1] <= 3
    np.testing.assert_array_equal(whole.any(axis=1), chosen)
    assert np.count_nonzero(fit.loadings["lipids"]) == 3


def test_links_by_pair_have_no_direction():
    ds = three_blocks()
    blocks = [*BOTH, "markers"]
    links = {("lipids", "genes"): 1, ("genes", "markers"): 1, ("markers", "lipids"): 1}
    by_pair, bare = (ds.sparse.block_plsda(blocks, "diet", links=x, keep=4) for x in (links, 1))
    xr.testing.assert_allclose(by_pair.scores, bare.scores)


@pytest.mark.parametrize(
    ("x", "links", "message"),
    [
        (BOTH, {("genes", "lipid"): 1}, "'lipid'"),
        (BOTH, -0.1, "links"),
        (BOTH, {("genes", "lipids"): -1}, "links"),
        (BOTH, {("genes", "lipids"): 1, ("lipids", "genes"): 0.5}, "both 1 and 0.5"),
        (BOTH, {("genes", "genes"): 1}, "two different blocks"),
        (BOTH, [[0, 1], [1, 0]], "a number, or a dict"),
        ("genes", 0.1, "plsda"),
    ],
)
def test_bad_links_are_refused(x, links, message):
    with pytest.raises(ValueError, match=message):
        study().sparse.block_plsda(x, "diet", links=links)


@pytest.mark.parametrize("shape", [{"n": 36, "genes": 900, "lipids": 600}, {"n": 900, "genes": 40}])
def test_out_of_core_it_reads_about_as_often_as_cca(shape):
    ds = study(**shape)
    linked, canonical = (Reads(ds, {"sample": 300, "gene": 100, "lipid": 100}) for _ in "ab")
    with xs.set_options(memory_limit="100kB"):
        linked.ds.sparse.block_plsda(BOTH, "diet", keep=6)
        canonical.ds.sparse.cca(keep=6)
    assert linked.count <= canonical.count


def test_tall_blocks_that_are_slices_of_one_array_share_their_reads():
    reads = Reads(study(n=900, genes=40)[["genes"]], {"sample": 300})
    genes = reads.ds["genes"].drop_vars("module")
    halves = xr.Dataset({"a": genes[:, :20], "b": genes[:, 20:].rename(gene="other")})
    with xs.set_options(memory_limit="100kB"):
        halves.sparse.block_plsda(["a", "b"], "diet", keep=6)
    assert reads.count <= 3


def test_tuned_on_tcga_it_classifies_a_test_set_that_lacks_a_block(public):
    train, test = public("tcga_train"), public("tcga_test")
    blocks = list(train.data_vars)
    assert len(test.data_vars) < len(blocks)
    grid = {"keep": {block: [5, 20] for block in blocks}}
    with pytest.warns(xs.GridWarning):
        search = train.sparse.tune("block_plsda", grid, x=blocks, y="subtype", distance="centroid")
    fit = train.sparse.block_plsda(**search.sparse.best_params)
    assert (fit.sparse.predict(test) == test["subtype"]).mean() >= 0.9

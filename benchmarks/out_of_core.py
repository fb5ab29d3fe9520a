"""Reads, peak memory and time on stores beyond `memory_limit`, each job in a new process."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import dask
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xsparse as xs
from benchmarks.data import store
from benchmarks.timing import peak_bytes

WIDE, TALL, SQUARE = (1_000, 1_000_000), (2_000_000, 500), (30_000, 30_000)
LARGE = [
    *((TALL, job) for job in ["Gram pass", "sca", "spca", "cca", "pls", "plsda"]),
    *((TALL, job) for job in ["pls, float64 y", "block_plsda", "cross_validate pls"]),
    *((WIDE, job) for job in ["Gram pass", "asca", "sca", "wspca", "spca", "pmd", "cca"]),
    *((WIDE, job) for job in ["pls", "plsda", "block_plsda", "tune pls"]),
    *(((1_000, 20_000), job) for job in ["gpca", "gasca"]),
]
GROWTH = [
    *((shape, "spca") for shape in [(1_000, 100_000), (10_000, 100_000), (200_000, 500), SQUARE]),
    *(((1_000, 100_000), job) for job in ["spca of noise", "block_plsda", "cca of nine"]),
]


def gram_pass(x):
    """The floor: one float32 product of each chunk with itself."""
    wide = x.shape[0] < x.shape[1]
    product = dask.delayed(lambda chunk: (chunk @ chunk.T if wide else chunk.T @ chunk).sum())
    with threadpool_limits(1):
        dask.compute(*map(product, x.to_delayed().ravel()))


def run(job, ds, keep):
    five = {"n_components": 5}
    match job:
        case "Gram pass":
            return gram_pass(ds["x"].data)
        case "cca" | "cca of nine" | "block_plsda":
            x, half = ds["x"].drop_vars("module"), ds.sizes["feature"] // 2
            two = xr.Dataset({"a": x[:, :half], "b": x[:, half:].rename(feature="other")})
            if job == "block_plsda":
                return two.sparse.block_plsda(["a", "b"], "arm", keep=keep // 2, **five)
            # Nine components have four of noise, as the five of `block_plsda` have.
            return two.sparse.cca(keep=keep // 2, n_components=5 if job == "cca" else 9)
        case "pls" | "plsda":
            y = "response" if job == "pls" else "arm"
            return getattr(ds.sparse, job)("x", y, keep=keep, **five)
        case "pls, float64 y":
            return run("pls", ds.assign_coords(response=ds["response"].astype(float)), keep)
        case "cross_validate pls":
            return ds.sparse.cross_validate("pls", x="x", y="response", folds=10, keep=keep, **five)
        case "tune pls":
            grid = {"keep": list(range(50, 501, 50))}
            return ds.sparse.tune("pls", grid, x="x", y="response", **five)
        case "asca":
            return ds.sparse.asca("arm", n_components=1)
        case "gpca":
            return ds.sparse.gpca(gamma=0.3, min_group_size=20, **five)
        case "gasca":
            return ds.sparse.gasca("arm", n_components=1, gamma=0.1, rank=5, min_group_size=20)
        case "spca of noise":
            return ds.sparse.spca(keep=keep, n_components=1)
    return getattr(ds.sparse, job)(keep=keep, **five)


def measure(shape, job):
    (ds, truth), cells = store(*shape, signal="noise" not in job), []
    ds["x"].data = ds["x"].data.map_blocks(
        lambda chunk: cells.append(chunk.size) or chunk, meta=np.empty((0, 0), "f4")
    )
    warnings.simplefilter("ignore", xs.XsparseWarning)
    start = perf_counter()
    with xs.set_options(memory_limit="1GB", progress=False):
        fit = run(job, ds, np.count_nonzero(truth[0]))
    seconds, found = perf_counter() - start, ""
    if job in {"sca", "wspca", "spca", "pmd"}:
        chosen = fit.loadings["x"].values.any(axis=1)
        found = f"{chosen[truth.any(axis=0)].mean():.1%}"
    return seconds, sum(cells) / ds["x"].size, peak_bytes(), found


def report(jobs):
    print("| store | call | reads | peak memory | time | in Gram passes | planted features found |")
    print("| --- " * 7 + "|")
    floor, spawn = {}, multiprocessing.get_context("spawn")
    for shape, job in jobs:
        store(*shape, signal="noise" not in job)
        if job == "Gram pass":  # so that it finds the files cached, as the later jobs do
            store(*shape, signal=True)[0]["x"].sum().compute()
        with ProcessPoolExecutor(1, spawn) as process:
            seconds, reads, peak, found = process.submit(measure, shape, job).result()
        if job == "Gram pass":
            floor[shape] = seconds
        passes = f"{seconds / floor[shape]:.1f}" if shape in floor else ""
        print(
            f"| {shape[0]:,} x {shape[1]:,} | {job} | {reads:.1f} | {peak / 1e9:.2f} GB "
            f"| {seconds:.1f} s | {passes} | {found} |"
        )

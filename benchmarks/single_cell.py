"""Time and peak memory on sparse counts, beside scanpy's plain PCA, each in a new process."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from time import perf_counter

import anndata

import xsparse as xs
from benchmarks.data import cells
from benchmarks.timing import peak_bytes

# The cells, how they are held, the calls, and how often those take turns.
OURS = ["spca", "plsda", "predict"]
JOBS = [(50_000, None, ["scanpy", *OURS], 9), (500_000, "r", OURS, 1)]


def run(job, data, classifier=None):
    if job == "scanpy":
        import scanpy

        return scanpy.pp.pca(data, 10)
    ds = xs.from_anndata(data)
    if job == "spca":
        return ds.sparse.spca(n_components=10, keep=100)
    if job == "plsda":
        return ds.sparse.plsda("X", "kind", n_components=9, keep=100)
    return classifier.sparse.predict(ds).compute()


def measure(n, backed, job):
    path, driven = cells(n)
    data = anndata.read_h5ad(path, backed=backed)
    warnings.simplefilter("ignore", xs.ConstantFeatureWarning)  # some genes are never seen
    with xs.set_options(progress=False, memory_limit="4GB"):
        classifier = run("plsda", data[:2000].to_memory()) if job == "predict" else None
        if not backed:
            run(job, data[:2000].copy(), classifier)  # imports and compiles
        start = perf_counter()
        fit = run(job, data, classifier)
    seconds, found = perf_counter() - start, ""
    if job == "spca":
        found = f"{fit.loadings['X'].values[driven].any(axis=1).mean():.1%}"
    return seconds, peak_bytes(), found


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def report():
    print("| cells | held | call | time | peak memory | planted genes found |")
    print("| --- " * 6 + "|")
    for n, backed, jobs, n_rounds in JOBS:
        in_new_process(cells, n)
        rounds = [
            [in_new_process(measure, n, backed, job) for job in jobs] for _ in range(n_rounds)
        ]
        held = "on disk" if backed else "in memory"
        for job, runs in zip(jobs, zip(*rounds, strict=True), strict=True):
            seconds, peaks, found = zip(*runs, strict=True)
            cost = f"{median(seconds):.1f} s | {max(peaks) / 1e9:.2f} GB"
            print(f"| {n:,} | {held} | {job} | {cost} | {found[0]} |")

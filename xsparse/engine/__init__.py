"""The one place that knows NumPy from dask: passes, working sets and task batches."""

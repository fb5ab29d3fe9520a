"""Reading a dask array a second time within one graph, so that its chunks need not be held."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

from xsparse.arrays import Raw


def read_again(array: Raw, after: Raw) -> Raw:
    """The same array from tasks of its own, which wait until `after` has been computed."""
    import dask.array as da
    from dask.graph_manipulation import bind

    graph = dict(array.dask)
    tasks = {key: _as_tuple(task, graph) for key, task in graph.items()}
    return bind(da.Array(tasks, array.name, array.chunks, meta=array), after)


def _as_tuple(task: Any, graph: Mapping[Hashable, object]) -> object:
    """`bind` renames the inputs of a task that is a tuple, but misses those of a `Task`."""
    from dask.task_spec import GraphNode, TaskRef

    if not isinstance(task, GraphNode) or not task.dependencies:
        return task
    keys = list(task.dependencies)
    inputs = [key if key in graph else TaskRef(key) for key in keys]  # a cluster holds the others
    return partial(_run, task, keys), *inputs


def _run(task: Any, keys: Sequence[Hashable], *inputs: object) -> object:
    return task(dict(zip(keys, inputs, strict=True)))

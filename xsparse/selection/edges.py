"""Telling when the best point of a grid may lie beyond it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xsparse.exceptions import GridWarning, warn
from xsparse.labels.arguments.sparsity import BY_COMPONENT
from xsparse.methods.jobs import Job
from xsparse.selection.grid import Axis, Grid, most_components
from xsparse.selection.study import Study, attempt

COUNTS = ("n_components", "keep", "keep_groups", "cardinality")


def warn_of_edges(study: Study, grid: Grid, job: Job, best: dict[str, Any]) -> None:
    """Warn of each chosen value that is the least or greatest tried, but not the last there is."""
    edges = [edge for k in range(len(grid.axes)) for edge in _edges(study, grid, job, best, k)]
    if edges:
        warn(
            f"The best point is on the edge of the grid: {'; '.join(edges)}. A better one may lie "
            "beyond, so extend the grid that way.",
            GridWarning,
        )


def _edges(study: Study, grid: Grid, job: Job, best: dict[str, Any], k: int) -> Iterator[str]:
    axis = grid.axes[k]
    is_tunable = axis.argument in (*BY_COMPONENT, "n_components")
    if not (is_tunable and axis.is_numeric and len(axis.values) > 1):
        return
    chosen = best[axis.argument] if axis.block is None else best[axis.argument][axis.block]
    ends = ("smallest", min(axis.values), -1), ("largest", max(axis.values), 1)
    for word, end, direction in ends:
        if end not in np.atleast_1d(chosen):
            continue
        beyond = _beyond(axis, end, direction)
        if axis.argument == "n_components" and beyond > most_components(job):
            continue
        # The method's own checks know how far an argument can go.
        points = ((*point[:k], beyond, *point[k + 1 :]) for point in grid.points if point[k] == end)
        if any(isinstance(attempt(study.job, grid.changes(point)), Job) for point in points):
            where = f" for component {np.flatnonzero(np.equal(chosen, end))[0] + 1}"
            yield f"{axis.dim}={end:g} is the {word} tried{where if np.size(chosen) > 1 else ''}"


def _beyond(axis: Axis, end: float, direction: int) -> float:
    if axis.argument in COUNTS or end == 0:
        return end + direction
    return float(end * 1.01**direction)

"""Telling when the best point of a grid may lie beyond it."""

from collections.abc import Mapping

from xsparse.exceptions import GridWarning, warn
from xsparse.labels.arguments.checks import is_list
from xsparse.labels.arguments.sparsity import BY_COMPONENT
from xsparse.selection.grid import Axis, Candidates
from xsparse.selection.study import Study
from xsparse.validation.failures import Failure, attempt

COUNTS = ("n_components", "keep", "keep_groups", "cardinality")


def warn_of_edges(study: Study, candidates: Candidates, best: Mapping[str, object]) -> None:
    """Warn of each chosen value that is the least or greatest tried, but not the last there is."""
    edges = []
    for a, axis in enumerate(candidates.grid.axes):
        if axis.argument not in (*BY_COMPONENT, "n_components") or len(axis.numbers) < 2:
            continue
        chosen = _chosen_values(axis, best)
        ends = [("smallest", min(axis.numbers), -1), ("largest", max(axis.numbers), 1)]
        for word, end, direction in ends:
            if end in chosen and _could_go_on(study, candidates, a, end, direction):
                components = [str(r + 1) for r, value in enumerate(chosen) if value == end]
                where = f" for component {' and '.join(components)}" if len(chosen) > 1 else ""
                edges.append(f"{axis.dim}={end:g} is the {word} tried{where}")
    if edges:
        warn(
            f"The best point is on the edge of the grid: {'; '.join(edges)}. A better one may lie "
            "beyond, so extend the grid that way.",
            GridWarning,
        )


def _chosen_values(axis: Axis, best: Mapping[str, object]) -> list[object]:
    """The one that was chosen along an axis, or one for each component."""
    chosen = best[axis.argument]
    if isinstance(chosen, Mapping):
        chosen = chosen[axis.block]
    return list(chosen) if is_list(chosen) else [chosen]


def _could_go_on(study: Study, candidates: Candidates, a: int, end: float, direction: int) -> bool:
    """Whether a value just beyond one end of axis `a` would be valid."""
    grid = candidates.grid
    argument = grid.axes[a].argument
    beyond = end + direction if argument in COUNTS or end == 0 else end * 1.01**direction
    first = candidates.first
    if argument == "n_components" and beyond > first.method.most_components(first.inputs):
        return False

    # The method's own checks know how far an argument can go.
    for point in grid.points:
        if point[a] == end:
            moved = grid.changes([*point[:a], beyond, *point[a + 1 :]])
            if not isinstance(attempt(study.problem, moved), Failure):
                return True
    return False

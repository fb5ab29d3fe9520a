"""Finding the numbers of a correction in as few passes as the tiles allow.

In one pass, each tile goes through all the steps whose numbers it can find by itself, and adds its
sums for the next. So adjusting is free where tiles hold whole columns, as the first read of a fit
does it on the way. Medians have no sums, and need tiles that hold their rows or columns whole.
"""

from collections.abc import Sequence
from functools import partial

from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.correction import Correction
from xsparse.engine.correcting.step import Need
from xsparse.engine.reading.opening import OpenData
from xsparse.engine.reading.passes import TileFunction, Totals
from xsparse.engine.reading.source import Cells, Source
from xsparse.engine.reading.tiling import Layout, Place, Tiling, spilled_bytes
from xsparse.engine.running.budget import require
from xsparse.engine.sparse.correcting import Corrected
from xsparse.exceptions import PerformanceWarning, warn

MOST_SILENT_PASSES = 2


def estimated(correction: Correction, data: OpenData) -> Correction:
    """The correction with all its numbers known."""
    if not any(chain.needs for chain in correction.chains.values()):
        return correction
    if isinstance(data, Source):
        _, findings = correction.advance(data.cells(), "everything")
        return correction.learned(findings)
    if sparse := Corrected.of(data, correction):
        return sparse.correction

    for layout in plan(correction, data.layout, to_the_end=True):
        correction = _after_pass(correction, data.in_layout(layout))
    return correction


def ready_for_tiles(correction: Correction, tiling: Tiling) -> Correction:
    """The correction with only those numbers unknown that each tile can find by itself."""
    for layout in plan(correction, tiling.layout):
        correction = _after_pass(correction, tiling.in_layout(layout))
    return correction


def plan(correction: Correction, layout: Layout, *, to_the_end: bool = False) -> list[Layout]:
    """The layout of each pass that is needed, where the data's own tiles have this one."""
    needs = [chain.needs for chain in correction.chains.values()]
    passes: list[Layout] = []
    while True:
        unmet = [n for n in needs if len(n) > (0 if to_the_end else _n_met_alone(n, layout))]
        if not unmet:
            return passes
        is_stuck = not any(_n_met(of_block, layout) for of_block in unmet)
        passes.append(unmet[0][0].per if is_stuck else layout)
        needs = [of_block[_n_met(of_block, passes[-1]) :] for of_block in needs]


def _n_met_alone(needs: Sequence[Need], layout: Layout) -> int:
    """How many of a block's needs each tile meets by itself."""
    return next((k for k, need in enumerate(needs) if not need.is_met_by(layout)), len(needs))


def _n_met(needs: Sequence[Need], layout: Layout) -> int:
    """How many of them a pass meets."""
    count = _n_met_alone(needs, layout)
    return count + (count < len(needs) and needs[count].is_additive)


def _after_pass(correction: Correction, tiling: Tiling) -> Correction:
    def function_at(place: Place) -> TileFunction | None:
        part = correction.at(*place)
        is_wanted = any(chain.needs for chain in part.chains.values())
        return partial(findings_of, part, tiling.layout) if is_wanted else None

    return correction.learned(tiling.total(function_at))


def findings_of(correction: Correction, layout: Layout, cells: Cells) -> Totals:
    """What one tile gives towards the correction's needs."""
    _, findings = correction.advance(cells, layout)
    return findings


def announce_cost(correction: Correction, data: OpenData) -> None:
    """Before large data is read, refuse what cannot be held, and warn of what is slow."""
    if isinstance(data, Source):
        return
    n_coefficients = sum(
        step.model.term_of_cell.size * (columns.stop - columns.start)
        for _, columns, step in correction.steps(Adjust)
    )
    remedy = "Adjust for factors with fewer levels, select fewer features"
    require(16 * n_coefficients, "Holding each feature's effects under adjust", remedy)

    passes = plan(correction, data.layout)
    if len(passes) > MOST_SILENT_PASSES:
        warn(
            f"These steps of normalize and adjust wait for each other, and read the data "
            f"{len(passes)} more times. Raise memory_limit, or use fewer steps.",
            PerformanceWarning,
        )
    size = sum(spilled_bytes(data.source, layout) for layout in set(passes) - {data.layout})
    if size:
        warn(
            f"The medians of normalize='pqn' need whole samples and whole features, so "
            f"{size / 1e6:,.1f} MB are first copied to the temporary folder. Raise memory_limit, "
            "or use 'total', which needs no copy.",
            PerformanceWarning,
        )

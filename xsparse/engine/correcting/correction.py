"""The steps of all the blocks, for the whole of the data or a part of it."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from xsparse.arrays import Floats, Ints
from xsparse.engine.correcting.adjusting import Adjust
from xsparse.engine.correcting.step import Extent, Need, Step
from xsparse.engine.reading.passes import Totals
from xsparse.engine.reading.source import Cells

StepT = TypeVar("StepT", bound=Step)

ALL = slice(None)


class Chain(NamedTuple):
    """The steps of one block, and the columns that it takes."""

    columns: slice
    steps: list[Step]
    first_row: int = 0
    first_column: int = 0
    """Where in the block this part of it begins, if it was cut by slices."""

    @property
    def needs(self) -> list[Need]:
        return [need for step in self.steps for need in step.needs]

    def find(self, kind: type[StepT]) -> StepT | None:
        """Its first step of a kind."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def at(self, rows: slice | Ints, columns: slice | Ints) -> "Chain | None":
        """The same for a part of the joined blocks, or None if that has none of this one."""
        own = self.columns
        within: slice | Ints
        if isinstance(columns, slice):
            first, last, _ = columns.indices(sys.maxsize)
            start = max(own.start, first) - first
            stop = min(own.stop, last) - first
            within = slice(first + start - own.start, first + stop - own.start)
        else:
            start, stop = np.searchsorted(columns, [own.start, own.stop]).tolist()
            within = columns[start:stop] - own.start
        if start >= stop:
            return None
        steps = [step.at(rows, within) for step in self.steps]
        return Chain(slice(start, stop), steps, _start(rows), _start(within))


def _start(positions: slice | Ints) -> int:
    return positions.start or 0 if isinstance(positions, slice) else 0


@dataclass(frozen=True, order=True)
class Finding:
    """In the totals of a pass, the key for what some rows or columns gave towards a need."""

    block: int
    need: int
    """Its place among the block's needs before the pass."""
    start: int
    """The first of those rows or columns."""
    is_final: bool
    """Whether these are the numbers themselves, and not sums."""


@dataclass(frozen=True)
class Correction:
    """The chain of each block that has one, by the block's number. With none it does nothing."""

    chains: Mapping[int, Chain] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.chains)

    @property
    def is_by_sample(self) -> bool:
        """Whether it does the same to a sample whichever others there are."""
        needs = [need for chain in self.chains.values() for need in chain.needs]
        return all(need.is_met_by("rows") for need in needs)

    def __call__(self, cells: Cells) -> Cells:
        """The corrected cells. Numbers that are not known yet are estimated from these alone."""
        corrected, _ = self.advance(cells, "everything")
        return corrected

    def at(self, rows: slice | Ints | None, columns: slice | Ints = ALL) -> "Correction":
        """The same for a part of the data. The columns must be in rising order."""
        rows = ALL if rows is None else rows
        parts = {k: chain.at(rows, columns) for k, chain in self.chains.items()}
        return Correction({k: chain for k, chain in parts.items() if chain is not None})

    def repeated(self, count: int, width: int) -> "Correction":
        """The same for `count` copies of blocks of this total `width`, side by side."""
        chains = []
        for shift in range(0, count * width, width):
            for chain in self.chains.values():
                columns = slice(chain.columns.start + shift, chain.columns.stop + shift)
                chains.append(chain._replace(columns=columns))
        return Correction(dict(enumerate(chains)))

    def advance(self, cells: Cells, extent: Extent) -> tuple[Cells, Totals]:
        """Take cells through the steps as far as their `extent` allows, and say what they gave."""
        if not self:
            return cells, {}
        values = cells.values.astype(float)
        if cells.weights is not None:
            values[~(cells.weights > 0)] = np.nan  # such a cell may hold anything

        findings: Totals = {}
        for k, chain in self.chains.items():
            weights = None if cells.weights is None else cells.weights[:, chain.columns]
            findings |= _advance(k, chain, Cells(values[:, chain.columns], weights), extent)
        return Cells(values, cells.weights), findings

    def learned(self, totals: Totals) -> "Correction":
        """The correction with the needs met that a pass has findings for."""
        findings = sorted(key for key in totals if isinstance(key, Finding))
        chains = {}
        for k, chain in self.chains.items():
            steps = list(chain.steps)
            for need in sorted({key.need for key in findings if key.block == k}):
                position = next(place for place, step in enumerate(steps) if step.needs)
                step = steps[position]
                keys = [key for key in findings if (key.block, key.need) == (k, need)]
                parts = [totals[key] if key.is_final else step.numbers(totals[key]) for key in keys]
                steps[position] = step.learned(np.concatenate(parts, axis=-1))
            chains[k] = chain._replace(steps=steps)
        return Correction(chains)

    def after_training(self, trained: "Correction") -> "Correction":
        """The same for new samples, with all that the training samples have settled."""
        chains = {}
        for k, chain in self.chains.items():
            pairs = zip(chain.steps, trained.chains[k].steps, strict=True)
            steps = [step for own, learnt in pairs for step in own.after_training(learnt)]
            chains[k] = chain._replace(steps=steps)
        return Correction(chains)

    def normalizing(self) -> "Correction":
        """Its steps without the adjustment."""
        return Correction(
            {
                k: chain._replace(steps=[s for s in chain.steps if not isinstance(s, Adjust)])
                for k, chain in self.chains.items()
            }
        )

    def restoring(self) -> "Correction":
        """What puts back the effects that it takes out."""
        chains = {}
        for k, chain in self.chains.items():
            if adjust := chain.find(Adjust):
                chains[k] = chain._replace(steps=[adjust.reversed()])
        return Correction(chains)

    def begun_as(self, first: "Correction") -> "Correction":
        """The same, with the steps of `first` in the place of each chain's leading ones."""
        chains = {}
        for k, chain in self.chains.items():
            leading = first.chains[k].steps
            chains[k] = chain._replace(steps=leading + chain.steps[len(leading) :])
        return replace(self, chains=chains)

    def steps(self, kind: type[StepT]) -> Iterator[tuple[int, slice, StepT]]:
        """Each block that has a step of this kind: its number, its columns and that step."""
        for k, chain in self.chains.items():
            if step := chain.find(kind):
                yield k, chain.columns, step


def _advance(block: int, chain: Chain, cells: Cells, extent: Extent) -> Totals:
    """`Correction.advance` for one block, whose values are changed in place."""
    findings: dict[Finding, Floats] = {}
    for step in chain.steps:
        for need in step.needs:
            start = chain.first_row if need.per == "rows" else chain.first_column
            key = Finding(block, len(findings), start, is_final=need.is_met_by(extent))
            if not key.is_final:
                return {**findings, key: step.sums(cells)} if need.is_additive else findings
            findings[key] = step.estimate(cells)
            step = step.learned(findings[key])
        step.apply(cells.values)
    return findings

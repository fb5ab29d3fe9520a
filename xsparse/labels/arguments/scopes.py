"""Which blocks and components a strength or count applies to."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xsparse.arrays import Bools, Floats
from xsparse.labels.arguments.checks import by_key, number, per_component


class Scope(NamedTuple):
    """One value of an argument, not yet checked, and the adjacent blocks that it covers."""

    blocks: slice
    value: object


@dataclass(frozen=True)
class Scopes:
    """Spreads an argument that is a number, a list by component, or a dict by block of either."""

    block_names: list[Hashable]
    n_components: int

    bare: list[slice]
    """A value that is not in a dict covers each of these runs of blocks."""

    @classmethod
    def joint(cls, block_names: list[Hashable], n_components: int) -> Self:
        """For blocks that form one matrix, all of which a bare value covers."""
        return cls(block_names, n_components, bare=[slice(0, len(block_names))])

    def of(self, name: str, argument: object) -> list[Scope]:
        if argument is None:
            return []
        if not isinstance(argument, Mapping):
            return [Scope(blocks, argument) for blocks in self.bare]
        by_block = enumerate(by_key(name, argument, self.block_names, "block"))
        return [Scope(slice(k, k + 1), value) for k, value in by_block if value is not None]

    def covered(self, name: str, argument: object) -> Bools:
        """For each block, whether the argument has a value for it."""
        covered = np.zeros(len(self.block_names), bool)
        for scope in self.of(name, argument):
            covered[scope.blocks] = True
        return covered

    def table(self, name: str, argument: object, high: float = np.inf) -> Floats:
        """The checked numbers as (components, blocks), with zero for what is not given."""
        table = np.zeros((self.n_components, len(self.block_names)))
        for scope in self.of(name, argument):
            for r, value in enumerate(per_component(name, scope.value, self.n_components)):
                if value is not None:
                    table[r, scope.blocks] = number(name, value, 0, high)
        return table

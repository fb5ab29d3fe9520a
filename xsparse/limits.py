"""The most that can be asked for. Each is far above real use, and far below what ends in a hang."""

from typing import Literal, TypeAlias

Limited: TypeAlias = Literal[
    "components",
    "starts",
    "permutations of a design",
    "permutations that refit",
    "resamples",
    "repeats",
    "folds of cells",
    "grid points",
    "fits in one search",
    "characters in a formula",
    "terms in a formula",
    "factors in a term",
    "products in expanding a formula",
]

LIMITS: dict[Limited, int] = {
    "components": 10_000,
    "starts": 100_000,
    "permutations of a design": 10_000_000,
    "permutations that refit": 1_000_000,
    "resamples": 100_000,
    "repeats": 10_000,
    "folds of cells": 10_000,
    "grid points": 100_000,
    "fits in one search": 10_000_000,
    "characters in a formula": 20_000,
    "terms in a formula": 2_000,
    "factors in a term": 50,
    "products in expanding a formula": 100_000,
}

# A compressed file may always expand to so many bytes, and past that by so many times its size.
ALWAYS_EXPANDS_TO = 200_000_000
MOST_EXPANSION = 250

# A worksheet may always span so many cells, and past that so many for each that is filled.
ALWAYS_SPANS = 5_000_000
MOST_SPAN = 100


def limited(count: int, what: Limited, argument: str) -> int:
    """The count, if it is within the limit."""
    if count > LIMITS[what]:
        raise ValueError(
            f"{argument} asks for more than the limit of {LIMITS[what]:,} {what}. Ask for fewer."
        )
    return count

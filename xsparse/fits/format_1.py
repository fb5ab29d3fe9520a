"""What fits of format 1 did not record. These facts are frozen, so a new method adds none.

A fit that was saved in format 1 differs from one of today in these ways:

- It has no traits. `traits` gives them.
- It may describe its scorer differently. `scorer` gives the one to use.
- It has no model for filling gaps. `format_1_gaps.py` estimates one.
- Its `asca` and `gasca` filled gaps with the mean, and have no error terms or tests of groups.
  That needs no code here, as a fit is only ever asked what it holds.
"""

from xsparse.arrays import Floats
from xsparse.labels.results.traits import Traits
from xsparse.solvers.scores.scoring import Scorer

_TRAITS = {
    "wspca": Traits(takes_cell_weights=True),
    "cca": Traits(scores="per_block"),
    "pls": Traits(response="values"),
    "plsda": Traits(response="classes"),
    "asca": Traits(scores="per_effect"),
    "gasca": Traits(scores="per_effect"),
}

WITHOUT_GAP_MODEL = frozenset({"spca", "pmd", "cca", "pls", "plsda"})
"""The methods that store a model for filling gaps today, but did not in format 1."""

WITH_SHRUNK_SCORES = frozenset({"spca", "pmd"})
"""Those of them whose scores had shrunk with the gaps in the training data."""

_WITH_UNDAMPED_WEIGHTS = frozenset({"sca"})


def traits(method: str) -> Traits:
    """The traits that the method would record today. An unknown method gets the defaults."""
    return _TRAITS.get(method, Traits())


def scorer(method: str, kind: str, score_map: Floats, *, has_weights: bool) -> Scorer | None:
    """The scorer to use in place of the one that was stored, or None if that one is right."""
    if kind == "nipals":  # The map holds the overlaps of the components, and not their inverse.
        return Scorer.deflating(score_map)
    if has_weights and method in _WITH_UNDAMPED_WEIGHTS:
        return Scorer("damped", score_map)
    return None

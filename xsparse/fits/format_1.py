"""What fits saved in format 1 did not record. These facts are frozen: a new method adds none."""

from xsparse.labels.results.traits import Traits

_TRAITS = {
    "wspca": Traits(takes_cell_weights=True),
    "cca": Traits(scores="per_block"),
    "pls": Traits(response="values"),
    "plsda": Traits(response="classes"),
    "asca": Traits(scores="per_effect"),
    "gasca": Traits(scores="per_effect"),
}


def traits(method: str) -> Traits:
    """The traits that the method would record today."""
    return _TRAITS.get(method, Traits())

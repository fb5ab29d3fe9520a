"""The one list of methods. `tune` and its kin look a method up here by its name."""

from xsparse.methods.asca import Asca
from xsparse.methods.cca import SparseCca
from xsparse.methods.gasca import GroupwiseAsca
from xsparse.methods.gpca import GroupwisePca
from xsparse.methods.pls import SparsePls
from xsparse.methods.plsda import SparsePlsda
from xsparse.methods.pmd import PenalisedDecomposition
from xsparse.methods.sca import SparseSca
from xsparse.methods.shared.method import Method
from xsparse.methods.spca import SparsePca
from xsparse.methods.wspca import WeightedSparsePca

METHODS: dict[str, type[Method]] = {
    "sca": SparseSca,
    "wspca": WeightedSparsePca,
    "spca": SparsePca,
    "pmd": PenalisedDecomposition,
    "cca": SparseCca,
    "pls": SparsePls,
    "plsda": SparsePlsda,
    "asca": Asca,
    "gasca": GroupwiseAsca,
    "gpca": GroupwisePca,
}

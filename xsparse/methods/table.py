"""The one list of methods. `tune` and its kin look a method up here by its name."""

from xsparse.methods.asca import Asca
from xsparse.methods.cca import SparseCca
from xsparse.methods.gasca import GroupwiseAsca
from xsparse.methods.gpca import GroupwisePca
from xsparse.methods.pmd import PenalisedDecomposition
from xsparse.methods.sca import SparseSca
from xsparse.methods.shared.method import Method
from xsparse.methods.spca import SparsePca
from xsparse.methods.supervised.block_pls import BlockPls
from xsparse.methods.supervised.block_plsda import BlockPlsda
from xsparse.methods.supervised.opls import OrthogonalPls
from xsparse.methods.supervised.oplsda import OrthogonalPlsda
from xsparse.methods.supervised.pls import SparsePls
from xsparse.methods.supervised.plsda import SparsePlsda
from xsparse.methods.wspca import WeightedSparsePca

METHODS: dict[str, type[Method]] = {
    "sca": SparseSca,
    "wspca": WeightedSparsePca,
    "spca": SparsePca,
    "pmd": PenalisedDecomposition,
    "cca": SparseCca,
    "pls": SparsePls,
    "plsda": SparsePlsda,
    "block_pls": BlockPls,
    "block_plsda": BlockPlsda,
    "opls": OrthogonalPls,
    "oplsda": OrthogonalPlsda,
    "asca": Asca,
    "gasca": GroupwiseAsca,
    "gpca": GroupwisePca,
}

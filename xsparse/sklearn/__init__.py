"""Estimators for scikit-learn's pipelines and searches. They need the extra `sklearn`.

Each passes its arguments on to the method of its kind, whose docstring describes them. After
``fit``, the attribute ``fit_`` is the labelled result.
"""

from xsparse.exceptions import optional

optional("sklearn", "sklearn", "xsparse.sklearn")

from xsparse.sklearn.estimators import SparsePCA, SparsePLS, SparsePLSDA, SparseSCA  # noqa: E402

__all__ = ["SparsePCA", "SparsePLS", "SparsePLSDA", "SparseSCA"]

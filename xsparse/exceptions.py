"""The package's warnings, and helpers for the wording of its errors."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType


class XsparseWarning(UserWarning):
    """Base class of every warning that xsparse gives."""


class ConvergenceWarning(XsparseWarning):
    """An iteration stopped at `max_iter`."""


class RankWarning(XsparseWarning):
    """The data hold fewer components than were asked for, or one repeats another."""


class EmptyComponentWarning(XsparseWarning):
    """A component has no feature left."""


class ConstantFeatureWarning(XsparseWarning):
    """A feature does not vary, so it gets a zero loading."""


class MissingDataWarning(XsparseWarning):
    """Missing cells were filled in, or a whole block or sample was absent."""


class NormalizationWarning(XsparseWarning):
    """A block looks like raw counts, and its samples' totals differ widely."""


class DesignWarning(XsparseWarning):
    """The design, or the folds, limit what can be tested or estimated."""


class UnmatchedWarning(XsparseWarning):
    """Some labels of one table have no match in another."""


class FailedFitWarning(XsparseWarning):
    """Some grid points or resamples could not be fitted, and were left out."""


class GridWarning(XsparseWarning):
    """The best point of a search lies on an edge of its grid."""


class GuessWarning(XsparseWarning):
    """A file could be read in more than one way."""


class RenamedWarning(XsparseWarning):
    """A name in the input is spelled differently in the result."""


class PerformanceWarning(XsparseWarning):
    """The fit will read data that is too large to keep many times over."""


def warn(message: str, category: type[XsparseWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, and a count of the rest."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(
    kind: str, name: object, known: Iterable[object], hint: str | None = None
) -> ValueError:
    """The error for a name that is not among `known`, with a hint or else the nearest that is."""
    names = list(known)
    by_spelling = {str(item).lower(): item for item in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_spelling, n=1, cutoff=0.5)
    if hint is None:
        hint = f" Did you mean {listing([by_spelling[nearest[0]]])}?" if nearest else ""
    choices = f"Choose from {listing(names, 12)}." if names else "There are none to choose from."
    return ValueError(f"Unknown {kind} {name!r}.{hint} {choices}")


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = "scikit-learn" if module == "sklearn" else module.replace("_", "-")
        raise ImportError(
            f"{purpose} needs {package}: pip install {package}, or install xsparse[{extra}]."
        ) from error

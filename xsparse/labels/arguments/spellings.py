"""What other programs call our arguments and their values, so that an error can say ours."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from xsparse.exceptions import unknown

P = ParamSpec("P")
R = TypeVar("R")

# Keys are in lower case, without dots or underscores. The first of ours that applies is named.
ARGUMENTS = {
    "ncomp": ["n_components"],
    "ncomps": ["n_components"],
    "npcs": ["n_components"],
    "nmodes": ["n_components"],
    "k": ["n_components"],
    "r": ["n_components"],
    "predi": ["n_components"],
    "orthoi": ["n_components"],
    "design": ["links"],
    "keepx": ["keep", "keep_groups"],
    "keepy": ["keep"],
    "testkeepx": ["grid"],
    "testkeepy": ["grid"],
    "indblockx": ["groups"],
    "indblocky": ["groups"],
    "alphax": ["l1_ratio"],
    "alphay": ["l1_ratio"],
    "sumabs": ["l1_bound"],
    "sumabsv": ["l1_bound"],
    "sumabsu": ["sample_l1_bound"],
    "penaltyx": ["l1_bound"],
    "penaltyz": ["l1_bound"],
    "vpos": ["nonnegative"],
    "orth": ["orthogonal"],
    "chrom": ["segments"],
    "nrstarts": ["n_starts"],
    "niter": ["max_iter"],
    "standardize": ["scale"],
    "scalec": ["scale"],
    "dist": ["distance"],
    "nrepeat": ["repeats"],
    "nfolds": ["folds"],
    "cv": ["folds"],
    "crossvali": ["folds"],
    "validation": ["folds"],
    "nperms": ["n_permutations"],
    "nperm": ["n_permutations"],
    "permi": ["n_permutations"],
    "seed": ["random_state"],
    "unit": ["fold_by"],
    "foldby": ["unit"],
    "subject": ["unit", "fold_by"],
    "multilevel": ["unit", "adjust", "fold_by"],
    "logratio": ["normalize"],
    "normalise": ["normalize"],
    "offset": ["pseudocount"],
    "batch": ["adjust"],
}
ADVICE = {
    "orthoi": " It counts the predictive components too.",
    "keepy": " For y, give a dict by block, as in keep={'x': 10, 'y': 5}.",
    "testkeepx": " As in grid={'keep': [5, 10, 20]}.",
    "sumabs": " It is a fraction of the root of the feature count.",
    "sumabsv": " Divide by the root of the feature count.",
    "sumabsu": " Divide by the root of the sample count.",
    "unit": " It keeps each subject's samples in one fold.",
}
_UNIT_VARIANCE = (
    *("auto", "autoscale", "autoscaling", "uv", "unit", "unitvariance"),
    *("standard", "sd", "std", "zscore", "true"),
)
VALUES: dict[str, dict[str, object]] = {
    "scale": dict.fromkeys(_UNIT_VARIANCE, True)
    | dict.fromkeys(("none", "center", "false"), False),
    "center": {"mean": True, "true": True, "none": False, "false": False},
    "normalize": dict.fromkeys(("tss", "tic", "sum", "cpm"), "total")
    | dict.fromkeys(("log1p", "log2", "log10", "ln"), "log"),
    "distance": {"maxdist": "max", "centroidsdist": "centroid"},
}


def _plain(name: object) -> str:
    return str(name).lower().replace(".", "").replace("_", "").replace("-", "")


def unknown_value(argument: str, value: object, options: Collection[object]) -> ValueError:
    """The error for a value that is not among the options."""
    ours = VALUES.get(argument, {}).get(_plain(value))
    hint = None if ours is None else f" Here that is {argument}={ours!r}."
    return unknown(argument, value, options, hint)


def unknown_argument(
    function: str, name: str, known: Collection[str], of_the_call: Collection[str] = ()
) -> ValueError:
    """The error for an argument that neither a function has, nor the call that runs it."""
    candidates = [*known, *of_the_call]
    key = _plain(name)
    respelled = [argument for argument in candidates if _plain(argument) == key]
    meanings = ARGUMENTS.get(key, [argument for argument in respelled if argument != name])
    ours = [argument for argument in meanings if argument in candidates]
    hint = f" Here that is {ours[0]}=.{ADVICE.get(key, '')}" if ours else None
    return unknown(f"argument of {function}:", name, known, hint)


def names_our_arguments(function: Callable[P, R]) -> Callable[P, R]:
    """Make the TypeError for an unknown keyword say which of the function's own is meant."""
    parameters = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in parameters:
                error = unknown_argument(function.__name__, name, parameters[1:])
                raise TypeError(*error.args)
        return function(*args, **kwargs)

    return checked

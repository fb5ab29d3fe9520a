"""One bad grid point or fold must not end a long run, nor pass in silence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from xsparse.exceptions import ConvergenceWarning, FailedFitWarning, warn

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    """Takes the place of a fit that could not be made."""

    reason: str


def attempt(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | Failure:
    """The function's result, or why there is none."""
    try:
        return function(*args, **kwargs)
    except (ValueError, FloatingPointError) as error:
        return Failure(str(error))


def successes(outcomes: Iterable[T | Failure]) -> list[T]:
    """The outcomes that are no failure."""
    return [outcome for outcome in outcomes if not isinstance(outcome, Failure)]


def failures(outcomes: Iterable[object]) -> list[Failure]:
    """The outcomes that are failures."""
    return [outcome for outcome in outcomes if isinstance(outcome, Failure)]


def warn_of_failures(failed: Iterable[Failure], total: int, what: str) -> None:
    """Say once how many fits of a whole run failed."""
    reasons = [failure.reason for failure in failed]
    if reasons:
        warn(
            f"{len(reasons)} of {total} {what} failed and are left out. The first: {reasons[0]}",
            FailedFitWarning,
        )


def warn_of_unconverged(count: int) -> None:
    """Say once how many fits of a whole run were cut short."""
    if count:
        warn(f"{count:,} fits did not converge. Raise max_iter or tol.", ConvergenceWarning)

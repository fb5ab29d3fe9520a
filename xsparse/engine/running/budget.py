"""How much memory a fit may take, and the errors for requests that need more."""

from xsparse.engine.running.memory import free_memory, worker_share
from xsparse.engine.running.options import option
from xsparse.engine.running.threads import THREAD

# Summaries of the data (a Gram matrix, a working set) may always take this much:
# it is lost in what the interpreter needs, and doing without costs many reads.
SMALLEST_BUDGET = 16_000_000


def memory_limit() -> int:
    """The limit in force, in bytes."""
    given = option("memory_limit")
    on_worker = worker_share()
    if given is not None:
        return given if on_worker is None else min(given, on_worker)
    return min(free_memory(), on_worker or free_memory()) // 3


def budget() -> int:
    """The bytes that summaries of the data may take."""
    return max(memory_limit() // THREAD.n_sharing, SMALLEST_BUDGET)


def require(size: float, what: str, remedy: str) -> None:
    """Refuse, before any work, a request that needs more than the limit."""
    if size > budget():
        raise ValueError(
            f"{what} needs about {size / 1e6:,.0f} MB, but memory_limit is "
            f"{memory_limit() / 1e6:,.1f} MB. {remedy}, or raise the limit with "
            "xs.set_options(memory_limit=...)."
        )


def require_free(size: float, what: str, remedy: str) -> None:
    """Refuse what has to be held whatever the limit, if the machine cannot hold it."""
    if size > free_memory():
        raise ValueError(
            f"{what} needs about {size / 1e6:,.0f} MB, but {free_memory() / 1e6:,.0f} MB are "
            f"free. {remedy}."
        )

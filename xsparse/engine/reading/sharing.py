"""Letting resamples share their passes, so that one read of the data serves them all.

1. Start each resample in its own thread, and let it run until it asks for a pass or returns.
2. Run all the passes that were asked for as one.
3. Hand out the results one at a time, each time waiting for that thread's next request.
4. Repeat from 2 until all have returned.

So a solver need not know that it shares. The threads split the memory budget, and as they take
turns, their temporaries do not add up.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import TypeVar

from xsparse.engine.reading.passes import SHARING, Pass, Totals, run_together
from xsparse.engine.running.options import current, using
from xsparse.engine.running.threads import THREAD

Result = TypeVar("Result")


def side_by_side(functions: Sequence[Callable[[], Result]]) -> list[Result]:
    """Call the functions in step, and return their results."""
    exchange = _Exchange(len(functions))
    with ThreadPoolExecutor(len(functions), "xsparse") as pool:
        try:
            futures = []
            for k, function in enumerate(functions):
                futures.append(pool.submit(exchange.call, k, function))
                exchange.wait_for(k)
            while exchange.pending:
                exchange.serve()
            return [future.result() for future in futures]
        finally:  # after an interrupt or a failed read, no thread may go on
            exchange.stop.set()


class _Exchange:
    """The requests of the numbered threads, and the answers to them."""

    def __init__(self, n_threads: int):
        self.stop = threading.Event()
        self.pending: dict[int, Pass] = {}
        self._options = current()
        self._requests: SimpleQueue[Pass | None] = SimpleQueue()
        self._answers: list[SimpleQueue[Totals]] = [SimpleQueue() for _ in range(n_threads)]

    # In the calling thread.

    def wait_for(self, k: int) -> None:
        """Wait until thread k, the only one that is running, asks for a pass or returns."""
        request = self._requests.get()
        if request is None:
            self.pending.pop(k, None)
        else:
            self.pending[k] = request

    def serve(self) -> None:
        """Run the pending passes, and let each thread go on to its next."""
        answers = run_together(list(self.pending.values()))
        _return_freed_memory()
        for k in list(self.pending):
            self._answers[k].put(answers.pop(0))
            self.wait_for(k)
            _return_freed_memory()

    # In thread k.

    def call(self, k: int, function: Callable[[], Result]) -> Result:
        SHARING.submit = partial(self._submit, k)
        THREAD.stop = self.stop
        THREAD.n_sharing = len(self._answers)
        try:
            with using(self._options):
                return function()
        finally:
            self._requests.put(None)

    def _submit(self, k: int, request: Pass) -> Totals:
        self._requests.put(request)
        while not self.stop.is_set():  # polled: an interrupt can leave a lock held, but not a flag
            with suppress(Empty):
                return self._answers[k].get(timeout=0.1)
        raise CancelledError


def _return_freed_memory() -> None:
    """Each thread has its own heap in glibc, which keeps what that thread has freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)

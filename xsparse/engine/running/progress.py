"""A progress bar that appears only when work turns out to be long."""

import math
import sys
import time
import warnings
from concurrent.futures import CancelledError
from typing import Any, Self

from xsparse.engine.running.options import option
from xsparse.engine.running.threads import THREAD

DELAY = 2.0


def _is_watched() -> bool:
    """Whether a person sees stderr: a terminal or a notebook, but not a log file."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts steps. The bar, and tqdm itself, are loaded only after `DELAY` seconds.

    In a task whose graph was interrupted, the next step raises.
    """

    def __init__(self, label: str, total: int | None = None):
        self.n_done = 0
        self._label = label
        self._total = total
        self._due = time.monotonic() + DELAY
        self._stop = THREAD.stop
        self._bar: Any = None  # tqdm has no types

    def advance(self, steps: int = 1) -> None:
        if self._stop is not None and self._stop.is_set():
            raise CancelledError
        self.n_done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() >= self._due:
            self._due = math.inf
            in_a_task = self._stop is not None
            if option("progress") and not in_a_task and _is_watched():
                self._show()

    def _show(self) -> None:
        with warnings.catch_warnings():  # without ipywidgets it warns, then draws text
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm
        self._bar = tqdm(desc=self._label, total=self._total, initial=self.n_done, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

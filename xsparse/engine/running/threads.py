"""What a thread that works for a fit must know about that fit."""

import threading


class _ThreadState(threading.local):
    stop: threading.Event | None = None
    """It is set when the fit is interrupted. The user's own threads have none."""

    n_sharing: int = 1
    """The number of threads that split the memory budget."""


THREAD = _ThreadState()

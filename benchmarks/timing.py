"""How a call is measured."""

from pathlib import Path
from statistics import median
from time import perf_counter


def timed(call):
    """The median seconds of up to nine warm calls, begun within three seconds, and the result."""
    result = call()  # not timed, because after an install it may compile
    times = []
    while len(times) < 9 and sum(times) < 3:
        start = perf_counter()
        result = call()
        times.append(perf_counter() - start)
    return median(times), result


def peak_bytes():
    """Unlike that of getrusage, this peak is not inherited from the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024

"""How a call is measured."""

from pathlib import Path
from statistics import median
from time import perf_counter


def timed(call):
    """The median seconds of up to nine warm calls, and the result. A very slow call runs once."""
    times = []
    while len(times) < 10 and (sum(times[1:]) < 3 if len(times) > 1 else sum(times) < 6):
        start = perf_counter()
        result = call()
        times.append(perf_counter() - start)
    return median(times[1:] or times), result


def peak_bytes():
    """Unlike that of getrusage, this peak is not inherited from the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024

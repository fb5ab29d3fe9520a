"""Print the tables of docs/performance.md, or the parts and jobs named."""

import sys

from benchmarks import calibration, in_memory, out_of_core, published, single_cell, small

PARTS = {
    "memory": lambda: in_memory.report(in_memory.JOBS),
    "small": small.report,
    "sparse": single_cell.report,
    "large": lambda: out_of_core.report(out_of_core.LARGE),
    "growth": lambda: out_of_core.report(out_of_core.GROWTH),
}
# The first downloads data, and the second takes most of an hour.
ON_REQUEST = {"published": published.report, "calibration": calibration.report}

wanted = sys.argv[1:] or list(PARTS)
PARTS |= ON_REQUEST
if unknown := set(wanted) - {*PARTS, *in_memory.JOBS}:
    sys.exit(
        f"No benchmark {', '.join(unknown)}. Choose from {', '.join([*PARTS, *in_memory.JOBS])}."
    )
if numbers := [name for name in wanted if name in in_memory.JOBS]:
    in_memory.report(numbers)
for name in wanted:
    if name in PARTS:
        print()
        PARTS[name]()

"""Running work within the user's options, the memory and the cores.

- `options.py`: `set_options`. `budget.py` turns that, and `memory.py`, into what a fit may take.
- `tasks.py`: runs a task graph on the active scheduler, or by `cluster.py` on a cluster.
- `threads.py`, `blas.py` and `progress.py`: interrupts, BLAS threads and the progress bar.
- `rereading.py`: a second read of a lazy array, within one graph.
- `jit.py`: compiles a loop at its first call.
"""

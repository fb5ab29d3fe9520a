"""Running work: options, memory, threads, compiled loops and task graphs."""

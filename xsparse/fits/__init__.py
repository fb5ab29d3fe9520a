"""What a fit can do: score new samples, reconstruct the data, and tabulate itself."""

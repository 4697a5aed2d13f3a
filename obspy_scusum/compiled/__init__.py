"""What the compiled loops are built from: numba's options, threads, vector lanes and quick logarithms."""

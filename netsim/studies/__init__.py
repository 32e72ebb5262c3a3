"""Work made of many runs: sweeps, their workers and store, saved output, and the checker."""

"""Metrics, classical methods, plots and benchmarks."""

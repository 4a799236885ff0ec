"""Benchmarks. Contenders alternate within one run, so that their ratio survives a noisy machine."""

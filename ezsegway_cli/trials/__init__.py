"""Runs a series of updates three ways, for the demo and the benchmarks."""

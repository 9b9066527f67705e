"""The parts of `benchmarks.speed`. docs/performance.md describes the method."""

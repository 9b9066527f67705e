"""What the benchmarks and the tests share: random inputs, rigs, and independent checks."""

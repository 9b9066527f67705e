"""Runs one series of updates three ways, for `ezsegway demo` and the benchmarks.

The contenders are ez-Segway, centralized control, and all rules at once. Start at `trial`, which
has the input (`Series`) and the result (`Trial`). `live` fills in a Trial on Open vSwitch under
probes, and `simulated` does so in the simulator.
"""

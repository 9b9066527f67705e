"""A host for the real controller and the real agents, in simulated time.

Only the switches, the links and the clock are models. The stations exchange real datagrams, and a
`recorder` writes down each change of forwarding for `ezsegway_core.verify` to judge.

`scenario.simulate` runs one update from end to end. To script faults, make a
`simulation.Simulation`, call its methods, and run its `clock`.
"""

"""Where networks come from: files, importers, traffic models, the Open vSwitch lab and Mininet.

Start with `files`, whose `load_scenario` and `load_topology` return the core's model from a path or
a network's name. `builtin` has the networks that come with the package, `importers` reads other
formats, and `traffic` makes seeded flows. `lab` and `mininet` build a topology from real switches.
"""

"""The plan that every planner writes, and its cutting into one InstallUpdate for each switch.

A `Plan` is a list of operations. Each belongs to one switch: it waits for others, reserves
capacity, writes a rule and releases capacity. The controller calls `install_updates` on a finished
plan. That drops what no switch needs to do (`pruning`), applies the ESPRES discipline
(`queue_positions`), shortens the waits (`transit_credit`) and says who signals whom. Start with
`operations`.
"""

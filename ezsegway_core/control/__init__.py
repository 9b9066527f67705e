"""The controller: it queues updates, has them planned, follows them, and recovers from faults.

A host drives a `leader.Leader` as it would any station (see `ezsegway_core.switch`). It also gives
the controller a `store.Store`, runs `controller.job` somewhere that may take long, and hands the
result to `on_result`. The leader holds a `controller_station`, which holds the `controller`.

Start with `controller`. It gives each of its parts what that needs: the `scheduler` decides which
update goes next, the `dispatcher` sends plans, `health` knows the switches, and `database` keeps
the state. The `supervisor` looks for reasons to halt, `recovery` then reads and repairs the
tables, and `report` says what happened. `obstacles` and `wiring` check that packets will flow.
"""

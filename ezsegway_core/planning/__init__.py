"""Turns a change of configuration into a plan that is safe under any timing and cannot deadlock.

Call `planner.plan_update`, and start reading there. It does no I/O, and works in four phases:

    1. `admission` checks the request, which becomes a `Problem`.
    2. `flow_moves`, `in_order` and `destinations` add moves to a `Draft`. A move is a group of
       operations that shifts one flow's traffic, with the capacity that it needs and frees.
    3. `ordering` finds an order in which all moves fit. If there is none, `congestion` takes over.
    4. `assembly` makes the `Plan`.

A new guarantee adds its checks to `planner.admit`, and its moves to `planner.draft_update`. A
switch "turns" when it starts to send traffic the new way; the one that turns a segment is its
"head". "The paper" is ez-Segway (Nguyen, Chiesa and Canini, 2017), unless a package names another.
"""

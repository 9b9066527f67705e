"""Updates of destination-based forwarding, in which no packet loops or is dropped.

The paper here is Mahajan and Wattenhofer, "On Consistent Updates in Software Defined Networks". The
planner calls `prefix_admission.check_prefixes`, and then `prefix_moves.draft_prefixes`. `addresses`
finds the addresses that are forwarded alike, and `forest` orders the switches for one such
destination; start with those two. `writes` turns the orders into writes of rules that destinations
share, and `beside_flows` hands packets between prefixes and flows.
"""

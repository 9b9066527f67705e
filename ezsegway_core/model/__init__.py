"""The types that all other packages share: networks, flows, rules and a request's options.

A `Topology` (in `network`) has the switches and links. A `Configuration` (in `flows`) has all that
they forward, and an update leads from one configuration to another. `rules` derives each switch's
rules from a configuration, and `entries` turns those into table entries with port numbers. Start
with `flows`. The types are plain values, and `scenario.read_scenario` builds them from a document.

Rates are whole bits per second and times are milliseconds, everywhere.
"""

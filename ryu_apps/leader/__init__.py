"""Hosts the core's controller, for as long as this process may lead the network.

`leadership` holds the process's role, and `election` wins and keeps it where there are standbys.
While it leads there is an `active_leader`, with a `job_runner` and a `timeline_writer` beside it.
"""

"""Sockets, timers and settings: what a station needs of a process.

Start with `event_loop`, the one green thread that calls the station and carries out its actions.
"""

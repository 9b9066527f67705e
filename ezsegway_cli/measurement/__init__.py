"""Measures a switch's `settle_ms`, for `ezsegway measure`.

Start at `settle_time`, which has the method. It changes one rule of its own over a `connection`
to the switch, and watches the effect on the frames that `probe_port` sends into a real port.
"""

"""Ryu or os-ken under one set of names, for apps that are to run on either.

This is the public name of `ryu_compat`. examples/espres_app.py shows its use.
"""

from local_agent.ryu_compat import *  # noqa: F403

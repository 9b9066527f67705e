"""Whether this machine can run the lab."""

from __future__ import annotations

import os
import sys

from topo.lab.namespace import LabError, Namespace, find_program

_PROGRAMS = {
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"),
    "iproute2": ("ip", "ss"),
    "util-linux": ("setpriv",),
}


def why_unavailable() -> str | None:
    """A sentence that says what is missing, or None if the lab can run."""
    if not sys.platform.startswith("linux"):
        return "the lab needs Linux"
    if os.geteuid() != 0:
        return "the lab needs root"
    for package, programs in _PROGRAMS.items():
        for program in programs:
            if find_program(program) is None:
                return f"the lab needs {program}, from the package {package}"
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        return f"the lab needs /dev/net/tun: {error.strerror}"
    try:
        Namespace().close()
    except LabError as error:
        return f"the lab {error}"
    return None

"""Measure how long after a barrier reply a switch obeys the old rule, to choose its settle_ms."""

from __future__ import annotations

import argparse
import signal
import warnings
from contextlib import ExitStack, closing
from statistics import median

from ezsegway_cli.arguments import bounded
from ezsegway_cli.console import DONE, Console
from ezsegway_cli.measurement.probe_port import ProbePort
from ezsegway_cli.wording import plural

_HIGHEST_PORT = 0xFFFFFF00  # OFPP_MAX


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("switch", metavar="SWITCH", help="a bridge, unix:PATH, tcp:HOST:PORT or ptcp:PORT[:HOST]")
    add("--interface", required=True, metavar="NAME", help="of this machine, joined to the switch")
    add(
        "--port",
        required=True,
        type=bounded(int, 1, _HIGHEST_PORT),
        metavar="N",
        help="the switch's OpenFlow port that the interface is joined to",
    )
    add("--trials", type=bounded(int, 1, 100_000), default=100, metavar="N", help="100 by default")


def run(arguments: argparse.Namespace, console: Console) -> int:
    with warnings.catch_warnings():  # Ryu is slow to load, and eventlet announces its retirement
        warnings.simplefilter("ignore")
        from ezsegway_cli.measurement import connection, settle_time

    with ExitStack() as stack:
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, previous)
        probes = stack.enter_context(closing(ProbePort(arguments.interface)))
        stream = stack.enter_context(connection.open_socket(arguments.switch, console.note))
        switch = connection.Connection(stream)
        console.note(f"Measuring the switch with datapath id {switch.dpid:#x}.")
        found = settle_time.measure(switch, probes, arguments.port, arguments.trials, console.note)
    median_ms, worst_ms = median(found.lags_ms), max(found.lags_ms)
    console.document(
        {
            "status": "completed",
            "dpid": switch.dpid,
            "settle_ms": found.settle_ms,
            "median_ms": round(median_ms, 1),
            "worst_ms": round(worst_ms, 1),
            "lags_ms": [round(lag, 1) for lag in found.lags_ms],
            "probes_sent": found.probes_sent,
            "probes_lost": found.probes_lost,
        }
    )
    console.say(
        f"In {plural(len(found.lags_ms), 'trial')}, packets obeyed a rule within "
        f"{median_ms:.1f} ms of its barrier at the median, and {worst_ms:.1f} ms at worst.\n"
        f"Give this switch settle_ms: {found.settle_ms}. That holds for the load that it has now, "
        "so measure when it is busiest."
    )
    if found.probes_lost:
        console.warn(
            f"{found.probes_lost} of {found.probes_sent} probes were lost: the port is overloaded, "
            "or the switch drops packets while it replaces a rule"
        )
    return DONE

"""Cuts each link of B4 in turn on Open vSwitch, and measures the outage of the flows across it."""

from __future__ import annotations

import argparse
from dataclasses import replace
from statistics import median

from ezsegway_cli.client import Client
from ezsegway_cli.trials.cut import Cut, crossing, cut_link, mend_link, protect, shares
from ezsegway_core.model.flows import MatchAssigner
from topo.builtin import builtin_topology
from topo.lab import Lab
from topo.traffic import rerouting_sequence

BACKUP_MS, REROUTE_MS = 50, 1000
"""The targets. The first is beyond a flow's round trip to the cut."""
MODES = ("backup", "backup-alone", "reroute")
"""In the second, the global app is killed before each cut. The third is the baseline: the same
cuts, handled by the controller."""


def measure(mode: str, flows: int, links: int | None) -> list[Cut]:
    topology = replace(builtin_topology("b4"), control_follows_links=True)
    configuration = MatchAssigner()(next(rerouting_sequence(topology, flows=flows)))
    cuts = []
    with Lab(topology, batch_ms=2) as lab:
        app, client = lab.start(), Client(lab.api_url)
        client.wait_ready(120)
        protect(client, configuration, mode.removesuffix("-alone"))
        used = [link for link in lab.topology.links if crossing(lab.topology, configuration, link)]
        counts = [len(crossing(lab.topology, configuration, link)) for link in used[:links]]
        turns = [(link, share) for link, n in zip(used, counts) for share in range(shares(n))]
        for link, share in turns:
            is_alone = mode == "backup-alone"
            cut = cut_link(lab, client, link, app.kill if is_alone else lambda: None, share)
            print(f"  {mode} {_line([cut])}  {cut.link}", flush=True)
            cuts.append(cut)
            if is_alone:
                app.start()
                client.wait_ready(120)
            mend_link(lab, client, link)
    return cuts


def _line(cuts: list[Cut]) -> str:
    outages = [ms for cut in cuts for ms in cut.outages_ms.values()]
    return (
        f"{len(outages)} flows cut, median {median(outages):.0f} ms, worst {max(outages):.0f} ms, "
        f"worst beyond the round trip {max(c.worst_beyond_round_trip_ms for c in cuts):.0f} ms; "
        f"{sum(len(c.unprotected) for c in cuts)} unprotected; others lost "
        f"{sum(c.others_lost for c in cuts)} of {sum(c.others_sent for c in cuts)}; "
        f"{sum(c.faulty for c in cuts)} looped or astray"
    )


def meets_target(mode: str, cut: Cut) -> bool:
    if cut.others_lost or cut.faulty:
        return False
    if mode == "reroute":
        return cut.worst_ms <= REROUTE_MS
    return cut.worst_beyond_round_trip_ms <= BACKUP_MS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MODES)
    parser.add_argument("--flows", type=int, default=190)
    parser.add_argument("--links", type=int, help="cut only so many")
    arguments, missed = parser.parse_args(), 0
    for mode in [arguments.only] if arguments.only else MODES:
        cuts = measure(mode, arguments.flows, arguments.links)
        misses = sum(not meets_target(mode, cut) for cut in cuts)
        print(f"{mode}: {len(cuts)} cuts, {misses} over the target; {_line(cuts)}", flush=True)
        missed += misses
    raise SystemExit(bool(missed))


if __name__ == "__main__":
    main()

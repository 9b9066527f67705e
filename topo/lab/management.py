"""The management network: an address for each station, and a detour through the wire."""

from __future__ import annotations

from ipaddress import IPv4Network

from ezsegway_core.model.distances import Distances
from ezsegway_core.model.network import Topology
from topo.lab.namespace import Namespace

DEVICE = "management"
NETWORK = IPv4Network("198.18.0.0/16")
CONTROLLER_HOSTS = tuple(str(NETWORK[index]) for index in range(1, 9))
STATION_PORT = 6700
TABLE = 100
"""The routing table that leads into the wire."""


def switch_hosts(topology: Topology) -> dict[str, str]:
    return {name: str(NETWORK[257 + index]) for index, name in enumerate(topology.switches)}


def delays_ms(topology: Topology) -> dict[tuple[str, str], float]:
    """From each address to each other one."""
    distances = Distances(topology)
    sites = {host: name for name, host in switch_hosts(topology).items()}
    sites.update(dict.fromkeys(CONTROLLER_HOSTS, distances.controller_site))
    return {(a, b): distances.between(sites[a], sites[b]) for a in sites for b in sites}


def create(namespace: Namespace, topology: Topology) -> None:
    """All addresses are local, yet what is sent to one leaves by a TUN device and comes back.

    A socket that is not bound sends from the first controller's address.
    """
    for name, value in {
        "ipv6/conf/default/disable_ipv6": 1,
        "ipv4/conf/all/accept_local": 1,
        "ipv4/conf/all/rp_filter": 0,
        "ipv4/conf/default/rp_filter": 0,
        "ipv4/tcp_slow_start_after_idle": 0,
    }.items():
        namespace.sysctl(name, value)
    hosts = [*CONTROLLER_HOSTS, *switch_hosts(topology).values()]
    namespace.ip(
        "link set lo up",
        f"tuntap add {DEVICE} mode tun",
        f"link set {DEVICE} mtu 9000 txqueuelen 100000 up",
        *(f"address add {host}/32 dev {DEVICE}" for host in hosts),
        # Wide windows: TCP's slow start would hold back centralized control, and only that.
        f"route add {NETWORK} dev {DEVICE} src {hosts[0]} initcwnd 100 initrwnd 100 table {TABLE}",
        f"rule add priority 10 iif lo to {NETWORK} table {TABLE}",
        "rule add priority 20 table local",
        "rule delete priority 0",
    )

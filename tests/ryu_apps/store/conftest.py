from uuid import uuid4

import pytest

from benchmarks.harness.global_app import running_etcd
from ryu_apps.store.etcd_gateway import Gateway, parse_endpoints
from ryu_apps.store.leader_key import LeaderKey


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_etcd(tmp_path_factory.mktemp("etcd")) as process:
        yield process


@pytest.fixture
def new_key(server):
    """Makes a controller's view of the leader key of one network, which is new for each test."""
    prefix = f"/{uuid4()}"
    return lambda urls=server.url: LeaderKey(Gateway(parse_endpoints(urls)), prefix)

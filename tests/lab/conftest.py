import pytest

from tests.lab.networks import SQUARE
from topo.lab import Lab


@pytest.fixture(scope="module")
def lab():
    with Lab(SQUARE) as running:
        yield running

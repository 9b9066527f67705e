import pytest

from tests.support.networks import SQUARE
from topo.lab import Lab


@pytest.fixture(scope="module")
def lab():
    with Lab(SQUARE) as running:
        yield running

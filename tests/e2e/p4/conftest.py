import pytest

from topo.lab import bmv2, why_unavailable


@pytest.fixture(scope="session")
def program(request, tmp_path_factory):
    """Only `make test-p4` asks for it, and then a missing tool is a failure."""
    obstacle = bmv2.missing_tools() or why_unavailable()
    if request.config.getoption("markexpr") != "p4":
        pytest.skip(obstacle or "p4c and BMv2 are slow, so only `make test-p4` runs them")
    if obstacle:
        pytest.fail(obstacle, pytrace=False)
    return bmv2.compile_program(tmp_path_factory.mktemp("p4") / "ezsegway.json")

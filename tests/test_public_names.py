"""What a Python program imports, passes and catches."""

import pickle
import subprocess
import sys
from dataclasses import replace

import pytest

import ezsegway_core
from benchmarks.harness.examples import example
from ezsegway_cli.client import ApiError
from ezsegway_core import EzSegwayError, InputError, Options, Refusal, plan_update, simulate
from topo.files import FileError
from topo.lab import LabError


def test_each_public_name_is_there_and_none_is_loaded_ahead():
    assert [getattr(ezsegway_core, name).__name__ for name in ezsegway_core.__all__] == (
        ezsegway_core.__all__
    )
    script = "import sys, ezsegway_core; print([m for m in sys.modules if 'ezsegway_core.' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize(
    "error",
    [
        InputError("is missing", ("flows", 0), "flow 'red'"),
        FileError(InputError("is missing", ("flows", 0)), "net.yaml"),
        Refusal("no room", "impossible", {"flows": ["red"]}),
        ApiError("no such update", 404, {"status": 404}),
        LabError("no root"),
    ],
    ids=lambda error: type(error).__name__,
)
def test_errors_have_one_root_and_survive_a_pickle(error):
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(error, EzSegwayError)
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_a_misspelled_mode_is_refused():
    with pytest.raises(InputError, match="mode: expected one of decentralized, centralized"):
        simulate(example("figure1"), mode="centralised")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("guarantee", "per_packet"),
        ("guarantee", ("lossless", "per_packet")),
        ("on_deadlock", "Throttle"),
        ("in_order_method", "clear"),
        ("in_order_at", "switch"),
        ("discipline", "smallest"),
        ("signalling", "hop_by_hop"),
    ],
)
def test_a_misspelled_option_is_refused(key, value):
    s = replace(example("figure1"), options=Options(**{key: value}))
    with pytest.raises(InputError, match=f"options.{key}: expected one of"):
        plan_update(s.topology, s.current, s.target, s.options)
    with pytest.raises(InputError, match=f"options.{key}: expected one of"):
        simulate(s)


def test_one_guarantee_needs_no_tuple():
    s = example("figure1")
    plan = plan_update(s.topology, s.current, s.target, Options(guarantee="per-packet"))
    assert ezsegway_core.plan_json(plan)["guarantee"] == ["per-packet"]
    assert any(rule.tag for rule in plan.rules)

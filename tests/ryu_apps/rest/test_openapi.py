import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.harness.global_app import GlobalApp
from tests.support.bodies import TOPOLOGY

schemathesis = pytest.importorskip("schemathesis")

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def test_the_document_is_valid_and_names_the_methods_that_each_route_takes(app):
    document = app.client.request("GET", "/openapi.json")
    schemathesis.openapi.from_dict(document).validate()
    for path, item in document["paths"].items():
        allowed = app.send("TRACE", path.replace("{id}", "1")).headers["Allow"]
        assert set(allowed.lower().split(", ")) == set(item), path


@pytest.mark.parametrize(("mode", "examples"), [("positive", 5), ("negative", 2)])
def test_generated_requests_get_documented_answers_and_no_500(tmp_path, mode, examples):
    # The app would call whatever address a generated switch gave as its agent.
    (tmp_path / "hooks.py").write_text(
        "import schemathesis\n"
        "@schemathesis.hook\n"
        "def before_call(context, case, kwargs):\n"
        "    if 'agent' in repr(case.body): case.body = 'b4'\n"
        "    if isinstance(case.query, dict) and 'wait' in case.query: case.query['wait'] = 0\n"
    )
    with GlobalApp(tmp_path) as app:
        app.client.set_topology(TOPOLOGY)
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"--checks={CHECKS}"]
        command += ["--seed=1", f"--max-examples={examples}", "--phases=fuzzing", "--no-shrink"]
        command += [f"--mode={mode}", "--request-timeout=30"]
        command += ["--suppress-health-check=all", "--generation-database=none", f"--url={app.url}"]
        run = subprocess.run(
            [*command, f"{app.url}/ezsegway/v1/openapi.json"],
            cwd=tmp_path,
            env={"SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=150,
        )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Traceback" not in app.log

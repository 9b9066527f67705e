"""The figures of the ez-Segway paper, event by event. runner.py explains the files.

`REWRITE=1 pytest tests/transcripts` rewrites their output. Check the diff against the comments.
"""

import os
from pathlib import Path

import pytest

from benchmarks.harness.examples import EXAMPLES
from tests.transcripts.runner import rerun


@pytest.mark.parametrize("figure", sorted(path.stem for path in EXAMPLES.glob("figure*.yaml")))
def test_transcript(figure):
    file = Path(__file__).with_name(f"{figure}.txt")
    expected = file.read_text()
    actual = rerun(expected)
    if os.environ.get("REWRITE") == "1":
        file.write_text(actual)
    else:
        assert actual == expected

"""What a command prints: text for people, or one JSON document and nothing else."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

DONE, FAILED, BAD_INPUT = 0, 1, 2


class Console:
    def __init__(self, as_json: bool, stream: TextIO | None = None) -> None:
        self.as_json = as_json
        self._stream = stream

    def say(self, text: str = "") -> None:
        if not self.as_json:
            print(_harmless(text), file=self._stream, flush=True)

    def note(self, text: str) -> None:
        """Progress and warnings, which are no part of the answer."""
        print(_harmless(text), file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        self.note(f"warning: {text}")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [list(header), *([str(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        for line in lines:
            self.say("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip())

    def document(self, document: Any) -> None:
        if self.as_json:
            print(json.dumps(document, allow_nan=False), flush=True)


def _harmless(text: str) -> str:
    """A name from a file or a server must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)

"""GET /backup: the whole state, as a SQLite file."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from eventlet.semaphore import Semaphore
from webob import Request, Response

from ryu_apps.leader.leadership import Leadership
from ryu_apps.rest.api import BASE, Api
from ryu_apps.rest.read_routes import active_leader
from ryu_apps.store.records import StoreError
from ryu_apps.time_slicing import yield_if_due

MEDIA_TYPE = "application/vnd.sqlite3"


class _Pieces:
    """A WSGI body. The file has lost its name, so closing it frees its space."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def __iter__(self) -> Iterator[bytes]:
        while piece := self._file.read(2**18):
            yield_if_due()  # a fast reader never makes the socket wait
            yield piece

    def close(self) -> None:
        self._file.close()


def add_route(api: Api, leadership: Leadership) -> None:
    one_at_a_time = Semaphore()

    def answer(_: Request) -> Response:
        try:
            with one_at_a_time, tempfile.TemporaryDirectory(prefix="ezsegway-") as directory:
                active_leader(leadership)
                path = Path(directory) / "backup.sqlite"
                leadership.records.back_up(path)
                size, pieces = path.stat().st_size, _Pieces(path.open("rb"))
        except OSError as error:
            raise StoreError(
                f"there is no place for the backup's temporary file: {error}"
            ) from None
        return Response(
            app_iter=pieces,
            content_type=MEDIA_TYPE,
            content_length=size,
            content_disposition='attachment; filename="ezsegway.sqlite"',
        )

    api.add("GET", f"{BASE}/backup", answer)

"""Records in one SQLite file, which one controller uses at a time."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ryu_apps.store.records import Changes, StoreError, check_version, next_fence
from ryu_apps.time_slicing import sliced

APPLICATION_ID = int.from_bytes(b"ezSg", "big")

MIGRATIONS = [("CREATE TABLE records (key TEXT PRIMARY KEY NOT NULL, value TEXT NOT NULL)",)]
"""The statements at index N turn schema version N into N + 1. Version 0 is an empty file."""

_PUT = "INSERT INTO records VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"


def default_path() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state) / "ezsegway/ezsegway.sqlite"


class SqliteRecords:
    """Opening the file locks it, brings its schema up to date, and takes the next `fence`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None)
        try:
            self.fence = self._prepare()
        except StoreError:
            self.close()
            raise

    def _prepare(self) -> int:
        run = self._database.execute
        with self._explained():
            run("PRAGMA locking_mode = EXCLUSIVE")  # held until we close, or die
            (version,) = run("PRAGMA user_version").fetchone()
            is_ours = run("PRAGMA application_id").fetchone() == (APPLICATION_ID,)
            if not is_ours and (version or run("SELECT 1 FROM sqlite_master").fetchone()):
                raise StoreError(f"{self.path} is another program's database")
            check_version(version, str(self.path))
            run("PRAGMA journal_mode = WAL")
            run("PRAGMA synchronous = FULL")
        with self._transaction():
            for statements in MIGRATIONS[version:]:
                for statement in statements:
                    run(statement)
            run(f"PRAGMA user_version = {len(MIGRATIONS)}")
            run(f"PRAGMA application_id = {APPLICATION_ID}")
            last = run("SELECT CAST(value AS INTEGER) FROM records WHERE key = 'fence'").fetchone()
            fence = next_fence(last[0] if last else 0)
            run(_PUT, ("fence", str(fence)))
        return fence

    def read(self) -> dict[str, str]:
        with self._explained():
            return dict(self._database.execute("SELECT key, value FROM records ORDER BY rowid"))

    def write(self, changes: Changes) -> None:
        with self._transaction():
            for key, value in sliced(changes.items()):
                if value is None:
                    self._database.execute("DELETE FROM records WHERE key = ?", (key,))
                else:
                    self._database.execute(_PUT, (key, value))

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if "is locked" in str(error):
                raise StoreError(f"{self.path} is in use by another controller") from None
            raise StoreError(f"{self.path}: {error}") from None

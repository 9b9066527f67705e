"""Records in one SQLite file, which one controller uses at a time."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import eventlet

from ryu_apps.store.records import Changes, StoreError, WrongStore, check_version, next_fence
from ryu_apps.time_slicing import sliced, yield_if_due

APPLICATION_ID = int.from_bytes(b"ezSg", "big")

MIGRATIONS = [("CREATE TABLE records (key TEXT PRIMARY KEY NOT NULL, value TEXT NOT NULL)",)]
"""The statements at index N turn schema version N into N + 1. Version 0 is an empty file."""

_PUT = "INSERT INTO records VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"
_BACKUP_PAGES = 256
_BUSY = 5  # SQLite's result code
_NO_STORE = ("file is not a database", "database disk image is malformed")


def default_path() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state) / "ezsegway/ezsegway.sqlite"


class SqliteRecords:
    """Opening the file locks it, brings its schema up to date, and takes the next `fence`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            _check_file(path)
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None)
        try:
            self.fence = self._prepare()
        except StoreError:
            self.close()
            raise

    def _prepare(self) -> int:
        run = self._database.execute
        with _explained(self.path):
            run("PRAGMA locking_mode = EXCLUSIVE")  # held until we close, or die
            (version,) = run("PRAGMA user_version").fetchone()
            is_ours = run("PRAGMA application_id").fetchone() == (APPLICATION_ID,)
            if not is_ours and (version or run("SELECT 1 FROM sqlite_master").fetchone()):
                raise WrongStore(f"{self.path} is another program's database")
            check_version(version, str(self.path))
            run("PRAGMA journal_mode = WAL")
            run("PRAGMA synchronous = FULL")
        with self._transaction():
            _migrate(self._database, version)
            last = run("SELECT CAST(value AS INTEGER) FROM records WHERE key = 'fence'").fetchone()
            fence = next_fence(last[0] if last else 0)
            run(_PUT, ("fence", str(fence)))
        return fence

    def read(self) -> dict[str, str]:
        with _explained(self.path):
            return dict(self._database.execute("SELECT key, value FROM records ORDER BY rowid"))

    def write(self, changes: Changes) -> None:
        try:
            with self._transaction():
                for key, value in sliced(changes.items()):
                    if value is None:
                        self._database.execute("DELETE FROM records WHERE key = ?", (key,))
                    else:
                        self._database.execute(_PUT, (key, value))
        except StoreError:
            # If only its fsync failed, the commit is whole in the log, where the next start would
            # find it. Any other commit overwrites it, even one that fails in the same way.
            with suppress(sqlite3.Error):
                self._database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
            raise

    def back_up(self, path: Path) -> None:
        """SQLite carries into the copy what this connection commits between the steps."""

        def pause(status: int, *_: int) -> None:
            eventlet.sleep(0.005 if status == _BUSY else 0)  # busy while a write is half-way

        with _new_backup(path) as backup:
            self._database.backup(backup, pages=_BACKUP_PAGES, progress=pause, sleep=0)
        with _explained(path), closing(sqlite3.connect(path)) as backup:
            backup.execute("PRAGMA synchronous = OFF")
            backup.execute("PRAGMA journal_mode = DELETE")  # the copy has this file's mode

    def close(self) -> None:
        self._database.close()

    def close_and_move(self, path: Path) -> None:
        """Renames the file while it is locked, with its log folded into it."""
        with _explained(self.path), closing(self._database):
            self._database.execute("PRAGMA journal_mode = DELETE")
            self.path.rename(path)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with _explained(self.path), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield


def write_backup(path: Path, records: Mapping[str, str], fence: int) -> None:
    """`Records.back_up`, for a store of another kind."""
    with _new_backup(path) as backup:
        backup.execute("BEGIN")
        _migrate(backup, 0)
        for record in records.items():
            backup.execute(_PUT, record)
            yield_if_due()
        backup.execute(_PUT, ("fence", str(fence)))
        backup.execute("COMMIT")


@contextmanager
def _new_backup(path: Path) -> Iterator[sqlite3.Connection]:
    with _explained(path), closing(sqlite3.connect(path, isolation_level=None)) as backup:
        # It is only on its way to the client, and an fsync would hold up the event loop.
        backup.execute("PRAGMA synchronous = OFF")
        backup.execute("PRAGMA journal_mode = OFF")
        yield backup


def _migrate(database: sqlite3.Connection, version: int) -> None:
    for statements in MIGRATIONS[version:]:
        for statement in statements:
            database.execute(statement)
    database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _check_file(path: Path) -> None:
    """SQLite would replay into a restored backup the log of the file that it has replaced."""
    if path.is_dir():
        raise WrongStore(f"{path} is a directory, not a database file")
    log = Path(f"{path.resolve()}-wal")
    if path.exists() and log.exists() and log.stat().st_size:
        with path.open("rb") as file:
            has_no_log = file.read(19)[18:] == b"\1"  # so it is with a backup until it is opened
        if has_no_log:
            raise WrongStore(
                f"{log} is left from the database that {path.name} has replaced; move it away"
            )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if "is locked" in str(error):
            raise StoreError(f"{path} is in use by another controller") from None
        kind = WrongStore if str(error) in _NO_STORE else StoreError
        raise kind(f"{path}: {error}") from None

"""Finished blocks of a long run, in one SQLite file, so that a run that was killed need not start again."""

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from roofjax.errors import InputError, reason
from roofjax.io.files import PathLike, check_output
from roofjax.io.text import check_format_version

FORMAT_VERSION = 1
_APPLICATION = int.from_bytes(b"roof")


class KeptBlocks:
    """JSON values by name. Each is on disk, whole, once `put` returns. The file is made for the first."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._database: sqlite3.Connection | None = None
        if self.path.exists():
            with self._open():
                pass
        else:
            check_output(self.path, overwrite=False)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._database is None:
                self._database = sqlite3.connect(self.path, isolation_level=None, timeout=60)
                self._prepare(self._database)
            yield self._database
        except sqlite3.Error as error:
            self.close()
            raise InputError(
                f"{self.path} cannot keep this run's blocks ({reason(error)}). Check the free space, or move it away."
            ) from error

    def _prepare(self, database: sqlite3.Connection) -> None:
        names = "page_count", "application_id", "user_version"
        pages, application, version = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in names)
        if not pages:
            database.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT_VERSION}; "
                "CREATE TABLE blocks (name TEXT PRIMARY KEY, data BLOB); COMMIT;"
            )
        elif application != _APPLICATION:
            raise sqlite3.DatabaseError("it holds something else")
        else:
            check_format_version(version, FORMAT_VERSION, str(self.path))

    def names(self) -> set[str]:
        """The names of all blocks."""
        if self._database is None:
            return set()
        with self._open() as database:
            return {name for (name,) in database.execute("SELECT name FROM blocks")}

    def get(self, name: str) -> Any:
        """One of the blocks in `names`."""
        with self._open() as database:
            (data,) = database.execute("SELECT data FROM blocks WHERE name = ?", (name,)).fetchone()
            try:
                return json.loads(zlib.decompress(data))
            except zlib.error:
                raise sqlite3.DatabaseError("it is damaged") from None

    def put(self, name: str, value: Any) -> None:
        """Keeps a block."""
        with self._open() as database:
            data = zlib.compress(json.dumps(value).encode(), 1)
            database.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?)", (name, data))

    def close(self) -> None:
        """Closes the file."""
        if self._database is not None:
            self._database.close()
        self._database = None

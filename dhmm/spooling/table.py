"""Rows on disk that are sorted, grouped and looked up by a name. SQLite does the work."""

import errno
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeAlias

from dhmm.scratch import naming_the_folder
from dhmm.spooling.shards import in_shards

#: A name, and then numbers, bytes, None, or text that is valid Unicode.
Row: TypeAlias = tuple[Any, ...]

_CACHE_KIB = 4096  # A smaller table never reaches the disk.
_ROWS_AT_ONCE = 64  # Rows may be large.
_NAMES_A_QUERY = 500
_REPEATED_NAMES = "SELECT c0 FROM t GROUP BY c0 HAVING count(*) > 1"
_DISK_FAULTS = {"FULL": errno.ENOSPC, "IOERR": errno.EIO, "CANTOPEN": errno.EACCES}


def as_bytes(name: str) -> bytes:
    """Bytes that sort as the name does. A file's name need not be valid Unicode."""
    return name.encode("utf-8", "surrogatepass")


def as_name(content: bytes) -> str:
    """The inverse of ``as_bytes``."""
    return content.decode("utf-8", "surrogatepass")


class Table:
    """Rows of ``width`` cells, in a nameless temporary file. A name may have several rows.

    Wherever no other order is stated, rows come in the order in which they were added.
    """

    def __init__(self, width: int, rows: Iterable[Row] = ()) -> None:
        self._columns = [f"c{number}" for number in range(width)]
        self._length = 0
        self._is_indexed = False
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        for setting in (f"cache_size = -{_CACHE_KIB}", "temp_store = FILE", "journal_mode = OFF"):
            self._database.execute(f"PRAGMA {setting}")
        self._database.execute(f"CREATE TABLE t ({', '.join(self._columns)})")
        self.extend(rows)

    def extend(self, rows: Iterable[Row]) -> None:
        """Add rows at the end."""
        statement = f"INSERT INTO t VALUES ({', '.join('?' * len(self._columns))})"
        encoded = ((row[0].encode("utf-8", "surrogatepass"), *row[1:]) for row in rows)
        with _naming_the_disk():
            self._length += self._database.executemany(statement, encoded).rowcount

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Row]:
        return self._select("ORDER BY rowid")

    def sorted(self, *columns: int) -> Iterator[Row]:
        """In the order of these columns, or of the names."""
        order = ", ".join(self._columns[number] for number in columns or (0,))
        return self._select(f"ORDER BY {order}, rowid")

    def grouped(self, *columns: int) -> Iterator[list[Row]]:
        """The rows of each name, in the order of the names, and within them of these columns."""
        return (list(rows) for _, rows in groupby(self.sorted(0, *columns), itemgetter(0)))

    def repeated(self) -> Iterator[Row]:
        """The rows whose name another has too."""
        self._index()
        return self._select(f"WHERE c0 IN ({_REPEATED_NAMES}) ORDER BY rowid")

    def drop_repeats(self) -> None:
        """Keep only the first row of each name."""
        self._index()
        if not self._database.execute(f"{_REPEATED_NAMES} LIMIT 1").fetchone():
            return
        firsts = "SELECT min(rowid) FROM t GROUP BY c0"
        with _naming_the_disk():
            dropped = self._database.execute(f"DELETE FROM t WHERE rowid NOT IN ({firsts})")
        self._length -= dropped.rowcount

    def rows_of(self, names: Iterable[str]) -> Iterator[Row]:
        """The rows that have any of these names, which must be distinct; each name's in order."""
        if not self._length:
            return
        self._index()
        for some in in_shards(map(as_bytes, names), _NAMES_A_QUERY):
            yield from self._select(f"WHERE c0 IN ({','.join('?' * len(some))})", some)

    def first(self, name: str) -> Row | None:
        """The first row of a name."""
        if not self._length:
            return None
        self._index()
        query = self._database.execute("SELECT * FROM t WHERE c0 = ? LIMIT 1", (as_bytes(name),))
        row = query.fetchone()
        return row and (name, *row[1:])

    def _index(self) -> None:
        """Made when it is first needed, since one sort is quicker than many insertions."""
        if not self._is_indexed:
            with _naming_the_disk():
                self._database.execute("CREATE INDEX names ON t (c0)")
            self._is_indexed = True

    def _select(self, clauses: str, parameters: Sequence[Any] = ()) -> Iterator[Row]:
        with _naming_the_disk():
            cursor = self._database.execute(f"SELECT * FROM t {clauses}", parameters)
            while rows := cursor.fetchmany(_ROWS_AT_ONCE):
                yield from [(row[0].decode("utf-8", "surrogatepass"), *row[1:]) for row in rows]


class DiskDict(Mapping[str, str]):
    """Text by name, on disk. Of a name that is given twice, the first text counts."""

    def __init__(self, items: Iterable[tuple[str, str]] = ()) -> None:
        self._table = Table(2, ((name, as_bytes(value)) for name, value in items))
        self._table.drop_repeats()

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[str]:
        return map(itemgetter(0), self._table)

    def __getitem__(self, name: str) -> str:
        if row := self._table.first(name):
            return as_name(row[1])
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._table.first(name) is not None

    def get(self, name: str, default: Any = None) -> Any:
        row = self._table.first(name)
        return as_name(row[1]) if row else default

    def items(self) -> Iterator[tuple[str, str]]:  # type: ignore[override]
        return ((name, as_name(value)) for name, value in self._table)

    def values(self) -> Iterator[str]:  # type: ignore[override]
        return map(itemgetter(1), self.items())


@contextmanager
def _naming_the_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        if not (code := _DISK_FAULTS.get(error.sqlite_errorname.split("_")[1])):
            raise
        with naming_the_folder():
            raise OSError(code, str(error)) from None

"""Each is checked against what Python does in memory."""

import pickle
from itertools import groupby
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from dhmm.formats import text, text_bytes
from dhmm.formats.text import Text, read_text
from dhmm.locations import write_bytes
from dhmm.spooling import spool
from dhmm.spooling.keys import count_distinct, first_rows, keys_of
from dhmm.spooling.spool import Packed, Spool
from dhmm.spooling.table import DiskDict, Table

names = st.lists(st.text("ab \0é\udce9\uffff😀", max_size=2), max_size=30)


@given(names, names, st.data())
def test_a_spool_is_a_list(first, second, data):
    with patch.object(spool, "_HELD_BYTES", 50):
        made, expected = Spool(first), first + second
        made.append_packed(Packed.of(second))
        made.append("last")
        expected.append("last")
        rows = data.draw(st.lists(st.integers(0, len(expected) - 1)))
        assert list(made) == expected == list(pickle.loads(pickle.dumps(made)))
        assert list(made.packed(rows)) == [made[row] for row in rows] == [expected[r] for r in rows]
        assert (made[-1], list(made[1::2])) == ("last", expected[1::2])


@given(names)
def test_a_table_sorts_and_groups_as_python_does(names):
    rows = [(name, number) for number, name in enumerate(names)]
    table = Table(2, rows)
    assert (list(table), list(table.sorted())) == (rows, sorted(rows))
    assert list(table.grouped()) == [list(own) for _, own in groupby(sorted(rows), lambda r: r[0])]
    assert list(table.repeated()) == [row for row in rows if names.count(row[0]) > 1]
    assert sorted(table.rows_of(["a", "b"])) == sorted(r for r in rows if r[0] in ("a", "b"))
    firsts = {name: str(names.index(name)) for name in names}
    made = DiskDict((name, str(number)) for name, number in rows)
    assert (list(made.items()), len(made)) == (list(firsts.items()), len(firsts))
    assert made.get("a") == firsts.get("a")


@given(names)
def test_keys_tell_names_apart(names):
    assert first_rows(keys_of(names)).tolist() == [names.index(name) for name in names]
    assert count_distinct(keys_of(names)) == len(set(names))


@given(st.text("ab e\u0301語\r\n\ufeff", max_size=80), st.sampled_from(["utf-8", "utf-16"]))
def test_a_text_in_blocks_is_the_text(content, encoding):
    write_bytes(file := "memory://text-in-blocks", content.encode(encoding))
    whole = read_text(file)
    with patch.multiple(text_bytes, _BLOCK=8, _HELD=16), patch.object(text, "_BLOCK", 4):
        blocks = Text(file)
        assert "".join(blocks) == whole
        lines = enumerate(map(str.strip, whole.split("\n")), 1)
        assert list(blocks.lines()) == [(number, line) for number, line in lines if line]

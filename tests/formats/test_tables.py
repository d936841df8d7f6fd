import csv
import io

import pytest

from dhmm.errors import InputError
from dhmm.formats.tables import read_table, table_text

COLUMNS = {"audio": ["audio", "file_name"], "text": ["text"]}
FORMS = {
    "commas": 'audio,text\na.wav,"yes, ""no"""\n',
    "semicolons": 'AUDIO;Text\r\na.wav;"yes, ""no"""\r\n',
    "tabs": 'File Name\ttext\na.wav\tyes, "no"\n',
    "title": 'My recordings;\n;\naudio;text\n\na.wav;"yes, ""no"""\n;\n',
    "separator line": 'sep=;\naudio;text\na.wav;"yes, ""no"""\n',
    "padded": ' audio , text ,\n a.wav , "yes, ""no""" ,\n',
    "other columns": 'n,text,audio\n1,"yes, ""no""",a.wav\n',
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "table.csv").write_bytes(text.encode())
        return list(read_table(tmp_path / "table.csv", COLUMNS, required=["audio"]))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_spreadsheets_save_them(read, form):
    assert [row for _, row in read(FORMS[form])] == [{"audio": "a.wav", "text": 'yes, "no"'}]


def test_a_lone_quote_between_tabs_swallows_no_row(read):
    rows = read('audio\ttext\na\t"one\nb\ttwo"\n')
    assert [(line, row["text"]) for line, row in rows] == [(2, '"one'), (3, 'two"')]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.wav,hello\n", "no header row"),
        ("audio,text\na.wav,yes, no\n", "line 2: the row has 3 cells"),
        ('audio,text\na.wav,"yes\nb.wav,no\n', "line 2: a double quote"),
    ],
)
def test_ambiguous_tables_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_written_cells_are_never_formulas():
    text = table_text(["word", "score"], [["=1+1", -1.5], ['"', 2], ["@x", 0]])
    assert list(csv.reader(io.StringIO(text)))[1:] == [["'=1+1", "-1.5"], ['"', "2"], ["'@x", "0"]]

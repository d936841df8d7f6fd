import gzip
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits, text
from dhmm.formats.names import as_id, safe_relative_path
from dhmm.formats.pipes import plain_conversion
from dhmm.formats.text import read_lines, read_text

CLEAN = "u1 café naïve\n\nu2 ʃwa t͡ʃ\n"
FORMS = {
    "plain": CLEAN.encode(),
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    (tmp_path / "text").write_bytes(FORMS[form])
    assert list(read_lines(tmp_path / "text")) == [(1, "u1 café naïve"), (3, "u2 ʃwa t͡ʃ")]


def test_windows_1252_is_read_with_a_warning(tmp_path):
    (tmp_path / "text").write_bytes("ok\nit’s a café\n".encode("cp1252"))
    with pytest.warns(DhmmWarning, match="line 2.*Windows-1252"):
        assert read_text(tmp_path / "text") == "ok\nit’s a café\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ok\nпривет мир\n".encode("cp1251"), "line 2: the encoding is none of"),
        ("ok\nありがとう\n".encode("cp932"), "line 2: the encoding is none of"),
        ("ok\n备份警告\n".encode("gbk"), "line 2: the encoding is none of"),
        (b"a long line of plain text, and then\nanother\0\n", "line 2: a zero byte"),
        ("é é é\n".encode() + "é\n".encode("cp1252"), "line 2: the file is in UTF-8"),
        (b"RIFF\0\0\0\0WAVE\xff\0\0\0", "not a text file"),
        (gzip.compress(b"a" * 1000, mtime=0)[:-12], "gzip file is damaged"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "text")


def test_lines_keep_their_numbers_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 7)
    (tmp_path / "text").write_text("\n".join("" if n % 3 else str(n) for n in range(1, 100)))
    assert list(read_lines(tmp_path / "text")) == [(n, str(n)) for n in range(3, 100, 3)]


def test_limits_on_lines_and_files(tmp_path, monkeypatch):
    (tmp_path / "long").write_text("ok\n" + "a" * (limits.LINE_CHARACTERS + 1))
    with pytest.raises(InputError, match="line 2: the line is longer than the limit"):
        read_text(tmp_path / "long")
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "sparse")
    monkeypatch.setattr(limits, "TEXT_BYTES", 1000)
    (tmp_path / "packed").write_bytes(gzip.compress(b"a\n" * 1000))
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "packed")


NAMES = st.text(st.sampled_from("./\\%2EFa :\0é"), max_size=8)


@given(NAMES, NAMES)
def test_output_names_stay_inside_and_apart(first, second):
    path = safe_relative_path(first)
    assert not {"", ".", ".."} & set(path.split("/"))
    assert "\0" not in path
    assert (path == safe_relative_path(second)) == (first == second)


def test_ordinary_names_are_kept():
    assert safe_relative_path("día 1/take 2") == "día 1/take 2"
    assert safe_relative_path("a//b") != safe_relative_path("a/%2F/b")
    assert len(safe_relative_path("é" * 500).encode()) <= 230
    assert as_id("di\u0301a 1") == "día_1"


@pytest.mark.parametrize(
    ("pipe", "expected"),
    [
        ("flac -c -d -s a/b.flac |", ("a/b.flac", None)),
        ("/usr/bin/flac -cds 'a b.flac'|", ("a b.flac", None)),
        ("sox a.mp3 -t wav -r 16000 -c 1 - |", ("a.mp3", None)),
        ("sox -t flac a.flac -t wav - remix 2 |", ("a.flac", 1)),
        ("tools/sph2pipe -f wav -p -c 2 a.sph |", ("a.sph", 1)),
        ("sph2pipe a.sph -c1 -p -f wav |", ("a.sph", 0)),
        ("sph2pipe -c 2 a.sph -f rif | sox -t wav - -r 8k -t wav - remix 1 |", ("a.sph", 1)),
        ("flac a.flac --decode --stdout |", ("a.flac", None)),
        ("cat 'a|b.wav' |", ("a|b.wav", None)),
        ("cat a.wav | sox -t wav - -t wav - remix 2 |", ("a.wav", 1)),
        ("ffmpeg -i a.mp3 -f wav -ar 16000 -ab 16 -ac 1 - |", ("a.mp3", None)),
        ("ffmpeg -v 8 -i a.m4a -c:a pcm_s16le -f wav pipe:1 2>/dev/null |", ("a.m4a", None)),
        ("ffmpeg -threads 1 -i a.mp3 -map_channel 0.0.1 -f wav pipe:1|", ("a.mp3", 1)),
        ("ffmpeg -i a.mp3 -af 'pan=mono|c0=FR' -f wav - |", ("a.mp3", 1)),
        ("ffmpeg -ss 3 -i a.mp3 -f wav - |", None),
        ("ffmpeg -i a.mp3 -t 3 -f wav - |", None),
        ("ffmpeg -i a.mp3 -af atempo=1.1 -f wav - |", None),
        ("ffmpeg -f s16le -ar 8000 -i a.raw -f wav - |", None),
        ("ffmpeg -i a.mp3 -i b.mp3 -f wav - |", None),
        ("sph2pipe -t 1:2 -f wav a.sph |", None),
        ("cat a.wav b.wav |", None),
        ("cat a.wav | cat b.wav |", None),
        ("cat a.wav || cat - |", None),
        ("cat - |", None),
        ("sox a.wav -t wav - speed 0.9 |", None),
        ("sox a.wav -t wav - trim 1 2 |", None),
        ("flac -cds a.flac | sox - -t wav - reverse |", None),
        ("flac -cds $ROOT/a.flac |", None),
        ("cat a.wav; touch b |", None),
        ("|", None),
    ],
)
def test_only_plain_conversions_are_understood(pipe, expected):
    assert plain_conversion(pipe) == expected

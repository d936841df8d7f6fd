import gzip
import unicodedata
import warnings
from unittest.mock import patch

import arpa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.arpa import write_arpa
from dhmm.ngrams.arpa_reading import read_arpa
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.ngrams.space import Space

SPECIMENS = {
    "100.lm.gz": [400, 1082, 1307],
    "input.arpa": [4, 2, 2],
    "missing_backoffs.arpa": [4, 1, 2],
    "missing_bos.arpa": [3, 1, 1],
    "turtle.lm": [91, 212, 177],
    "unused_backoffs.arpa": [4, 2, 2, 2],
    "not-enough-ngrams.arpa": "line 2: the header announces no words",
    "too-many-ngrams.arpa": "line 3: the header announces 91 1-grams, but the file has 1",
}
SMALL = (
    "\\data\\\nngram 1=2\nngram 2=1\n\n\\1-grams:\n-0.5 a -0.1\n-inf 7\n\n"
    "\\2-grams:\n-0.2 a 7\n\n\\end\\\n"
)


def test_every_specimen_loads_or_is_refused_with_its_line(data):
    for path in (data / "specimens" / "arpa").glob("[!L]*"):
        expected = SPECIMENS[path.name]
        if isinstance(expected, str):
            with pytest.raises(InputError, match=expected):
                read_arpa(path)
        else:
            assert [len(ngrams.ids) for ngrams in read_arpa(path).orders] == expected


def test_a_written_model_means_the_same_to_us_and_to_another_reader(data, tmp_path):
    model = read_arpa(data / "specimens" / "arpa" / "turtle.lm")
    write_arpa(tmp_path / "copy.arpa.gz", model)
    copy, (peer,) = read_arpa(tmp_path / "copy.arpa.gz"), arpa.loadf(tmp_path / "copy.arpa.gz")
    assert copy.words == model.words
    for ours, again in zip(model.orders, copy.orders, strict=True):
        np.testing.assert_array_equal(ours.ids, again.ids)
        np.testing.assert_array_equal(ours.log10_backoff, again.log10_backoff)
        scores = [peer.log_p(tuple(model.words[i] for i in ids)) for ids in ours.ids]
        np.testing.assert_allclose(ours.log10_probability, scores, atol=1e-6)


def test_a_number_may_be_a_word(tmp_path):
    (tmp_path / "lm").write_text(SMALL)
    model = read_arpa(tmp_path / "lm")
    assert model.words == ("a", "7")
    assert model.orders[0].log10_probability.tolist() == [-0.5, -99]
    assert model.orders[1].ids.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-0.2 a 7", "nan a 7", "line 10: .* is not a 2-gram"),
        ("-0.2 a 7", "0.7 a 7", "line 10: .* is not a 2-gram"),
        ("-0.2 a 7", "-0.2 a", "line 10: .* is not a 2-gram"),
        ("\\2-grams:\n-0.2 a 7\n\n\\end\\\n", "", "expected .2-grams"),
        ("\\data\\", "", "not an ARPA"),
        ("1=2", "1=99999999999", "line 2: .* limit"),
    ],
)
def test_damage_is_named(tmp_path, old, new, cause):
    (tmp_path / "lm").write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_arpa(tmp_path / "lm")


def test_an_ngram_of_unknown_words_is_left_out(tmp_path):
    (tmp_path / "lm").write_text(SMALL.replace("a 7", "a b"))
    with pytest.warns(DhmmWarning, match="line 10"):
        assert len(read_arpa(tmp_path / "lm").orders) == 1


def read_as_if_long(path, folder):
    """Streamed in tiny blocks, through the kernel, into files."""
    with patch("dhmm.formats.text_blocks._BLOCK", 37), patch("dhmm.ngrams.arpa_reading._ROWS", 3):
        return read_arpa(path, Space(str(folder)))


NUMBERS = st.floats(-120, 0, width=32).flatmap(
    lambda x: st.sampled_from([f"{x:.7g}", f"{x:.3f}", f"{x:.17f}", f"{x:e}", "-inf", "-.5", "0"])
)
WORDS = ("a", "ab", "7", "-1.5", "été", "日本", "a\\b", "x\N{NO-BREAK SPACE}y")
BIGRAMS = st.tuples(NUMBERS, *[st.sampled_from(WORDS)] * 2, NUMBERS | st.sampled_from(["", "0.25"]))


@given(
    st.lists(BIGRAMS, min_size=4, max_size=20),
    st.sampled_from([" ", "\t", " \t "]),
    st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "decomposed", "gzip", "two gzips"]),
)
def test_a_long_file_is_read_as_it_is_written(tmp_path_factory, bigrams, gap, line_end, form):
    lines = ["\\data\\", f"ngram 1={len(WORDS)}", f"ngram 2={len(bigrams)}", "\\1-grams:"]
    lines += [*(f"-1 {word}" for word in WORDS), "\\2-grams:", *map(gap.join, bigrams), "\\end\\"]
    text = unicodedata.normalize("NFD" if form == "decomposed" else "NFC", line_end.join(lines))
    content = text.encode(form if form.startswith("utf") else "utf-8")
    if "gzip" in form:
        parts = [content] if form == "gzip" else [content[:99], content[99:]]
        content = b"".join(map(gzip.compress, parts))
    path = tmp_path_factory.mktemp("lm") / "lm"
    path.write_bytes(content)
    model = read_as_if_long(path, path.parent)
    assert model.words == WORDS
    found = model.orders[1]
    assert [[WORDS[i] for i in ids] for ids in found.ids] == [list(row[1:3]) for row in bigrams]
    for column, values in ((0, found.log10_probability), (3, found.log10_backoff)):
        expected = [max(float(row[column] or 0), -99) for row in bigrams]
        np.testing.assert_array_equal(values, np.float32(expected))


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_a_file_that_is_cut_off_anywhere_is_named(tmp_path, suffix):
    whole, cut = tmp_path / f"whole{suffix}", tmp_path / "cut"
    write_arpa(whole, estimate_ngrams([["aa", "b", "aa"], ["b", "b"]]))
    content = whole.read_bytes()
    for size in range(60, len(content) - 1):
        cut.write_bytes(content[:size])
        with warnings.catch_warnings(), pytest.raises((InputError, DhmmWarning)) as raised:
            warnings.simplefilter("error", DhmmWarning)
            read_as_if_long(cut, tmp_path)
        assert str(cut) in str(raised.value)


def test_a_bad_line_of_a_long_file_has_its_number(tmp_path):
    text = SMALL.replace("2=1", "2=21").replace("-0.2 a 7\n", "-0.2 a 7\n" * 20 + "-0.2 a 7 x\n")
    (tmp_path / "lm").write_text(text)
    with pytest.raises(InputError, match=r"line 30: .* is not a 2-gram"):
        read_as_if_long(tmp_path / "lm", tmp_path)


def test_the_limit_on_texts_is_none_on_a_stream(tmp_path, monkeypatch):
    monkeypatch.setattr("dhmm.formats.limits.TEXT_BYTES", 50)
    (tmp_path / "lm").write_text(SMALL)
    assert read_as_if_long(tmp_path / "lm", tmp_path).words == ("a", "7")
    (tmp_path / "lm").write_text(SMALL.replace("a 7", "é 7"), encoding="cp1252")
    with pytest.raises(InputError, match="UTF-8"):
        read_as_if_long(tmp_path / "lm", tmp_path)

import arpa
import numpy as np
import pytest

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.arpa import read_arpa, write_arpa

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

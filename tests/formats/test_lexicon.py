import pytest

from dhmm.errors import DhmmWarning, InputError
from dhmm.formats import limits
from dhmm.formats.lexicon import Entry, read_lexicon

EXPECTED = [("read", ("r", "iy", "d")), ("read", ("r", "eh", "d")), ("a", ("ah",))]
DIALECTS = {
    "cmudict": ";;; comment\nread  r iy d\nread(2)  r eh d # past\na  ah\n",
    "kaldi": "read r iy d\nread r eh d\nread r eh d\na ah\n",
    "kaldi with probabilities": "read 1.0 r iy d\nread 0.5 r eh d\na 1 ah\n",
    "kaldi with disambiguation": "read r iy d #1\nread r eh d #2\na ah\n",
    "mfa": "read\t0.99\t0.1\t1.0\t1.1\tr iy d\nread\tr eh d\na\t1\t0.2\t1\t1\tah\n",
    "htk": "read [read] r iy d sp\nread [read] r iy d sil\nread [] 0.5 r eh d sp\na [a] ah sp\n",
    "timit": "; comment\nread~v_pres  /r iy d/\nread~v_past  /r eh d/\na  /ah/\n",
    "csv": 'Word,Pronunciation\nread,r iy d\n"read","r eh d"\n,\na,ah\n',
    "semicolons": "Mine;;\nword;probability;phones\nread;0,5;r iy d\nread;1;r eh d\na;1;ah",
    "other columns": "IPA\tNote\tWord\nr iy d\tsure\tread\nr eh d\t\tread\nah\tnew\ta\n",
    "quoted cells": '"read"\t"r iy d"\n"read"\t"r eh d"\n"a"\t"ah"\n',
    "coloured by grep": "\x1b[01;31m\x1b[Kread\x1b[m r iy d\nread r eh d\na ah\n",
    "spreadsheet": "read\tr\tiy\td\nread\tr\teh\td\n\t\t\t\na\tah\t\t\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "words.dict").write_text(text, encoding="utf-8")
        return read_lexicon(tmp_path / "words.dict")

    return read


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_give_the_same_pronunciations(read, dialect):
    assert [entry[:2] for entry in read(DIALECTS[dialect])] == EXPECTED


def test_probabilities_are_told_from_sampa_digits(read):
    assert read("a 0.25 x\nb 1 y\n") == [Entry("a", ("x",), 0.25), Entry("b", ("y",), 1.0)]
    assert read("y 1 s\nna n a\n")[0] == Entry("y", ("1", "s"))


def test_ipa_without_spaces_is_divided(read):
    with pytest.warns(DhmmWarning, match="no spaces"):
        entries = read("read\t/ˈɹɛd/, /ˈɹiːd/\nchin\t/t͡ʃʰɪ̃n/\nschwa\tʃwɑ\n")
    assert [" ".join(e.phones) for e in entries] == ["ɹ ɛ d", "ɹ iː d", "t͡ʃʰ ɪ̃ n", "ʃ w ɑ"]
    assert read("yes w_yes\nno w_no\n")[0].phones == ("w_yes",)


def test_words_may_look_like_comments(read):
    text = "#hash hh ae sh\n;semi s eh m iy\nçà s a\n"
    assert [entry.word for entry in read(text)] == ["#hash", ";semi", "çà"]


def test_a_word_without_phones_costs_only_itself(read):
    with pytest.warns(DhmmWarning, match="line 2: 'b' has no phones"):
        assert [entry.word for entry in read("a x\nb\nc y\n")] == ["a", "c"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("one\ntwo\n", "line 1: 'one' has no phones"),
        ("a 1.5 x\n", "line 1: the p"),
        ("a x\nb about 0.5 y\n", "line 2: 'b' has the number 0.5"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_limit_on_the_vocabulary(read, monkeypatch):
    monkeypatch.setattr(limits, "VOCABULARY_WORDS", 2)
    with pytest.raises(InputError, match="limit of 2"):
        read("a x\nb x\nc x\n")


@pytest.mark.parametrize(
    ("path", "entries", "last"),
    [
        ("cmudict/cmudict.dict", 135164, "Z IH0 W IH1 K IY0"),
        ("an4/etc/an4.dic", 130, "Z IY R OW"),
        ("timit-sample/timitdic.txt", 660, "z uw1 z"),
        ("specimens/htk-system/dict", 174, "z iy r ow"),
    ],
)
def test_real_lexicons(data, path, entries, last):
    lexicon = read_lexicon(data / path)
    assert (len(lexicon), " ".join(lexicon[-1].phones)) == (entries, last)
    assert all(phone.rstrip("012").isalpha() for entry in lexicon for phone in entry.phones)


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["yes|Y EH S|checked", "no|N OW|new"], "more than one column"),
        (["yes|adverb|Y EH S", "no|adverb|N OW"], "more than one column"),
        (["Y EH S|yes", "N OW|no"], "first column seems to hold phones"),
    ],
)
def test_columns_without_headings_are_not_guessed_at(tmp_path, mark, rows, cause):
    (tmp_path / "lexicon").write_text("\n".join(rows).replace("|", mark))
    with pytest.raises(InputError, match=f"line 1.*{cause}"):
        read_lexicon(tmp_path / "lexicon")


def test_a_note_on_one_line_is_pointed_out(tmp_path):
    (tmp_path / "lexicon").write_text("yes\tY EH S\nno\tN OW\tcheck this\ngo\t0.5\tG OW\t# fine\n")
    with pytest.warns(DhmmWarning, match=r"line 2: several columns .*\(such lines: 1\)"):
        read_lexicon(tmp_path / "lexicon")

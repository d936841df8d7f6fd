import pytest

from dhmm.errors import InputError
from dhmm.graphs.corpus_lexicon import lexicon_for
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.text.letters import letters_among, letters_of, named_marks


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("t͡saːkʷ", "t͡s aː kʷ"),
        ("ˈt͡ʃʰɛ̃́⁵⁵", "t͡ʃʰ ɛ̃́"),
        ("ⁿdakʼa", "ⁿd a kʼ a"),
        ("ʻaʻa", "ʻ a ʻ a"),
        ("İki", "i k i"),
        ("don't", "d o n t"),
        ("किताब", "क ि त ा ब"),  # A vowel sign is a sound of its own.
        ("한", "\u1112 \u1161 \u11ab"),
    ],
)
def test_a_letter_with_its_marks_is_one_unit(word, units):
    assert letters_of(word) == tuple(units.split())


def test_a_model_whose_marks_are_units_of_their_own_reads_as_it_did():
    assert letters_among("t͡saː", set("t͡saː")) == tuple("t͡saː")
    assert letters_among("taː", set("ta")) == ("t", "a")
    assert letters_among("ka", set("ta")) == ()


def test_named_marks_are_letters_in_new_words_too():
    lexicon, _ = first_lexicon("letters", dict.fromkeys(["ka'", "ka", "ken:"], 1), letters="':")
    assert {"".join(each.phones) for each in lexicon.entries()} == {"ka'", "ka", "ken:", "spn"}
    _, [new] = lexicon_for({"Na’:,": 1}, lexicon)
    assert new.guesses[0].phones == ("n", "a", "'", ":")
    with pytest.raises(InputError, match="'a' is a letter already"):
        named_marks("a:")


def test_numbers_are_spelled_out_in_a_named_language():
    lexicon, _ = first_lexicon("letters", {"2": 1, "IŞIK": 1}, language="tr")
    assert {"iki", "ışık"} <= {"".join(each.phones) for each in lexicon.entries()}

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.errors import DhmmWarning, InputError
from dhmm.graphs.pronouncing import Pronouncing
from dhmm.phonetics.alphabets import alphabet_of, divided, sounds_in
from dhmm.phonetics.articulation import distance, sounds_of
from dhmm.phonetics.nearest import nearest_phones
from dhmm.phonetics.spelling_rules import SpellingRules

ENGLISH = """AA0 AA1 AE1 AH0 AH1 AO1 AW1 AY1 B CH D DH EH1 ER1 EY1 F G HH IH1 IY1 JH K L M N NG OW1
OY1 P R S SH T TH UH1 UW1 V W Y Z ZH""".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("phones", "alphabet"),
    [
        ("HH AH0 L OW1 W ER1 D QQ", "ARPAbet"),
        ("hh ah l ow", "ARPAbet"),
        ("h ə l oʊ t͡ʃ", "IPA"),
        ("p a t i k u", "IPA"),
        ("m a55 a214 ʂ", "IPA"),
        ("h @ l oU tS r\\ {", "X-SAMPA"),
        ("p a 4 i 1", "X-SAMPA"),
        ("ка ру ми", None),
    ],
)
def test_the_alphabet_is_told_from_the_phones(phones, alphabet):
    assert alphabet_of(phones.split()) == alphabet


@pytest.mark.parametrize(
    ("ipa", "sampa", "english"),
    [
        ("ʃ", "S", "SH"),
        ("j", "j", "Y"),
        ("y", "y", "IY1"),
        ("t͡ʃʼ", "tS_>", "CH"),
        ("ʤ", "d_Z", "JH"),
        ("ɓ", "b_<", "B"),
        ("qʷ", "q_w", "K"),
        ("ɳ", "n`", "N"),
        ("ɑ̃ː", "A~:", "AA1"),
        ("ə", "@", "AH0"),
        ("ɝ", "3`", "ER1"),
        ("ˈaɪ", '"aI', "AY1"),
        ("g", "g", "G"),
        ("˥", "_H_H", ""),
    ],
)
def test_a_phone_is_heard_alike_in_either_alphabet(ipa, sampa, english):
    assert nearest_phones([ipa], "IPA", ENGLISH, "ARPAbet") == {ipa: english}
    assert nearest_phones([sampa], "X-SAMPA", ENGLISH, "ARPAbet") == {sampa: english}


PHONES = st.builds(
    str.__add__, st.sampled_from("ptkbɗʔmɲrɾszχhlɹjwiyəɛaɔu"), st.sampled_from(["", "ː", "ʰ", "̃"])
)


@given(PHONES, PHONES)
def test_distances_are_symmetric_and_zero_only_between_equals(one, other):
    there, back = (distance(sounds_of(a), sounds_of(b)) for a, b in ((one, other), (other, one)))
    assert there == back
    assert (there == 0) == (one == other)


@given(st.lists(PHONES, min_size=1))
def test_a_word_divides_into_the_phones_that_it_was_joined_from(phones):
    assert divided("".join(phones), "IPA") == tuple(phones)


@given(st.text(max_size=6), st.sampled_from(["IPA", "X-SAMPA", "ARPAbet"]))
def test_any_text_is_a_phone_or_is_not(text, alphabet):
    found = nearest_phones([text], alphabet, ENGLISH, "ARPAbet")
    assert (text in found) == (sounds_in(text, alphabet) is not None)


RULES = "# a comment\na a\naa aː\nc k\nce s e\nch t͡ʃ\ne e\ne$ -\nh\n^h h\n' ʔ\n◌́\nx k s\nx ʃ\n: ː\n"


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("Chaace", ["t͡ʃ aː s e"]),
        ("haha", ["h a a"]),
        ("éhe", ["e"]),
        ("a’a:", ["a ʔ aː"]),
        ("ax-a", ["a k s a", "a ʃ a"]),
        ("aza", []),
    ],
)
def test_the_longest_spelling_is_read_first(tmp_path, word, said):
    (tmp_path / "rules").write_text(RULES, encoding="utf-8")
    found = SpellingRules.read(tmp_path / "rules").pronunciations(word)
    assert [" ".join(each) for each in found] == said


@pytest.mark.parametrize(
    "text",
    [
        "ch t ʃ\na a\nh\n",
        "ch\tt ʃ\r\na\ta\r\nh\t\r\n",
        "ch -> t ʃ\na → /a/\nh -> ∅\n",
        'sep=,\nch,"t ʃ"\na,a\nh,\n',
        "```text\nch t ʃ\na a\nh\n```\n",
        "My rules\n\nIPA;Grapheme;Note\nt ʃ;ch;as in chat\na;a;\n;h;silent\n",
        "spelling phones\nch t ʃ # as in chat\na a\nh -\n",
    ],
)
def test_rules_are_read_as_people_write_them(tmp_path, text):
    (tmp_path / "rules").write_text(text, encoding="utf-8")
    assert SpellingRules.read(tmp_path / "rules").said == {
        "ch": [("t", "ʃ")],
        "a": [("a",)],
        "h": [()],
    }


def test_a_lexicon_overrules_the_rules_and_a_letter_without_one_is_named(tmp_path):
    (tmp_path / "rules").write_text(RULES, encoding="utf-8")
    (tmp_path / "lexicon").write_text("Ace e ɪ s\n", encoding="utf-8")
    given = Pronouncing.read(tmp_path / "lexicon", tmp_path / "rules")
    with pytest.warns(DhmmWarning, match=r"no rule for z \(in za\)"):
        entries = given.entries_for({"ace": 1, "“Ca'!": 1, "za": 1, "[cough]": 1})
    assert [each[:2] for each in entries] == [("Ace", ("e", "ɪ", "s")), ("ca'", ("k", "a", "ʔ"))]
    with pytest.raises(InputError, match="no rule for z"):
        Pronouncing.read(rules=tmp_path / "rules").entries_for({"za": 1})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("b aɪ t s a m i [cough]", "b|aɪ|t|s|a|m|i"),
        ("ˈt͡ʃaː.pa [kʰɔf]", "t͡ʃ aː p a|kʰ ɔ f"),
        ("Sa:p t_hEs", "S a: p|t_h E s"),
        ("HH AH0 sil L OW1", "HH|AH0|sil|L|OW1"),
    ],
)
def test_transcripts_of_phones_have_spaces_between_phones_or_between_words(text, said):
    entries = Pronouncing(are_phones=True).entries_for(dict.fromkeys(text.split(), 1))
    assert "|".join(" ".join(each.phones) for each in entries) == said

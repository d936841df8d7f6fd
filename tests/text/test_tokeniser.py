from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dhmm.formats.lexicon import Entry
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.text.characters import fold
from dhmm.text.conventions import is_noise, is_pause_mark, phrases
from dhmm.text.tokeniser import Tokeniser

KNOWN = {"don't", "'em", "etc.", "well", "known", "x-ray", "l'", "homme", "café", "我们", "好"}


@pytest.mark.parametrize(
    ("token", "keys"),
    [
        ("DON’T", ["don't"]),
        ("“Don’t!”", ["don't"]),
        ("‘em,", ["'em"]),
        ("'well'", ["well"]),
        ("etc.),", ["etc."]),
        ("X-ray.", ["x-ray"]),
        ("well-known", ["well", "known"]),
        ("turn-left", ["turn-left"]),
        ("customer,welcome", ["customer", "welcome"]),
        ("yes—no--maybe...so", ["yes", "no", "maybe", "so"]),
        ("well.Known", ["well", "known"]),
        ("L’homme", ["l'", "homme"]),
        ("CAFE\u0301", ["café"]),
        ("1,000.50", ["1,000.50"]),
        ("-1", ["-1"]),
        ("¿Qué?", ["qué"]),
        ("«Привет»,", ["привет"]),
        ("नमस्ते।", ["नमस्ते"]),
        ("我们很好。", ["我们", "很", "好"]),
        ("[Laughs],", ["[laughs]"]),
        ("well[a,b]known", ["well", "[a,b]", "known"]),
        ("(well)", ["well"]),
        ("&", ["&"]),
        ("—", []),
        ('"', []),
        (">>", []),
    ],
)
def test_keys(token, keys):
    assert [key for word in Tokeniser(KNOWN).read([token]) for key in word.keys] == keys


def read(text, listed, **options):
    """Each word's keys, joined by plus signs."""
    words = Tokeniser.of(listed.split(), **options).words(text.split())
    return " ".join("+".join(word.keys) for word in words)


@pytest.mark.parametrize(
    ("text", "listed", "keys"),
    [
        ("<ilaY bayti qara> ok", "<ilaY bayti qara>", "<ilaY bayti qara> ok"),
        ("«<ilaY, bayti qara>.»", "<ilaY bayti qara>", "<ilaY bayti qara>"),
        ("{ibn man $ay}", "$ay}", "ibn man $ay}"),
        ("<door slams> [hal]", "door slams hal", "<door slams> [hal]"),
        ("Hal, hal. (Hal) HAL", "hal Hal", "Hal hal Hal hal"),
        ("{BR}, (um) C++.", "{BR} (um) um c++ c", "{BR} (um) c++"),
        ("New York [door slams]", "new york [door_slams]", "new york [door_slams]"),
        ("n'y jusqu’à", "n' y jusqu' à", "n'+y jusqu'+à"),
        ("C'est-à-dire", "c' est à dire", "c'+est+à+dire"),
        ("qu'aujourd'hui a-t-il", "qu' aujourd'hui a -t-il", "qu'+aujourd'hui a+-t-il"),
        ("d'l'eau gibt's", "d' l' eau gibt 's", "d'+l'+eau gibt+'s"),
        ("we'd l'inconnu", "we d l'", "we'd l'inconnu"),
        ("co-operate U.S.A ye:s", "cooperate usa yes ye s", "cooperate usa yes"),
        ("1有你的深色。", "有 你的 深色", "1 有 你的 深色"),
        ("深色SUIT在T恤", "深色 suit 在 t恤", "深色 suit 在 t恤"),
        ("他说：「好」～《好》😀", "他 说 好", "他 说 好 好"),
        ("研究生命", "研究 研究生 生命", "研究 生命"),
        ("我齉齾好", "我 好", "我 齉齾 好"),
        ("ฉันรักเธอ2ครั้ง", "ฉัน รัก เธอ ครั้ง", "ฉัน รัก เธอ 2 ครั้ง"),
        ("ሰላም፡ነው። ինչո՞ւ", "ሰላም ነው ինչու", "ሰላም ነው ինչու"),
        ("İki Işık", "iki ışık", "iki ışık"),
        ("ΟΔΟΣ Maße STRASSE", "οδός masse maße straße", "οδόσ maße strasse"),
        ("pre- and post-war", "pre and post war", "pre and post+war"),
    ],
)
def test_the_lexicon_decides(text, listed, keys):
    assert read(text, listed) == keys


def test_case_follows_the_language():
    assert read("KIR KİR Internet", "kır kir internet", language="tr") == "kır kir internet"
    assert read("KIR", "kır kir") == "kir"


def test_an_ending_that_the_lexicon_lists_often_is_not_said_apart():
    """CMUdict has "'s" as the name of a letter."""
    possessives = " ".join(f"name{'x' * n}'s" for n in range(60))
    assert read("Dobbin's", f"dobbin 's {possessives}") == "dobbin's"


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("(laughs) ((unclear)) (( )) *coughs* (смеётся) （笑）", ["noise"] * 6),
        ("(clears her throat), ((two words))", ["noise"] * 2),
        ("do. (dog barks) do", ["word", "noise", "word"]),
        ("do (as agreed) (NATO)", ["word"] * 4),
        ("Do- “th-, do--", ["fragment", "fragment", "word"]),
        ("(0.5) (.) [pause] [00:01:02] ♪ —", ["mark"] * 6),
    ],
)
def test_conventions(text, kinds):
    assert [word.kind for word in Tokeniser({"do"}).read(text.split())] == kinds


def test_a_listed_fragment_is_a_word():
    assert Tokeniser({"th-", "th"}).read(["Th-,"]) == [("Th-,", ("th-",), "word")]


def test_marks_that_are_letters():
    assert read("ka’ ka, 'a ken: t-", "", letters="':-") == "ka' ka 'a ken: t-"


def test_noises():
    assert all(map(is_noise, ["[noise]", "<unk>", "{cough}.", "++UM++", "(())", "([cough])"]))
    assert not any(map(is_noise, ["(well)", "a[b]", "[open", "<", "word"]))


def test_words_keep_their_spelling():
    tokens = ["Well-known,welcome!", "-", "[door", "slams]", "[never", "closed", "好「好」"]
    spellings = [word.spelling for word in Tokeniser(KNOWN).words(tokens)]
    assert spellings[:5] == ["Well-known,", "welcome!", "[door slams]", "[never", "closed"]
    assert spellings[5:] == ["好", "「好」"]


PIECES = [
    *"aÉß好我们ก’'-—,.:()[]<>*「\"$%_15Iİ\u0301\u00ad   ",
    *sorted(KNOWN),
    "and",
    "000",
    "(laughs)",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=14).map("".join)


@settings(max_examples=400)
@given(
    TEXTS | st.text(), st.sampled_from(["", "en", "tr", "ru"]), st.sampled_from(["", "':", "<-"])
)
def test_no_character_is_lost(text, language, letters):
    words = Tokeniser.of(KNOWN, language, letters).read(text.split())
    assert "".join("".join(word.spelling.split()) for word in words) == "".join(text.split())
    assert all(word.spelling and all(word.keys) for word in words)
    assert all(fold(key, language) for word in words for key in word.keys)
    timeless = [w.spelling for w in words if not w.keys and not is_pause_mark(w.spelling)]
    assert not any(map(str.isalpha, "".join(timeless)))


@settings(max_examples=200)
@given(TEXTS)
def test_a_lexicon_cut_down_to_a_text_reads_it_as_the_whole_did(text):
    entries = [Entry(word, ("a",)) for word in sorted(KNOWN)]
    lexicon, _ = first_lexicon("phones", Counter(phrases(text.split())), entries)
    cut, whole = (
        [(w.spelling, w.kind, [k for k in w.keys if k in KNOWN]) for w in each.read(text.split())]
        for each in (lexicon.tokeniser, Tokeniser(KNOWN))
    )
    assert cut == whole

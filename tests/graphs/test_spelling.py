import pytest
from hypothesis import given
from hypothesis import strategies as st

from dhmm.graphs.spelling import fold, is_noise, pieces, words_of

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
def test_pieces(token, keys):
    assert list(pieces(token, KNOWN)) == keys


def test_noises():
    assert all(map(is_noise, ["[noise]", "<unk>", "{cough}.", "++UM++", "(())"]))
    assert not any(map(is_noise, ["(well)", "a[b]", "[open", "<", "word"]))


def test_words_keep_their_spelling():
    tokens = ["Well-known,welcome!", "-", "[door", "slams]", "[never", "closed"]
    spellings = [word.spelling for word in words_of(tokens, KNOWN)]
    assert spellings == ["Well-known,", "welcome!", "[door slams]", "[never", "closed"]


@given(st.text("aÉß好我们’'-—,.[]<>\"1l\u0301\u00ad", max_size=12))
def test_any_token_is_spelled_back_and_its_keys_are_folded(token):
    words = words_of([token], KNOWN)
    assert "".join(word.spelling for word in words) == (token if words else "")
    assert all(key and fold(key) == key for word in words for key in word.keys)

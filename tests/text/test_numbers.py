import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.graphs.vocabulary import first_lexicon
from dhmm.text.conventions import phrases
from dhmm.text.language import language_of
from dhmm.text.number_names import language_named, languages
from dhmm.text.numbers import readings

ENGLISH = (
    "one two three four five six seven eight nine ten eleven twelve nineteen twenty thirty forty "
    "fifty eighty hundred thousand million first dollars percent b"
)
GERMAN = "eins ein zwei drei vier fünf sechs sieben acht neun zehn und zwanzig achtzig hundert"


@pytest.mark.parametrize(
    ("language", "key", "said"),
    [
        ("en", "2", "two|second"),
        ("en", "1984", "nineteen eighty-four|one thousand nine hundred and eighty-four"),
        ("en", "2005", "two thousand and five|twenty oh five"),
        ("en", "1,200", "one thousand two hundred"),
        ("en", "150", "a hundred and fifty|one fifty"),
        ("en", "007", "oh oh seven|zero zero seven"),
        ("en", "3.14", "three point one four"),
        ("en", "-5", "minus five"),
        ("en", "21st", "twenty-first"),
        ("en", "1980s", "nineteen eighties"),
        ("en", "$1", "one dollar"),
        ("en", "$3.50", "three dollars fifty|three dollars and fifty cents|three fifty"),
        ("en", "$1,250", "twelve hundred and fifty dollars|twelve hundred fifty dollars"),
        ("en", "$1200", "twelve hundred dollars"),
        ("en", "1,500", "fifteen hundred|one thousand five hundred"),
        ("en", "£20", "twenty pounds"),
        ("en", "$5_million", "five million dollars"),
        ("en", "50%", "fifty percent"),
        ("en", "9:05", "nine oh five"),
        ("en", "3/4", "three quarters"),
        ("en", "10-15", "ten to fifteen"),
        ("en", "&", "and"),
        ("de", "1984", "neunzehnhundertvierundachtzig"),
        ("de", "3", "drei|dritte|dritten"),
        ("de", "1.000", "eintausend"),
        ("de", "2,5", "zwei Komma fünf"),
        ("fr", "1er", "premier"),
        ("fr", "2e", "deuxième"),
        ("fr", "10_000", "dix mille"),
        ("fr", "5€", "cinq euros"),
        ("es", "1º", "primero"),
        ("ru", "2", "два|две|двух|второго"),
        ("ru", "1984", "тысяча девятьсот восемьдесят четвертом"),
        ("de", "120", "hundertzwanzig|einhundertzwanzig"),
        ("ru", "5-го", "пятого"),
        ("ru", "100₽", "сто рублей"),
        ("tr", "%50", "yüzde elli"),
        ("zh", "2005", "二 零 零 五|两千零五"),
        ("ar", "٥", "خمسة"),
    ],
)
def test_likely_readings_are_offered(language, key, said):
    assert set(said.split("|")) <= {each.replace("\xad", "") for each in readings(key, language)}


@pytest.mark.parametrize("key", ["mp3", "10km", "1th", "1.2.3", "5.", "word"])
def test_what_is_no_number_has_no_reading(key):
    assert readings(key, "en") == ()


@settings(max_examples=200)
@given(st.sampled_from(languages()), st.text("0015９.,:-/_$%€se", min_size=1, max_size=8))
def test_no_reading_holds_a_digit(language, key):
    assert not any(map(str.isdecimal, "".join(readings(key, language))))


def test_the_lexicon_shows_the_language():
    assert language_of(["2"], ENGLISH.upper().split()) == "en"
    assert language_of(["2"], GERMAN.split()) == "de"
    assert language_of(["2"], GERMAN.split(), ENGLISH.split(), usual="en") == "de"
    assert language_of(["2"], ["yes", "no"]) == ""
    assert language_of(["su"], ["iki", "ılık"]) == "tr"
    assert language_named("pt-BR") == "pt"
    with pytest.raises(InputError, match="'xx'"):
        language_named("xx")


def said(listed, text):
    """The pronunciations of each key of a text, where every listed word is its own phone."""
    entries = [Entry(word, (word,)) for word in listed.split()]
    lexicon, _ = first_lexicon("phones", dict.fromkeys(phrases(text.split()), 1), entries)
    keys = [key for word in lexicon.tokeniser.words(text.split()) for key in word.keys]
    return [[" ".join(e.phones) for e in lexicon.entries() if e.word.lower() == k] for k in keys]


def test_a_number_is_said_with_the_lexicons_words():
    found = said(ENGLISH, "(1984), $5 million. 21st B-52")
    first = ["nineteen eighty four", "five million dollars", "twenty first", "b", "fifty two"]
    assert [each[0] for each in found] == first
    assert "one thousand nine hundred eighty four" in found[0]
    assert said(GERMAN, "84")[0][0] == "vier und achtzig"


def test_a_listed_number_is_said_as_listed():
    assert said(f"{ENGLISH} 7", "7.") == [["7"]]

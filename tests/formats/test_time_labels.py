import pytest
from praatio import textgrid as praatio

from dhmm.errors import InputError
from dhmm.formats.ctm import ctm_lines, read_ctm
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.textgrid import read_textgrid, textgrid_text

ODD = ['"', "<script>", "=1+1", 'say "ʃwa"', "a!b [1]", "12"]
WORDS = tuple(Interval(1 + n / 4, 1.25 + n / 4, word) for n, word in enumerate(ODD))


def by_praatio(path):
    grid = praatio.openTextgrid(str(path), includeEmptyIntervals=False, reportingMode="silence")
    tiers = [tier for tier in grid.tiers if tier.tierType == "IntervalTier"]
    return [[Interval(*entry) for entry in tier.entries] for tier in tiers]


def test_textgrids_keep_odd_words_as_text(tmp_path):
    path = tmp_path / "a.TextGrid"
    path.write_text(textgrid_text({"words": WORDS, "phones": ()}, 3.0), encoding="utf-8")
    assert read_textgrid(path) == {"words": WORDS, "phones": ()}
    assert by_praatio(path) == [list(WORDS), []]


def test_specimens_read_as_praatio_reads_them(data):
    paths = list((data / "specimens" / "textgrid").glob("*.TextGrid"))
    assert len(paths) == 5
    for path in paths:
        assert [list(tier) for tier in read_textgrid(path).values()] == by_praatio(path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-40], r"line \d+: expected an interval's"),
        (lambda text: text.replace("size = 8", "size = 7"), "more intervals"),
        (lambda text: text.replace("xmax = 1.25", "xmax = 0.5"), "line 20: .* runs backwards"),
        (lambda text: "hello", "not a TextGrid"),
    ],
)
def test_damaged_textgrids(tmp_path, damage, cause):
    path = tmp_path / "a.TextGrid"
    path.write_text(damage(textgrid_text({"words": WORDS}, 3.0)), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_textgrid(path)


def test_ctm_round_trip(tmp_path):
    words = [Interval(0.1, 0.3, "two words", 0.5), Interval(0.3, 0.7, '"')]
    (tmp_path / "a.ctm").write_text(";; comment\n" + ctm_lines("a b", reversed(words)))
    assert read_ctm(tmp_path / "a.ctm") == {"a_b": (words[0]._replace(label="two_words"), words[1])}


@pytest.mark.parametrize("line", ["a 1 0.5 x", "a 1 soon 0.5 x", "a 1 2 -1 x", "a 1 nan 1 x"])
def test_a_bad_ctm_line_is_named(tmp_path, line):
    (tmp_path / "a.ctm").write_text(f"a 1 0 1 ok\n{line}\n")
    with pytest.raises(InputError, match="line 2"):
        read_ctm(tmp_path / "a.ctm")


def test_rounding_is_trimmed():
    labels = Labels.of("file", [(1, Interval(0, 0.51, "a")), (2, Interval(0.5, 1.02, "b"))])
    assert labels.checked(1.0)[1] == Interval(0.51, 1.0, "b")

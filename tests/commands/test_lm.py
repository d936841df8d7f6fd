import json

import arpa
import pytest

import dhmm
from dhmm.cli import main
from dhmm.ngrams.arpa_reading import read_arpa

PLAIN = "turn left\nturn right now\nleft turn\n"


def estimate(folder, name, text, **options):
    (folder / name).write_text(text, encoding="utf-8")
    dhmm.lm(folder / name, folder / f"{name}.arpa", **options)
    return folder / f"{name}.arpa"


@pytest.mark.parametrize(
    "text",
    [
        "Turn left.\n\n“turn right,now!” [door slams]\n<s> left turn </s>\n",
        "a_1 turn left\na_2 turn right now\nb-3\tleft turn\nb-4\n",
        "<s> turn left </s> (a1)\nturn right now (a2)\nleft turn (b1)\n",
    ],
)
def test_other_forms_of_a_text_give_the_same_model(tmp_path, text):
    plain, other = estimate(tmp_path, "plain", PLAIN), estimate(tmp_path, "other", text)
    assert other.read_text() == plain.read_text()


def test_a_first_digit_is_no_utterance_id(tmp_path):
    assert read_arpa(estimate(tmp_path, "t", "1 2\n3 2\n")).words[2:] == ("1", "2", "3")


def test_a_lexicon_adds_its_words_and_spellings(tmp_path):
    (tmp_path / "lexicon").write_text("LEFT l eh f t\nSTOP s t aa p\n<sil> sil\n")
    model = read_arpa(estimate(tmp_path, "t", PLAIN, lexicon=tmp_path / "lexicon", order=2))
    assert set(model.words[2:]) == {"LEFT", "STOP", "now", "right", "turn"}
    assert len(model.orders) == 2


def test_the_command_reads_a_corpus(synthetic, tmp_path, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["lm", synthetic.train, str(tmp_path / "m.arpa.gz"), "--json"])
    assert json.loads(capsys.readouterr().out)["sentences"] == 48
    assert len(read_arpa(tmp_path / "m.arpa.gz").words) == 12


def test_refusals_lose_nothing(tmp_path):
    written = estimate(tmp_path, "t", PLAIN)
    with pytest.raises(dhmm.InputError, match="--overwrite"):
        dhmm.lm(tmp_path / "t", written)
    with pytest.raises(dhmm.InputError, match="the text itself"):
        dhmm.lm(tmp_path / "t", tmp_path / "t", overwrite=True)
    with pytest.raises(dhmm.InputError, match="no words"):
        estimate(tmp_path, "empty", "... [noise]\n")
    assert (tmp_path / "t").read_text() == PLAIN


def test_several_texts_count_as_one(tmp_path):
    (tmp_path / "a").write_text("a_1 turn left\na_2 turn right now\n")
    (tmp_path / "b").write_text("Left, turn!\n")
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["lm", *(str(tmp_path / name) for name in ("a", "b", "both.arpa"))])
    assert (tmp_path / "both.arpa").read_text() == estimate(tmp_path, "plain", PLAIN).read_text()
    (tmp_path / "b").write_text("...\n")
    with pytest.raises(dhmm.InputError, match="b: there are no words"):
        dhmm.lm([tmp_path / "a", tmp_path / "b"], tmp_path / "other.arpa")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_words": 2}, "turn left"),
        ({"vocabulary": "list"}, "now stop"),
        ({"vocabulary": "list", "max_words": 1}, "turn now stop"),
        ({"lexicon": "lexicon", "max_words": 1}, "LEFT"),
        ({"lexicon": "lexicon", "vocabulary": "list"}, "NOW"),
    ],
)
def test_a_limited_vocabulary(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list").write_text("<eps> 0\nNow 1\nstop 2\n#0 3\n")
    (tmp_path / "lexicon").write_text("LEFT l eh f t\nNOW n aw\nGO g ow\n")
    model = read_arpa(estimate(tmp_path, "t", PLAIN, **options))
    assert set(model.words[2:]) == {"<unk>", *words.split()}


@pytest.mark.parametrize("options", [{}, {"max_words": 3}, {"min_count": 2}])
def test_perplexity_is_that_of_another_reader(tmp_path, options):
    (tmp_path / "t").write_text(PLAIN)
    (tmp_path / "test").write_text("Turn right.\nleft sharp turn left\n")
    found = dhmm.lm(tmp_path / "t", tmp_path / "lm", test=tmp_path / "test", **options).test
    (peer,) = arpa.loadf(tmp_path / "lm")
    grams = ["<s> turn", "<s> turn right", "turn right </s>", "<s> left"]
    grams += ["left <unk> turn", "<unk> turn left", "turn left </s>"]
    mean = sum(peer.log_p_raw(tuple(gram.split())) for gram in grams) / len(grams)
    assert found.perplexity == pytest.approx(10**-mean, rel=1e-5)
    assert (found.sentences, found.words, found.unknown_words) == (2, 6, 1)


@pytest.mark.parametrize("options", [{"max_words": 0}, {"min_count": 0}, {"prune": float("nan")}])
def test_impossible_settings_are_named(tmp_path, options):
    with pytest.raises(dhmm.InputError, match="must be"):
        estimate(tmp_path, "t", PLAIN, **options)

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import dhmm
from dhmm.cli import main
from dhmm.commands.decode import task_for
from dhmm.corpus.synthesis import LEXICON
from dhmm.models.storage import load_model

ONE_OR_TWO = "N=4 L=5\nI=0\nI=1 W=ONE\nI=2 W=two\nI=3\n" + "".join(
    f"J={i} S={a} E={b}\n" for i, (a, b) in enumerate([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)])
)


@pytest.fixture(scope="module")
def trained(synthetic, model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("decode")
    shutil.copytree(model, folder / "model")
    dhmm.features(synthetic.test, folder / "store", workers=1)
    return folder


@pytest.fixture
def decode(trained, tmp_path):
    def run(corpus=trained / "store", **options):
        return dhmm.decode(trained / "model", corpus, tmp_path / "out", workers=1, **options)

    return run


def rows(result, name):
    return [line.split() for line in Path(result.out, name).read_text().splitlines()]


def vocabulary(result):
    return {word for row in rows(result, "text") for word in row[1:]}


def unigrams(folder, words):
    lines = [f"-1 {word}" for word in ("<s>", "</s>", *words)]
    text = "\n".join(["\\data\\", f"ngram 1={len(lines)}", "\\1-grams:", *lines, "\\end\\"])
    (folder / "lm.arpa").write_text(text)
    return folder / "lm.arpa"


def test_the_command_finds_words_with_times_and_confidences(trained, synthetic, tmp_path, capsys):
    arguments = [trained / "model", synthetic.test, tmp_path / "out", "--workers", 1, "--json"]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["decode", *map(str, arguments)])
    assert json.loads(capsys.readouterr().out)["utterances"] == 16
    assert dhmm.score(synthetic.test, tmp_path / "out").error_rate < 5
    ctm = [line.split() for line in (tmp_path / "out" / "words.ctm").read_text().splitlines()]
    truth = {id.rpartition("/")[2]: words for id, words in synthetic.words.items()}
    said = [
        next((w.label for w in truth[id[4:]] if w.start < float(a) + float(b) / 2 < w.end), 0)
        for id, _, a, b, _, _ in ctm
    ]
    assert np.mean([word == row[4] for word, row in zip(said, ctm, strict=True)]) > 0.95
    assert all(0 <= float(row[5]) <= 1 for row in ctm)
    assert np.mean([float(row[5]) for row in ctm]) > 0.8


def test_n_best_lists_are_ranked_and_begin_with_the_text(decode):
    result, lists = decode(n_best=4, beam=1000), {}
    for id, rank, score, *words in rows(result, "nbest"):
        lists.setdefault(id, []).append((int(rank), float(score), tuple(words)))
    for id, *words in rows(result, "text"):
        ranks, scores, strings = zip(*lists[id], strict=True)
        assert (ranks, strings[0], len(set(strings))) == ((1, 2, 3, 4), tuple(words), 4)
        assert list(scores) == sorted(scores, reverse=True)


def test_phones_and_single_words(decode):
    result = decode(grammar="phones")
    assert result.files == ("phones.ctm", "text")
    assert vocabulary(result) == {phone for phones in LEXICON.values() for phone in phones}
    result = decode(grammar="isolated", overwrite=True)
    assert {len(row) for row in rows(result, "text")} == {2}
    assert not Path(result.out, "phones.ctm").exists()


def test_a_network_allows_its_own_strings_alone(decode, tmp_path):
    (tmp_path / "grammar").write_text(ONE_OR_TWO)
    strings = {" ".join(row[1:]) for row in rows(decode(grammar=tmp_path / "grammar"), "text")}
    assert {"one two"} < strings <= {"one", "two", "one two"}
    (tmp_path / "grammar").write_text(ONE_OR_TWO.replace("two", "eleven"))
    with pytest.raises(dhmm.InputError, match=r"grammar: .*lexicon: eleven"):
        decode(grammar=tmp_path / "grammar")


@pytest.mark.filterwarnings("error::dhmm.DhmmWarning")
def test_letter_case_may_differ_between_language_model_and_lexicon(decode, synthetic, tmp_path):
    result = decode(lm=unigrams(tmp_path, [*map(str.upper, LEXICON), "<UNK>"]))
    assert vocabulary(result) == set(LEXICON)
    assert dhmm.score(synthetic.test, result.out).error_rate < 5


def test_few_shared_words_are_reported_before_decoding(decode, tmp_path):
    with (
        pytest.warns(dhmm.DhmmWarning, match="shares only 1 of its 4 words.*: un deux trois"),
        pytest.raises(dhmm.InputError, match="nowhere"),
    ):
        decode(tmp_path / "nowhere", lm=unigrams(tmp_path, ["un", "deux", "trois", "six"]))
    with pytest.raises(dhmm.InputError, match="shares none of its 2 words"):
        decode(lm=unigrams(tmp_path, ["un", "deux"]))


def test_a_lexicon_adds_words_without_training(decode, tmp_path):
    (tmp_path / "more").write_text("WON W AH1 N\nhuh hh ah\n")
    lm = unigrams(tmp_path, ["won", *(word for word in LEXICON if word != "one")])
    with pytest.warns(dhmm.DhmmWarning, match="no phone 'hh' .in 'huh'"):
        result = decode(lm=lm, lexicon=tmp_path / "more")
    assert vocabulary(result) == set(LEXICON) - {"one"} | {"WON"}


def test_a_new_pronunciation_joins_its_word_whatever_the_case(decode, tmp_path):
    (tmp_path / "more").write_text("ONE t uw\n")
    lm = unigrams(tmp_path, [word for word in LEXICON if word != "two"])
    plain = rows(decode(), "text")
    found = rows(decode(lm=lm, lexicon=tmp_path / "more", overwrite=True), "text")
    assert found == [["one" if word == "two" else word for word in row] for row in plain]


def test_a_model_of_letters_says_any_word_in_them(trained, tmp_path):
    model = load_model(trained / "model")
    model = replace(model, lexicon=replace(model.lexicon, kind="letters"))
    with pytest.warns(dhmm.DhmmWarning, match="recognised: nut"):
        task = task_for(model, lm=unigrams(tmp_path, ["Tsk", "nut"]))
    assert list(task.lexicon.entries()) == [("Tsk", ("t", "s", "k"), 1.0)]


def test_every_utterance_has_a_line(decode, synthetic, tmp_path):
    corpus = shutil.copytree(next(Path(synthetic.test).iterdir()), tmp_path / "corpus")
    soundfile.write(corpus / "short.wav", np.full(400, 0.1), 16000)
    soundfile.write(corpus / "silent.wav", np.zeros(16000), 16000)
    (corpus / "broken.wav").write_text("no audio")
    result = decode(corpus, grammar="isolated")
    assert {each.utterance for each in result.skipped} >= {"short", "broken"}
    lines = {id: words for id, *words in rows(result, "text")}
    assert (len(lines), lines["short"], lines["broken"]) == (11, [], [])
    assert "nan" not in Path(result.out, "words.ctm").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--lm a --grammar loop", "exclude one another"),
        ("--lm absent.arpa", "absent.arpa"),
        ("--lexicon absent.dict", "absent.dict"),
        ("--grammar lop", "no grammar 'lop'"),
        ("--beam 0", "--beam must be more than 0"),
        ("--beam nan", "--beam must be"),
        ("--n-best 0", "--n-best must be"),
        ("--max-active -1", "--max-active must be"),
        ("--lm-weight -1", "--lm-weight must be"),
        ("--word-penalty inf", "--word-penalty must be"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(trained, tmp_path, capsys, arguments, message):
    paths = [trained / "model", trained / "store", tmp_path / "out"]
    with pytest.raises(SystemExit, match="2"):
        main(["decode", *map(str, paths), *arguments.split()])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "setting", [{"lm_weight": 0}, {"max_active": 1}, {"beam": 1e-3}, {"max_active": 10**9}]
)
def test_extreme_settings_decode_or_say_what_was_lost(decode, setting):
    result = decode(**setting)
    assert result.utterances + len(result.skipped) == len(rows(result, "text")) == 16
    assert all(0 <= float(row[5]) <= 1 for row in rows(result, "words.ctm"))


def test_other_settings_do_not_overwrite_results(decode):
    first = rows(decode(), "text")
    assert rows(decode(), "text") == first
    with pytest.raises(dhmm.InputError, match="beam was not given, and is now 50"):
        decode(beam=50)
